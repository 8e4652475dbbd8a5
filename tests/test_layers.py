"""Imports run one way, and the papers use only the public interface."""

import ast
import subprocess
import sys
from pathlib import Path

import relsym as rs

ROOT = Path(__file__).parent.parent
LAYERS = ["algebra", "numeric", "models", "analysis", "present"]


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_run_down_the_layers():
    upward = [
        (path.relative_to(ROOT).as_posix(), name)
        for i, layer in enumerate(LAYERS)
        for path in (ROOT / "relsym" / layer).rglob("*.py")
        for name in imported(path)
        if name.startswith(tuple(f"relsym.{above}" for above in LAYERS[i + 1 :]))
    ]
    # The one exception is the display hook for notebooks.
    assert upward == [("relsym/models/lifetime.py", "relsym.present.diagram.svg")]


def test_the_papers_use_only_public_names():
    names = {name for path in (ROOT / "derivations").glob("*.py") for name in imported(path)}
    assert {name.partition(".")[2] for name in names if name.startswith("relsym.")} <= set(
        rs.__all__
    )


def test_the_heavy_packages_load_late():
    script = "import sys, relsym; relsym.Study\n"
    script += "print({'scipy', 'matplotlib', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True) == "set()\n"


def test_every_public_name_is_in_the_manual():
    manual = (ROOT / "docs" / "interface.md").read_text(encoding="utf-8")
    methods = [name for name in dir(rs.Lifetime) if not name.startswith("_")]
    assert [name for name in [*rs.__all__, *rs.plot.__all__, *methods] if name not in manual] == []
