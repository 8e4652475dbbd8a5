"""The setting in which the tests, and the examples of the docstrings and the manual, run."""

import compileall
import os

import pytest
import sympy

import relsym

os.environ["MPLBACKEND"] = "Agg"


def pytest_configure(config):
    """Many tests start a Python, and each would compile relsym where bytecode is not kept."""
    if not hasattr(config, "workerinput"):
        compileall.compile_dir(relsym.__path__[0], quiet=2)


@pytest.fixture(autouse=True)
def _examples(request, doctest_namespace, monkeypatch):
    if isinstance(request.node, pytest.DoctestItem):
        doctest_namespace.update(rs=relsym, sympy=sympy)
        monkeypatch.chdir(request.getfixturevalue("tmp_path"))
        monkeypatch.setenv("COLUMNS", "100")


@pytest.fixture
def as_printed(monkeypatch):
    """Evaluate each formula itself, and never by its model's numeric call, so as to test it."""
    monkeypatch.setattr("relsym.lifetime.results.values._numeric_call", lambda *_: None)
