"""``python -m derivations [paper ...] [--out FOLDER]``"""

import sys

from derivations.run import main

sys.exit(main())
