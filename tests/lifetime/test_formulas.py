"""Closed forms against textbook results and direct integration."""

from itertools import product

import mpmath as mp
import pytest
import sympy as sp
from sympy import exp

import relsym as rs
from derivations import lindley_2024 as paper
from relsym import t
from tests.support.systems import E, L, S, W, bridge, close

a, b, c, d, e, rho = sp.symbols("a b c d e rho", positive=True)


def same(first, second):
    return sp.simplify(first - second) == 0


def test_lindley_2024_mean_life():
    assert S.mttf() == sp.Rational(10713845, 3720087)
    x, y = paper.alpha * paper.theta, paper.beta
    top = 126 * x**3 + 504 * x**2 * y + 633 * x * y**2 + 247 * y**3
    assert rs.parallel_series(paper.UNIT, [1, 2]).mttf() == top / (108 * paper.theta * (x + y) ** 3)


def test_lindley_2024_equations_14_and_19():
    decay = exp(-paper.theta * t)
    cold, imperfect = (paper.UNIT.improve(m) for m in (rs.Cold(), rs.Imperfect(paper.SWITCH)))
    for derived, printed in (
        (cold.reliability(), paper.cold(t) * decay),
        (cold.density(), -sp.diff(paper.cold(t) * decay, t)),
        (imperfect.reliability(), paper.imperfect(t) * decay),
    ):
        assert sp.expand(sp.numer(sp.together(derived - printed))) == 0
        assert not derived.has(sp.Piecewise, sp.Integral)
    assert len(imperfect.reliability().args) == 2


def test_a_cold_pair():
    pair = rs.standby(E(a), E(b))
    assert same(pair.reliability(), (a * exp(-b * t) - b * exp(-a * t)) / (a - b))
    assert same(pair.unreliability(), 1 - pair.reliability())
    assert pair.mttf() == 1 / a + 1 / b
    assert pair.variance() == 1 / a**2 + 1 / b**2
    assert same(pair.moment(3), 6 * (a**-3 + a**-2 / b + b**-2 / a + b**-3))
    assert same(pair.mean_residual_life(0), pair.mttf())
    assert pair.conditions() == [sp.Ne(a, b)]
    assert (pair.reliability(-1), pair.reliability(sp.oo), pair.moment(0)) == (1, 0, 1)


def test_equal_rates_merge_however_they_are_spelt():
    assert rs.standby(E(a * (b + 1)), E(a * b + a)).conditions() == []
    pair = rs.standby(E(a / (a + b) + b / (a + b)), E(1))
    assert same(pair.reliability(), (1 + t) * exp(-t))
    assert same(rs.standby(E(sp.log(4)), E(2 * sp.log(2))).reliability(1), (1 + sp.log(4)) / 4)


def test_plain_symbols_come_back_with_their_conditions():
    x, y, k = sp.symbols("x y k")
    warm = rs.standby(E(x), E(x), dormancy=k)
    assert warm.reliability().free_symbols == {x, k, t}
    assert set(warm.conditions()) == {x > 0, k >= 0, k <= 1, sp.Ne(k, 0)}
    assert same(warm.mttf(), 1 / x + 1 / (x * (1 + k)))
    assert sp.Eq(x + y, 1) in rs.Mixture([E(1), E(2)], weights=[x, y]).conditions()


def test_the_bridge_of_five_rates():
    paths = [{a, d}, {b, e}, {a, c, e}, {b, c, d}]
    expected = sum(
        (-1) ** (n + 1) / sum(set().union(*chosen))
        for n in range(1, 5)
        for chosen in sp.utilities.iterables.subsets(paths, n)
    )
    assert bridge([E(rate) for rate in (a, b, c, d, e)]).mttf() == expected


def test_the_three_meanings_of_reduction():
    unit, half = rs.Lindley(theta=2).delayed(1), sp.Rational(1, 2)

    def sf(theta, age):
        return (1 + theta * age / (theta + 1)) * exp(-theta * age)

    expected = {"rate": sf(1, sp.S(5)), "time": sf(2, sp.S(2)), "hazard": sf(2, sp.S(5)) ** half}
    for of, value in expected.items():
        reduced = unit.improve(rs.Reduction(0.5, of=of))
        assert same(reduced.reliability(6), value)
        assert reduced.sf(6) == close(float(value))


def test_each_rate_parameter():
    half = rs.Reduction(0.5)
    assert half(W(2, 3)) == W(2, 6)
    assert half(rs.Gamma(shape=2, scale=3)) == rs.Gamma(shape=2, scale=6)
    assert half(rs.LinearFailureRate(a=2, b=4)) == rs.LinearFailureRate(a=1, b=2)
    assert half(rs.LogNormal(mu=0, sigma=1)).isf(0.5) == close(2)
    custom = rs.Custom(hazard=a * t, rate=a).subs({a: 4})
    assert half(custom).reliability() == exp(-(t**2))


def test_reducing_again_gives_each_part_its_own_factor():
    unit = rs.Mixture([E(a).named("1"), E(b).named("2")], weights=[0.25, 0.75])
    twice = unit.improve(rs.Reduction(rho), on="1").improve(rs.Reduction(0.5), on="2")
    assert twice.mttf() == 1 / (4 * a * rho) + 3 / (2 * b)
    nested = rs.series(E(a).named("x"), E(b)).named("all")
    assert nested.improve(rs.Reduction(rho), on=["all", "x"]).mttf() == 1 / (a * rho + b * rho)


def test_improving_a_mode_a_subsystem_or_by_a_function():
    unit = rs.Mixture([E(1).named("x"), E(2)])
    assert unit.improve(rs.Cold(), on="x").mttf() == sp.Rational(5, 4)
    system = rs.series(rs.series(E(1).named("x"), E(1)).named("pair"), E(2))
    assert system.improve(rs.Hot(), on="pair").mttf() == sp.Rational(2, 4) - sp.Rational(1, 6)
    triple = system.improve(lambda x: rs.k_out_of_n(2, x, x, x), on="x")
    assert triple.mttf() == sp.Rational(3, 5) - sp.Rational(2, 6)
    assert triple.names == system.names


def test_the_two_switch_conventions_of_mixture_2011():
    unit = rs.Mixture([E(0.09), E(0.07), E(0.08)], weights=[0.4, 0.35, 0.25])
    for convention, mean in (("renewal", 20.911519), ("changeover", 20.944679)):
        better = unit.improve(rs.Imperfect(E(0.04), convention=convention))
        assert float(better.mttf()) == pytest.approx(mean, abs=5e-7)
    both = [E(a).improve(rs.Imperfect(E(b), convention=k)) for k in ("renewal", "changeover")]
    assert same(both[0].reliability(), both[1].reliability())


def test_one_switch_serves_every_changeover():
    # Each changeover needs the same switch alive, so the chances are a/(a+b) and its square.
    group = E(a).improve(rs.Imperfect(E(b), spares=2))
    assert same(group.mttf(), (1 + a / (a + b) + (a / (a + b)) ** 2) / a)
    assert same(E(a).improve(rs.Imperfect(rho, spares=2)).mttf(), (1 + rho + rho**2) / a)


def test_warm_runs_from_cold_to_hot():
    assert L.improve(rs.Warm(0)).reliability() == L.improve(rs.Cold()).reliability()
    assert same(L.improve(rs.Warm(1, spares=2)).reliability(), L.improve(rs.Hot(2)).reliability())
    assert W(2, 1).improve(rs.Warm(1)).sf(1.5) == close(W(2, 1).improve(rs.Hot()).sf(1.5))


@pytest.mark.parametrize("delays", [(2, 0.5), (0.5, 2), (1, 1), (0, 1)])
def test_symbolic_delays_hold_in_every_order(delays):
    system = rs.parallel(rs.series(E(1).delayed(c), E(3).delayed(d)), E(2))
    values = dict(zip((c, d), map(sp.Rational, delays), strict=True))

    def sf(x):
        both = mp.exp(-max(x - delays[0], 0) - 3 * max(x - delays[1], 0))
        return 1 - (1 - both) * (1 - mp.exp(-2 * x))

    mean = float(mp.quad(sf, [0, *sorted(delays), mp.inf]))
    assert float(system.mttf().subs(values)) == close(mean)
    assert system.mean(params=values) == close(mean)
    for x in (0.25, 1.5, 3):
        assert float(system.reliability(x).subs(values)) == close(float(sf(x)))


def test_delay_2014_with_real_delays():
    modes = [E(r).delayed(x) for r, x in ((0.07, 0), (0.08, 0.03), (0.09, 0.06))]
    unit = rs.Mixture(modes, weights=[0.35, 0.25, 0.4])
    assert float(unit.improve(rs.Hot()).mttf()) == close(18.92136283841615)
    assert E(a).delayed(d).improve(rs.Reduction(rho)).mttf() == d + 1 / (a * rho)
    assert same(E(a).delayed(d).mean_residual_life(d + 1), 1 / a)


def test_weibull_units_of_one_shape_give_gamma_functions():
    assert same(rs.parallel(W(a, b), W(a, b)).mttf(), b * (2 - 2 ** (-1 / a)) * sp.gamma(1 + 1 / a))
    system = bridge([W(1.5, 1 + i) for i in range(5)])
    assert not system.moment(2).has(sp.Integral)
    assert float(system.mttf()) == close(system.mean())
    assert isinstance(rs.series(W(2, 1), W(3, 1)).mttf(), sp.Integral)


def test_custom_finds_closed_forms():
    akash = rs.Custom(density=a**3 / (a**2 + 2) * (1 + t**2) * exp(-a * t), rate=a)
    assert same(akash.mttf(), (a**2 + 6) / (a * (a**2 + 2)))
    assert not akash.improve(rs.Imperfect(E(b))).reliability().has(sp.Integral)
    uniform = rs.Custom(density=sp.Piecewise((1 / b, t < b), (0, True)))
    assert uniform.improve(rs.Hot()).mttf() == 2 * b / 3
    assert rs.Custom(hazard=3 * sp.Symbol("t") ** 2).reliability() == exp(-(t**3))
    assert rs.Custom(density=3 / (1 + t) ** 4).reliability() == (1 + t) ** -3
    assert rs.Custom(reliability=(1 + t) ** -2).variance() == sp.oo


i, m = sp.symbols("i m", integer=True, positive=True)
p, lam = sp.IndexedBase("p"), sp.IndexedBase("lambda")
ANY_M = rs.IndexedMixture(E(lam[i]), weight=p[i], over=(i, 1, m))
THREE = {p[1]: 0.5, p[2]: 0.3, p[3]: 0.2, lam[1]: 1, lam[2]: 2.5, lam[3]: 7}


def three_terms(term, *limits):
    indices = [index for index, *_ in limits]
    every = product(map(sp.Integer, (1, 2, 3)), repeat=len(indices))
    return sum(term.xreplace(dict(zip(indices, at, strict=True))).xreplace(THREE) for at in every)


@pytest.mark.parametrize(
    "method",
    [
        rs.Reduction(0.5),
        rs.Hot(),
        rs.Cold(),
        rs.Cold(spares=2),
        rs.Warm(0.3),
        rs.Imperfect(0.9),
        rs.Imperfect(E(0.4)),
        rs.Imperfect(E(0.4), convention="renewal"),
    ],
    ids=repr,
)
def test_a_symbolic_number_of_modes(method):
    concrete = rs.Mixture([E(1), E(2.5), E(7)], weights=[0.5, 0.3, 0.2]).improve(method)
    general = ANY_M.improve(method)
    for quantity in ("reliability", "density", "mttf"):
        formula = getattr(general, quantity)()
        assert formula.has(sp.Sum)
        value = formula.replace(sp.Sum, three_terms).subs(t, 0.75)
        assert float(value) == close(float(getattr(concrete, quantity)().subs(t, 0.75)))
    assert general.subs({m: 3, **THREE}).mttf() == concrete.mttf()


def at_three(formula):
    return float(formula.replace(sp.Sum, three_terms))


def test_sums_over_modes_that_are_unlike_or_under_a_power():
    weights, rates = [0.5, 0.3, 0.2], [1, 2.5, 7]
    even = rs.IndexedMixture(E(i), weight=sp.Rational(1, 3), over=(i, 1, m))
    one = sum(w / r for w, r in zip(weights, rates, strict=True))
    assert at_three(rs.standby(ANY_M, even).mttf()) == close(one + (1 + 1 / 2 + 1 / 3) / 3)
    sf = sum(w * mp.exp(-r) for w, r in zip(weights, rates, strict=True))
    assert at_three(rs.Reduction(0.5, "hazard")(ANY_M).reliability(1)) == close(float(sf**0.5))


def test_equal_indices_are_excused_from_a_condition():
    j = sp.Symbol("j", integer=True, positive=True)
    assert sp.Or(sp.Ne(lam[i], lam[j]), sp.Eq(i, j)) in ANY_M.improve(rs.Cold()).conditions()


def test_weibull_units_that_wait_are_not_put_on_a_power_clock():
    warm = W(2, 1).improve(rs.Warm(0.5))
    late = rs.series(W(2, 1).delayed(1), W(2, 1))
    spare = mp.quad(lambda x: 2 * x * mp.exp(-x * x) * mp.erfc(x / 2), [0, 2, 9])
    both = mp.quad(lambda x: mp.exp(-x * x - max(x - 1, 0) ** 2), [0, 1, 9])
    assert float(warm.mttf()) == close(float(mp.sqrt(mp.pi) / 2 * (1 + spare)))
    assert float(late.mttf()) == close(float(both))


def test_higher_moments_of_a_delay_and_of_a_switched_pair():
    assert sp.expand(E(a).delayed(d).moment(3)) == d**3 + 3 * d**2 / a + 6 * d / a**2 + 6 / a**3
    assert E(a).delayed(d).mean_residual_life(-2) == d + 1 / a + 2
    # The spare, whose second moment is 2, runs only if the first life X ends before the switch.
    # E[X^2] + 2 E[X; X < S] + 2 P(X < S) = 2 + 2/9 + 2/3.
    assert rs.standby(E(1), E(1), switch=E(2)).moment(2) == 2 + sp.Rational(2, 9) + sp.Rational(
        2, 3
    )


def test_a_slower_clock_moves_a_jump():
    cut = rs.Custom(reliability=sp.Piecewise((exp(-(t**2)), t < 1), (0, True)))
    stress = cut.improve(rs.Reduction(0.5, of="time"))
    expected = mp.quad(lambda x: 2 * x * mp.exp(-x * x - 2 * x), [0, 1]) + mp.exp(-3)
    formula = rs.StressStrength(stress=stress, strength=E(1)).reliability()
    assert float(formula) == close(float(expected))
    assert rs.StressStrength(stress=stress, strength=E(1)).probability() == close(
        float(expected), 1e-10
    )


def test_stress_strength():
    n = sp.Symbol("n")
    stress = rs.Mixture([E(a), E(b)], weights=[0.25, 0.75])
    model = rs.StressStrength(stress=stress, strength=E(c))
    assert same(model.reliability(n), a / (a + n * c) / 4 + 3 * b / (b + n * c) / 4)
    values = {a: 1, b: 2, c: 4}
    assert model.probability([1, 2], params=values) == close([0.05 + 0.25, 1 / 36 + 0.15])
    assert model.probability(n, params={n: 1, **values}) == close(0.3)
    assert model.reliability([1, 2]).shape == (2,)
    both = rs.StressStrength(stress=L.delayed(0.5), strength=stress.subs(values).delayed(1))
    expected = mp.quad(lambda x: L.pdf(x - 0.5) * both.strength.sf(x) ** 3, [0.5, 1, 5, mp.inf])
    assert float(both.reliability(3)) == close(float(expected), 1e-10)
    assert float(both.probability(3, digits=20)) == close(float(expected), 1e-10)


def test_stress_strength_with_masses_and_extreme_cycles():
    half = rs.series(rs.Fixed(reliability=0.5), E(1))
    tied = rs.StressStrength(stress=half, strength=half)
    assert tied.reliability() == sp.Rational(3, 8)
    assert tied.probability() == close(3 / 8)
    assert rs.StressStrength(stress=E(1), strength=E(1)).probability(10**12) == close(
        1 / (10**12 + 1)
    )
    assert rs.StressStrength(stress=W(2, 1), strength=W(3, 1)).reliability().has(sp.Integral)
