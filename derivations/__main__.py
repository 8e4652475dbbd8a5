"""``python -m derivations [paper ...] [--out FOLDER]``"""

import gc
import sys

from derivations.run import main

# SymPy makes many objects that stay. Searching them for cycles, at the default pace and again at
# exit, takes a sixth of the run.
gc.set_threshold(100_000)
status = main()
gc.freeze()
sys.exit(status)
