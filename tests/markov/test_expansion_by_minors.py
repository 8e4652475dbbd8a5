"""The solver for small chains with many symbols."""

from itertools import combinations

import sympy as sp

import relsym as rs
from tests.support.systems import E


def test_the_mean_of_two_out_of_four_distinct_units_is_within_the_limits():
    """Only the expansion by minors gets there. The reference solves the first-passage equations."""
    failing, repair = sp.symbols("l:4", positive=True), sp.symbols("m:4", positive=True)
    units = [E(rate).named(str(i)) for i, rate in enumerate(failing)]
    repairs = {str(i): E(rate) for i, rate in enumerate(repair)}
    mean = rs.Repairable(rs.k_out_of_n(2, *units), repairs).first_failure().mttf()

    point = dict(zip(failing + repair, map(sp.Integer, (2, 3, 5, 7, 11, 13, 17, 19)), strict=True))
    states = [set(down) for count in range(3) for down in combinations(range(4), count)]
    equations = sp.zeros(len(states))
    for row, down in enumerate(states):
        for i in range(4):
            rate = point[repair[i] if i in down else failing[i]]
            equations[row, row] += rate
            if down ^ {i} in states:
                equations[row, states.index(down ^ {i})] -= rate
    expected = equations.LUsolve(sp.ones(len(states), 1))[0]
    assert sp.Mul(*[factor.xreplace(point) for factor in mean.args]) == expected
