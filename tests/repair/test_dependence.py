"""Pools, shared loads and common causes, without repair."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad

import relsym as rs
from tests.support.systems import E, W, close

beta, n = sp.Symbol("beta", positive=True), sp.Symbol("n", integer=True, positive=True)
LINDLEY = rs.Lindley(theta=1)


def named(unit, names):
    return [unit.named(name) for name in names]


@pytest.mark.parametrize("dormancy", [0, 0.4])
def test_a_pool_of_one_spare_follows_its_definition(dormancy):
    system = rs.series(*named(LINDLEY, "ab"), W(2, 5)).improve(rs.Pool(1, dormancy), on=["a", "b"])
    sf, pdf = LINDLEY.sf, LINDLEY.pdf
    replaced = quad(
        lambda x: 2 * pdf(x) * sf(2 - (1 - dormancy) * x), 0, 2, epsabs=0, epsrel=1e-13
    )[0]
    expected = sf(2) * (sf(2) + replaced) * math.exp(-0.16)
    assert [system.sf(2), float(system.reliability(2))] == close([expected] * 2)
    assert (system.rvs(40_000, rng=1) > 2).mean() == pytest.approx(expected, abs=0.01)


def test_a_pool_for_one_unit_is_a_standby_group_of_any_family():
    assert W(2, 1).improve(rs.Pool(2, 0.5)) == W(2, 1).improve(rs.Warm(0.5, 2))


def test_a_pool_serves_copies_and_may_have_a_symbolic_size():
    system = rs.k_out_of_n(2, E(1).named("u"), n=3).improve(rs.Pool(n), on="u")
    assert system.mean(params={n: [1, 4]}) == close([2 / 3 + 1 / 2, 5 / 3 + 1 / 2])
    assert system.subs({n: 1}).improve(rs.Hot()).cdf(1) == close(system.cdf(1, params={n: 1}) ** 2)


def test_a_shared_load_follows_its_definition():
    def chance(unit):
        def second(x):
            return 2 * unit.pdf(x) * unit.sf(x + 3 * (1.5 - x))

        return unit.sf(1.5) ** 2 + quad(second, 0, 1.5, epsabs=0, epsrel=1e-13)[0]

    system = rs.load_sharing(1, LINDLEY, n=2, loads=[1, 3])
    assert [system.sf(1.5), float(system.reliability(1.5))] == close([chance(LINDLEY)] * 2)
    worn = rs.load_sharing(1, W(2, 2).named("cable"), n=2, loads=[1, 3])
    assert (worn.rvs(40_000, rng=1) > 1.5).mean() == pytest.approx(chance(W(2, 2)), abs=0.01)
    with pytest.raises(rs.NoClosedForm, match=r"'cable', Weibull.*not phase-type"):
        worn.sf(1)


def test_a_common_cause_holds_for_any_family_and_size():
    own, times = W(2, 3).sf(2) ** 0.9, W(2, 3).sf(2) ** 0.1
    listed = rs.common_cause(rs.parallel(*named(W(2, 3), "ab")), on=["a", "b"], beta=0.1)
    assert listed.sf(2) == close(times * (1 - (1 - own) ** 2))
    assert sorted(map(sorted, listed.min_cuts())) == [["CC(a,b)"], ["a", "b"]]
    copied = rs.common_cause(rs.parallel(W(2, 3).named("u"), n=n), on="u", beta=beta)
    sizes = np.array([2, 50])
    assert copied.sf(2, params={n: sizes, beta: 0.1}) == close(times * (1 - (1 - own) ** sizes))


@pytest.mark.parametrize("share", [0, 0.25, 1])
def test_a_shock_fails_a_whole_standby_group(share):
    system = rs.common_cause(rs.standby(*named(E(1), "ab")), on=["a", "b"], beta=share)
    assert system.sf(2) == close(math.exp(-2) * (1 + 2 * (1 - share)))


def test_a_shock_is_no_unit_under_repair_wherever_it_is_nested():
    shocked = rs.common_cause(rs.parallel(E(1).named("u"), n=2), on="u", beta=0.5)
    edges = [(0, 1, 1), (0, 2, 0.5), (1, 2, 1), (1, 0, 3), (2, 1, 6)]
    alone = rs.MarkovChain(edges, start=0, up=[0, 1]).availability()
    assert rs.Repairable(rs.series(shocked, E(1)), E(3)).availability() == alone * 3 / 4
    assert rs.Repairable(rs.series(shocked, shocked), E(3)).availability() == alone**2


@pytest.mark.parametrize("structure", [rs.parallel, rs.standby])
def test_the_shock_is_reduced_only_with_all_its_units(structure):
    def system(a, b, shock):
        return rs.series(structure(E(a), E(b)), E(shock))

    shocked = rs.common_cause(structure(*named(E(10), "ab")), on=["a", "b"], beta=0.2)
    half = rs.Reduction(0.5)
    assert shocked.improve(half, on=["a", "b"]).mttf() == system(4, 4, 1).mttf()
    assert shocked.improve(half).mttf() == system(4, 4, 1).mttf()
    assert shocked.improve(half, on="a").mttf() == system(4, 8, 2).mttf()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: rs.series(E(1), E(2)).improve(rs.Pool(1)), "must be identical"),
        (lambda: rs.Pool(-1), "spares must be an integer"),
        (
            lambda: rs.standby(*named(E(1), "ab")).improve(rs.Pool(1), ["a", "b"]),
            "inside a standby",
        ),
        (lambda: rs.load_sharing(1, E(1), n=3, loads=[1, 2]), "from 0 to 2"),
        (lambda: rs.load_sharing(1, E(1), n=2, loads=[1, 0]), "each load must be positive"),
        (lambda: rs.load_sharing(3, E(1), n=2, loads=[1]), "k must be"),
        (lambda: rs.common_cause(E(1).named("a"), on="a", beta=1.5), "beta must be from 0 to 1"),
        (lambda: rs.common_cause(E(1).named("a"), on="b", beta=0.5), "unknown name 'b'"),
        (lambda: rs.common_cause(rs.standby(E(1).named("a"), E(1)), on="a", beta=0.5), "only some"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(rs.RelsymError, match=cause):
        call()
