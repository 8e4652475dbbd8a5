"""Bounds on reliability, mean life and availability over a box of parameters.

``python -m tests.prove.test_box_bounds 0 300`` gives the share of true bounds that is proved for
300 seeds, and the verdicts on as many false ones. A further argument, such as ``true_bound``, picks
one kind of claim.
"""

import math
import random
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import count, product

import mpmath
import pytest
import sympy as sp
from sympy import Rational, Sum, exp, oo

import relsym as rs
from relsym import t
from relsym.bdd.circuit import Circuit
from relsym.prove import interval_arithmetic
from relsym.prove.check import prove_bound
from relsym.prove.interval_arithmetic import Enclosure
from relsym.systems.circuit_structure import CircuitStructure

a, b, c = sp.symbols("a b c", positive=True)
i, n = sp.symbols("i n", positive=True, integer=True)


def E(rate):
    return rs.Exponential(rate=rate)


def W(shape, scale):
    return rs.Weibull(shape=shape, scale=scale)


class Draw:
    """A random quantity, with a box for its parameters."""

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.box, self.given, self.names = {}, [], count()
        self.life = Rational(10) ** rng.randint(0, 4)
        self.kind = ("reliability", "unreliability", "mean", "availability")[seed % 4]
        self.model = self.plant() if self.kind == "availability" else self.system(self.unit)
        self.time = oo
        if "reliability" in self.kind or (self.kind == "availability" and self.transient):
            self.time = self.symbol(self.life / rng.choice((2, 10, 100)), "up to", t)
        if self.kind == "availability":
            self.formula = self.model.availability(self.time)
        else:
            self.formula = getattr(self.model, self.kind.replace("mean", "mttf"))()

    def symbol(self, typical, side=None, x=None):
        """Three in ten of the ranges of rates, scales and times are open on the harmless side."""
        rng = self.rng
        x = x or sp.Symbol(f"x{next(self.names)}", positive=True)
        low = typical * Rational(rng.randint(50, 150), 100)
        high = low * Rational(rng.choice((11, 15, 20, 50) if side else (11, 13)), 10)
        side = side if rng.random() < 0.3 else None
        self.given += [x >= low] * (side != "up to") + [x <= high] * (side != "from")
        self.box[x] = (0 if side == "up to" else low, oo if side == "from" else high)
        return x

    def rate(self):
        return self.symbol(1 / self.life, "up to")

    def scale(self):
        return self.symbol(self.life, "from")

    def unit(self):
        rng = self.rng
        shape = Rational(rng.choice((8, 15, 20, 25, 32)), 10)
        return rng.choice(
            [
                *[lambda: E(self.rate())] * 5,
                *[lambda: W(shape, self.scale())] * 3,
                lambda: W(self.symbol(2), self.scale()),
                lambda: rs.Gamma(shape=shape, rate=self.rate()),
                lambda: rs.Lindley(theta=self.rate()),
                lambda: rs.LogNormal(mu=self.symbol(len(str(self.life))), sigma=shape / 2),
                lambda: rs.Lomax(shape=shape + 1, scale=self.scale()),
                lambda: rs.Rayleigh(scale=self.scale()),
                lambda: E(self.rate()).improve(rs.Cold()),
                lambda: E(self.rate()).improve(rs.Imperfect(E(self.rate()))),
                lambda: rs.standby(E(self.rate()), E(self.rate())),
            ]
        )()

    def system(self, unit):
        return self.rng.choice(
            [
                unit,
                lambda: rs.series(unit(), unit()),
                lambda: rs.parallel(unit(), unit()),
                lambda: rs.series(unit(), unit(), unit()),
                lambda: rs.parallel(unit(), unit(), unit()),
                lambda: rs.k_out_of_n(2, unit(), unit(), unit()),
                lambda: rs.k_out_of_n(2, unit(), n=4),
                lambda: rs.series(unit(), rs.parallel(unit(), unit())),
                lambda: rs.series(rs.parallel(unit(), n=2), rs.parallel(unit(), n=2)),
            ]
        )()

    def plant(self):
        crews = self.rng.choice((None, None, 1, 2))
        self.transient = crews is None and self.rng.random() < 0.5
        repair = E(self.symbol(20 / self.life, "from"))
        return rs.Repairable(self.system(lambda: E(self.rate())), repair, crews)

    def value(self, point):
        """By the numeric calls, which do not use the formula."""
        params = {x: value for x, value in point.items() if x != t}
        if self.kind == "mean":
            return Rational(float(self.model.mean(params=params)))
        x, time = self.model, point.get(t, float("inf"))
        calls = (x.down, x.up) if self.kind == "availability" else (x.cdf, x.sf)
        failed, working = (Rational(float(call(time, params=params))) for call in calls)
        failed = failed if failed < working else 1 - working  # the smaller has the digits
        return failed if self.kind == "unreliability" else 1 - failed

    def worst(self):
        """At the far end of each one-sided range, and by a search of a grid on the others."""
        way = -1 if self.kind == "unreliability" else 1
        point = {x: low or high for x, (low, high) in self.box.items()}
        for x, (low, high) in [*self.box.items()] * 2:
            if low and high < oo:
                grid = [point | {x: low + (high - low) * k / 2} for k in range(3)]
                point = min(grid, key=lambda own: way * self.value(own))
        return self.value(point)

    def bound(self, margin):
        """It holds if the margin is positive: a share of the value, or of its distance from 1."""
        worst = self.worst()
        step = margin * (worst if self.kind == "mean" else min(worst, 1 - worst))
        if self.kind == "unreliability":
            return sp.Le(self.formula, worst + step, evaluate=False)
        return sp.Ge(self.formula, worst - step, evaluate=False)


def true_bound(seed):
    """With a margin from 0.1 % to 30 %."""
    draw = Draw(seed)
    margin = Rational(draw.rng.choice((1, 10, 100, 300)), 1000)
    return draw.kind, rs.check(draw.bound(margin), draw.given)


def false_at_a_corner(seed):
    draw = Draw(seed)
    margin = -Rational(1, 10 ** draw.rng.choice((2, 4, 6)))
    return draw.kind, rs.check(draw.bound(margin), draw.given)


def false_in_a_tail(seed):
    """Late, a unit that ages falls under any exponential; early, one that wears in does."""
    rng = random.Random(seed)
    shape, rate = Rational(rng.randint(105, 130), 100), 10 ** rng.randint(1, 3)
    late, given = seed % 2, [b >= 1, b <= rng.randint(2, 5)]
    system = rs.series(W(shape if late else 1 / shape, b), n=rng.randint(1, 3))
    given.append(t >= 1 if late else t <= 1)
    return "reliability", rs.check(system.reliability() >= exp(-rate * t), given)


def false_at_a_large_size(seed):
    """The mean of units in parallel grows without bound, and their series ends under any level."""
    rng = random.Random(seed)
    high, level = Rational(1, 10 ** rng.randint(3, 8)), rng.randint(8, 20)
    if seed % 2:
        return "mean", rs.check(rs.parallel(E(a), n=n).mttf() <= level / high, [a >= high])
    line = rs.series(W(2, 1 / a), n=n).reliability()
    return "reliability", rs.check(line >= Rational(1, level), [a <= high, t <= level])


@pytest.mark.parametrize("seed", range(4))
def test_a_true_bound_is_proved(seed):
    assert true_bound(seed)[1].verdict == "proved"


@pytest.mark.slow
@pytest.mark.parametrize("quantity", range(4))
def test_nine_in_ten_true_bounds_are_proved(quantity):
    verdicts = Counter(true_bound(seed)[1].verdict for seed in range(quantity, 120, 4))
    assert verdicts["proved"] >= 27
    assert not verdicts["refuted"]


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("claim", "seeds"),
    [
        (false_at_a_corner, 4),
        (false_at_a_large_size, 1),
        slow(false_at_a_corner, 24),
        slow(false_in_a_tail, 4),
        slow(false_at_a_large_size, 4),
    ],
)
def test_false_bounds_are_refuted(claim, seeds):
    assert {claim(seed)[1].verdict for seed in range(100, 100 + seeds)} == {"refuted"}


@pytest.mark.parametrize("seed", [*range(103, 107), *map(slow, range(107, 147))])
def test_no_proof_is_found_of_a_bound_that_fails_at_a_corner(seed):
    """In ``check`` the trial of the corners comes first, and would hide a wrong proof."""
    draw = Draw(seed)
    claim = draw.bound(-Rational(1, 10**5))
    assert prove_bound(claim.gts, claim.lts, draw.given) is None


@pytest.mark.parametrize(
    ("larger", "smaller", "given"),
    [
        (1 / (a - 1), Rational(1, 2), [a <= 3]),  # it falls on both sides of a pole
        (1 / (a - b), Rational(1, 3), [a <= 3, b >= 1, b <= 2]),
        (sp.Piecewise((-1, t <= 0), (1 + t, True)), 0, []),
        (sp.Piecewise((a, a < 2), (a - 2, True)), 1, [a >= 1, a <= 4]),
        (1 + t**c - 2 * t ** sp.Symbol("m", nonnegative=True), 0, [t <= 0.1]),
        (Rational(1, 2) + 10 / b, 1 / (1 + (a - 1) * b), [sp.Eq(a, 1), b >= 1]),
        (Rational(1, 2), sp.Integral(a * exp(-a * b), (b, 0, oo)), [a <= 1]),
        (2, sp.Integral(1 / (1 + b) ** a, (b, 0, oo)), [a >= 1, a <= 2]),
        (0, sp.Integral(exp(-(b**2)), (b, -oo, oo)), []),
        (sp.gamma(a), 0.8857, [a >= 1, a <= 2]),
        (0, exp(-exp(a)), [a >= 100]),
        (sp.sqrt(a - 2) ** 4 + sp.sqrt(a - 2) * sp.sqrt(a - 3), 0, [a >= 1, a <= 1.5]),
        (3, Sum(1 / i, (i, 1, n)), [n <= 11]),
        (Sum(1 / i**2, (i, 1, n / 2)), 1.35, [n >= 5, n <= 9]),
    ],
    ids=str,
)
def test_poles_jumps_and_limits_prove_nothing_false(larger, smaller, given):
    assert prove_bound(larger, smaller, given) is None


def mean_of(sf):
    return float(mpmath.quad(sf, [0, 1, 4, 16, mpmath.inf]))


@pytest.mark.parametrize(
    ("model", "given", "least"),
    [
        slow(
            rs.parallel(rs.Lomax(shape=3, scale=a), W(1.5, b)),
            [a >= 1, b >= 2],
            mean_of(lambda x: 1 - (1 - (1 + x) ** -3) * (1 - mpmath.exp(-((x / 2) ** 1.5)))),
        ),
        (  # its formula is 0/0 at the corner
            rs.series(rs.standby(E(a), E(b)), W(1.5, 1)),
            [a <= 1, b <= 1],
            mean_of(lambda x: (1 + x) * mpmath.exp(-x - x**1.5)),
        ),
        slow(
            rs.parallel(E(a).improve(rs.Imperfect(c)), W(1.5, 1)),
            [a <= 1, c >= 0.5, c <= 1],
            mean_of(lambda x: 1 - (1 - (1 + x / 2) * mpmath.exp(-x)) * -mpmath.expm1(-(x**1.5))),
        ),
    ],
    ids=["families", "equal rates", "switch"],
)
def test_a_mean_whose_terms_cancel_is_bounded_by_its_model(model, given, least):
    assert prove_bound(model.mttf(), 0.99 * least, given)
    assert prove_bound(model.mttf(), 1.01 * least, given) is None


@pytest.mark.parametrize(
    "model",
    [
        rs.series(E(a), E(1 / a)),
        rs.parallel(E(a), E(1 / a)),
        rs.standby(E(a), E(1 / a)),
        E(a + 1 / a),
        rs.Mixture([E(1 / (4 - a)), E(9)], weights=[a / 4, 1 - a / 4]),
        rs.standby(E(1), E(1 / a), switch=1 - a / 4),
        rs.standby(E(1), E(1 / a), switch=E(a**2)),
        rs.standby(E(a), E(Rational(1, 6)), switch=E(1)),  # a longer life outlasts the switch
        slow(W(1 + a, 1)),
        slow(rs.series(W(a, 1), E(Rational(1, 10)))),
    ],
    ids=repr,
)
def test_a_mean_that_turns_inside_the_box_is_not_bounded_by_its_ends(model):
    low, high = Rational(1, 3), 3
    means = model.mean(params={a: [float(low + (high - low) * k / 32) for k in range(33)]})
    ends, given = (means[0], means[-1]), [a >= low, a <= high]
    assert min(means) < min(ends) or max(means) > max(ends)
    assert prove_bound(model.mttf(), (min(means) + min(ends)) / 2 * (1 + 1e-9), given) is None
    assert prove_bound((max(means) + max(ends)) / 2 * (1 - 1e-9), model.mttf(), given) is None


@pytest.mark.parametrize(
    ("larger", "smaller", "given"),
    [
        (E(a).mttf(), E(2 * a).mttf() + 0.3, [a >= 1, a <= 2]),  # both sides fall
        (E(a).mttf() + a, 2.1, [a >= 0.5, a <= 2]),
        (E(1 / a).reliability(a**2), 0.3, [a >= 1, a <= 2]),  # the time outruns the life
        (E(a).unreliability(1), 0.7, [a >= 1, a <= 2]),
        # There is no model past 1.
        (rs.parallel(E(1).improve(rs.Imperfect(a)), n=2).reliability(1), 0.7, [a >= 0.5, a <= 9]),
        (rs.Lomax(shape=3, scale=a).hazard(1), 1.2, [a >= 1, a <= 2]),
        (E(a).mttf().diff(a), -0.5, [a >= 1, a <= 2]),
    ],
    ids=str,
)
def test_a_model_lends_its_direction_to_nothing_else(larger, smaller, given):
    assert prove_bound(larger, smaller, given) is None


def test_a_negated_event_has_no_direction():
    """The system fails when just one of two events has occurred, which is likeliest at a = 1/2."""
    circuit = Circuit()
    x, y = circuit.variable(0), circuit.variable(1)
    root = circuit.gate(1, [circuit.gate(2, [x, y]), circuit.gate(2, [x ^ 1, y ^ 1])])
    system = CircuitStructure(circuit, root, [rs.Fixed(reliability=a).named(name) for name in "xy"])
    assert system.sf(1, params={a: [0.25, 0.5, 0.75]}).tolist() == [0.625, 0.5, 0.625]
    assert prove_bound(system.reliability(), 0.6, [a >= 0.25, a <= 0.75]) is None
    assert not rs.compare(system.subs({a: 0.25}), system.subs({a: 0.5}))


BOX = [a <= 1e-4, b <= 2e-4, c <= 3e-4]
CORNER = {a: Rational(1, 10**4), b: Rational(2, 10**4), c: Rational(3, 10**4)}
LINE, BANK = rs.series(E(a), E(b), E(c)), rs.parallel(E(a), E(b), E(c))
LOST = sp.prod(1 - exp(-265 * rate) for rate in CORNER.values())
RATES = sp.symbols("r:5", positive=True)
PLANT = rs.Repairable(rs.parallel(E(a), n=2), E(1 / c), crews=1)


@pytest.mark.parametrize(
    ("claim", "given", "difference"),
    [
        (LINE.mttf() >= 2000, BOX, Rational(5000, 3) - 2000),
        (LINE.mttf() > Rational(5000, 3), BOX, 0),
        (BANK.unreliability() <= 1.03e-5, [*BOX, t <= 265], 1.03e-5 - LOST),
        (BANK.unreliability() <= 1.03e-4, [*BOX, t <= 265], 1.03e-4 - LOST),
        (LINE.reliability() >= 0.853, [*BOX, t <= 265], exp(-0.159) - 0.853),
    ],
)
def test_a_bound_is_refuted_at_the_corner(claim, given, difference):
    found = rs.check(claim, given)
    assert not found
    assert found.counterexample.items() >= CORNER.items()
    assert float(found.difference) == pytest.approx(float(difference), rel=1e-9)


@pytest.mark.slow
def test_a_corner_that_is_excluded_or_singular_is_approached():
    point = rs.check(LINE.mttf() >= 1666.6667, [a < 1e-4, b < 2e-4, c < 3e-4]).counterexample
    assert all(0.999 * CORNER[x] < point[x] < CORNER[x] for x in CORNER)
    pair, given = rs.standby(E(a), E(b)).reliability(), [a <= 1e-4, b <= 1e-4, t <= 265]
    least = 1.0265 * math.exp(-0.0265)
    assert rs.check(pair >= least + 1e-9, given).verdict == "refuted"
    assert rs.check(pair >= least - 1e-9, given).verdict == "proved"


def test_an_order_is_refuted_at_the_corner():
    assert rs.compare(E(1 / 2000), LINE, "mean", BOX).counterexample == CORNER
    worn, given = rs.series(W(1.5, b), E(a)), [a <= 1e-4, b >= 2000]
    mean = float(mpmath.quad(lambda x: mpmath.exp(-((x / 2000) ** 1.5) - x / 1e4), [0, 2e3, 4e4]))
    assert rs.compare(E(1.001 / mean), worn, "mean", given).verdict == "proved"
    assert rs.compare(E(0.999 / mean), worn, "mean", given).counterexample == {
        a: CORNER[a],
        b: 2000,
    }


@pytest.mark.parametrize(
    ("claim", "given"),
    [
        (BANK.unreliability() <= LOST, [*BOX, t <= 265]),
        (LINE.reliability() >= exp(-Rational(159, 1000)), [1 / a >= 1e4, *BOX[1:], t <= 265]),
        (
            rs.parallel(*map(E, RATES)).mttf() >= sp.harmonic(len(RATES)),
            [rate <= 1 for rate in RATES],
        ),
        (W(1.5, b).mttf() >= 2000 * sp.gamma(Rational(5, 3)), [b >= 2000]),
        (PLANT.unavailability() <= Rational(1, 61), [a <= 0.01, c <= 10]),
    ],
)
def test_a_bound_that_is_attained_at_a_corner_is_proved(claim, given):
    assert rs.check(claim, given).verdict == "proved"


@pytest.mark.parametrize(("rate", "least"), [(20, 60), (30, 90), (120, 360)])
def test_a_pool_of_spares_outlasts_a_unit_from_some_size(rate, least):
    """Its mean is (n + 1) / 3."""
    pooled = rs.series(E(1).named("a"), n=3).improve(rs.Pool(n), on="a")
    assert rs.compare(pooled, E(Rational(1, rate)), "mean").counterexample == {n: least}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("term", "limit", "given"),
    [
        (1 / i, 10, []),
        slow(1 / i**2, 1.6449, [n >= 50_000]),
        slow(1 / sp.sqrt(i), 500, [n >= 99_990]),
    ],
)
def test_a_sum_that_passes_its_bound_only_when_long_is_refuted(term, limit, given):
    found = rs.check(Sum(term, (i, 1, n)) < limit, given)
    total = math.fsum(map(sp.lambdify(i, term, "math"), range(1, found.counterexample[n] + 1)))
    assert total > limit
    assert float(found.difference) == pytest.approx(limit - total, rel=1e-3)


@pytest.mark.parametrize(
    "integrand",
    [
        exp(-(a ** Rational(3, 2)) - a / 3),
        (1 + a) ** -Rational(5, 2) / sp.sqrt(a),
        1 - (1 - sp.erfc(sp.log(a)) / 2) * (1 - exp(-a)),
        sp.uppergamma(Rational(16, 5), a),
        a**2 * sp.log(a) * exp(-a),
    ],
    ids=str,
)
def test_an_integral_lies_in_its_enclosure(integrand):
    value = mpmath.quad(sp.lambdify(a, integrand, "mpmath"), [0, 1, 10, mpmath.inf])
    low, high = interval_arithmetic.ends(Enclosure({})(sp.Integral(integrand, (a, 0, oo))))
    assert low < value < high < low + value / 100


def test_a_proof_neither_reads_nor_changes_the_precision_of_mpmath():
    claim = BANK.unreliability() <= float(LOST) * (1 + 1e-12)
    with mpmath.workdps(3), ThreadPoolExecutor(2) as pool:
        assert all(pool.map(rs.check, [claim] * 2, [[*BOX, t <= 265]] * 2))
        assert (mpmath.mp.dps, mpmath.iv.prec) == (3, 53)


if __name__ == "__main__":
    tally = Counter()
    claims = true_bound, false_at_a_corner, false_in_a_tail, false_at_a_large_size
    claims = [claim for claim in claims if claim.__name__ in sys.argv[3:]] or claims
    for number, trial in product(range(*map(int, sys.argv[1:3])), claims):
        kind, result = trial(number)
        tally[trial.__name__, kind, result.verdict] += 1
        if result.verdict != ("proved" if trial is true_bound else "refuted"):
            print(f"{trial.__name__}({number}): {result}", flush=True)
    print(*sorted(tally.items()), sep="\n")
