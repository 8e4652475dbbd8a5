"""The setting in which the examples of the docstrings and the manual run."""

import os

import pytest
import sympy

import relsym

os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture(autouse=True)
def _examples(request, doctest_namespace, monkeypatch):
    if isinstance(request.node, pytest.DoctestItem):
        doctest_namespace.update(rs=relsym, sympy=sympy)
        monkeypatch.chdir(request.getfixturevalue("tmp_path"))
        monkeypatch.setenv("COLUMNS", "100")
