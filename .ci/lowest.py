"""``pins`` prints the lowest stated version of each dependency; ``examples`` runs the README's."""

import doctest
import re
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parent.parent


def pins() -> None:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    for requirement in [*project["dependencies"], *extras["plot"], *extras["pandas"]]:
        name, lowest = requirement.split(",")[0].split(">=")
        print(f"{name}=={lowest}")


def examples() -> None:
    """The doctests, and then the blocks of plain Python, which go on from them."""
    text = (ROOT / "README.md").read_text(encoding="utf-8")
    test = doctest.DocTestParser().get_doctest(text, {}, "README.md", "README.md", 0)
    failed, attempted = doctest.DocTestRunner().run(test, clear_globs=False)
    assert attempted and not failed
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(block, test.globs)
    assert Path("paper.tex").is_file()
    assert len(test.globs["system"].importances(1).to_pandas()) == 3


{"pins": pins, "examples": examples}[sys.argv[1]]()
