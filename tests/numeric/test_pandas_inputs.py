"""Pandas objects that meet in one call are never paired against their labels."""

import numpy as np
import pandas as pd
import pytest
import sympy as sp

import relsym as rs
from tests.support.systems import E, close

a, b = sp.symbols("a b", positive=True)
UNIT, PLANT = E(a), rs.Repairable(E(a), E(1))

CALLS = {
    "data": lambda x, y: rs.Empirical(x, y > 0.3).sf(0.3),
    "params": lambda x, y: rs.series(UNIT, E(b)).mean(params={a: x, b: y}),
    "evaluate": lambda x, y: rs.evaluate(a / b, {a: x, b: y}),
    "times": lambda x, y: UNIT.sf(x, params={a: y}),
    "hazard": lambda x, y: UNIT.hf(x, params={a: y}),
    "scale": lambda x, y: E(1).fractile(x, scale=y),
    "levels": lambda x, y: rs.sref(UNIT, E(0.1), level=x, params={a: y}),
    "plant": lambda x, y: PLANT.up(x, params={a: y}),
    "aref": lambda x, y: rs.aref(PLANT, PLANT.improve(rs.Hot()), t=x, params={a: y}),
    "importances": lambda x, y: rs.series(UNIT, E(1)).importances(x, params={a: y})["#2"],
    "load": lambda x, y: rs.Normal(mu=a, sigma=1).pdf(x, params={a: y}),
    "cycles": lambda x, y: rs.StressStrength(stress=UNIT, strength=E(1)).probability(
        4 * x, params={a: y}
    ),
    "weights": lambda x, y: rs.Mixture(x.map(E), weights=y).mean(),
    "study": lambda x, y: rs.Study(E(a + b), [rs.Hot()]).mttf(params={a: x, b: y}).values,
}


@pytest.mark.parametrize("key", CALLS)
def test_labels_in_another_order_are_refused(key):
    call, x = CALLS[key], pd.Series([0.25, 0.5], index=["p", "q"])
    y = pd.Series([0.25, 0.75], index=["q", "p"])
    with pytest.raises(ValueError, match=r"labels differ.*reindex\(\).*to_numpy\(\)"):
        call(x, y)
    assert np.all(call(x, y.reindex(x.index)) == call(x, np.array([0.75, 0.25])))
    call(x, y.to_numpy())


def test_a_series_meets_the_columns_of_a_frame():
    times = pd.DataFrame([[1, 2], [3, 4]], columns=["p", "q"])
    rates = pd.Series({"p": 1, "q": 2})
    assert UNIT.chf(times, params={a: rates}).ravel() == close([1, 4, 3, 8])
    for other in (rates[::-1], times[::-1]):
        with pytest.raises(ValueError, match="labels differ"):
            UNIT.chf(times, params={a: other})
