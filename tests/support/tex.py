"""Compile a document as a user would."""

import re
import shutil
import subprocess

import pytest

needs_tex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")


def compile_cleanly(path):
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", path.name]
    for _ in range(2):  # the second run has the references
        done = subprocess.run(command, cwd=path.parent, capture_output=True, check=False)
    log = path.with_suffix(".log").read_text(errors="replace")
    assert done.returncode == 0, log[-2000:]
    assert (
        re.findall(
            r"Overfull.*|.*too large.*|Missing character.*|LaTeX Warning.*(?:undefined|multiply).*",
            log,
        )
        == []
    )
