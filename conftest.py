"""The names that the examples in docstrings use."""

import pytest
import sympy

import relsym


@pytest.fixture(autouse=True)
def _example_names(doctest_namespace):
    doctest_namespace.update(rs=relsym, sympy=sympy)
