"""A new structure and a new distribution, stated through the protocol alone, work with the rest."""

import math
import pickle
from fractions import Fraction
from itertools import product
from xml.etree import ElementTree

import matplotlib.figure
import numpy as np
import pytest
import scipy.stats
import sympy as sp
from scipy.integrate import quad
from scipy.optimize import brentq

import relsym as rs
from relsym import t
from relsym.core.description import Description, Series
from relsym.distributions.base import SCALE, Distribution, Parameter
from relsym.systems.structure import Structure
from tests.support.systems import E, L, W, close
from tests.support.tex import compile_cleanly, needs_tex


class Fisk(Distribution, tag="test.fisk"):
    _title = "log-logistic"
    _declared = (Parameter("shape", "k"), Parameter("scale", "eta", reduced=SCALE))

    def __init__(self, *, shape, scale):
        super().__init__(shape=shape, scale=scale)

    @staticmethod
    def _sf(t, shape, scale):
        return 1 / (1 + (t / scale) ** shape)


class Consecutive(Structure, tag="test.consecutive"):
    """Fails once k neighbours have failed."""

    def _structure_function(self, gates):
        k, n = self.parameters["k"], len(self.parts)
        runs = [range(i, i + k) for i in range(n - k + 1)]
        return gates.all_of(gates.any_of(map(gates.works, run)) for run in runs)

    def _describe(self):
        rule = f"{self.parameters['k']} neighbours have failed"
        return Description(f"works until {rule}", Series((f"until {rule}",)))


def enumerated(chances):
    """The reliability of a line that fails with two neighbours, from all its states."""
    return sum(
        math.prod(p if up == "1" else 1 - p for p, up in zip(chances, state, strict=True))
        for state in product("01", repeat=len(chances))
        if "00" not in "".join(state)
    )


def mean(sf):
    return quad(sf, 0, np.inf, epsabs=0, epsrel=1e-12)[0]


def texts(model):
    return {node.text for node in ElementTree.fromstring(model._repr_svg_()).iter()}


a, k = sp.symbols("a k", positive=True)
FISK = scipy.stats.fisk(3, scale=2)
UNITS = [E(0.5).named("a"), Fisk(shape=3, scale=2).named("b"), W(2, 3).named("c"), E(0.2)]
LINE = Consecutive(*UNITS, k=2)


def line_sf(x, b=FISK.sf):
    return enumerated([math.exp(-0.5 * x), b(x), math.exp(-((x / 3) ** 2)), math.exp(-0.2 * x)])


def test_the_distribution_has_formulas_and_numbers():
    unit = Fisk(shape=3, scale=2)
    assert Fisk(shape=k, scale=a).reliability() == 1 / (1 + (t / a) ** k)
    assert float(unit.hazard(1)) == close(FISK.pdf(1) / FISK.sf(1))
    assert unit.cdf(2e-20) == close(1e-60)
    assert unit.pdf([0.5, 7]) == close(FISK.pdf([0.5, 7]))
    assert unit.isf(0.1) == close(FISK.isf(0.1), 1e-10)
    assert Fisk(shape=3, scale=a).mean(params={a: [2, 4]}) == close(
        FISK.mean() * np.array([1, 2]), 1e-10
    )
    assert Fisk(shape=1, scale=2).mttf() == sp.oo
    assert scipy.stats.kstest(unit.rvs(2000, rng=0), FISK.cdf).pvalue > 1e-3
    assert Fisk(shape=sp.Symbol("c"), scale=2).conditions() == [sp.Symbol("c") > n for n in (0, 1)]
    with pytest.raises(rs.RelsymError, match="scale of Fisk must be positive"):
        Fisk(shape=3, scale=-1)


def test_the_distribution_can_be_improved():
    unit = Fisk(shape=3, scale=2)
    for of in ("rate", "time"):
        assert unit.improve(rs.Reduction(0.5, of=of)) == Fisk(shape=3, scale=4)
    assert unit.improve(rs.Reduction(0.5, of="hazard")).sf(3) == close(FISK.sf(3) ** 0.5)
    assert rs.mref(unit, unit.improve(rs.Cold())) == close(0.5, 1e-10)
    # The hot pair falls to 3/4 at the median.
    assert rs.sref(unit, unit.improve(rs.Hot()), level=0.75) == close(FISK.isf(0.75) / 2, 1e-10)


def test_a_rate_that_is_no_clock_is_noticed_and_a_missing_one_is_refused():
    class Lomax(Distribution):
        _title = "Lomax"
        _declared = (Parameter("shape", "q", reduced=lambda q, factor: q * factor),)

        @staticmethod
        def _sf(t, shape):
            return (1 + t) ** -shape

    assert rs.Reduction(0.5)(Lomax(shape=4)).sf(2) == close(3**-2)
    assert rs.Reduction(0.5, of="time")(Lomax(shape=4)).sf(2) == close(2**-4)
    rateless = type("Rateless", (Lomax,), {"_declared": (Parameter("shape", "q"),)})
    with pytest.raises(rs.RelsymError, match="no rate to reduce"):
        rs.Reduction(0.5)(rs.series(rateless(shape=4), E(1)))


def family(sf, *declared, **more):
    members = {"_declared": declared or (Parameter("b", "b"),), "_sf": staticmethod(sf), **more}
    return type("Trial", (Distribution,), members)


def test_a_distribution_may_have_a_threshold_an_end_or_a_jump():
    late = family(lambda t, b: sp.Piecewise((1, t < b), (sp.exp(b - t), True)))(b=2)
    assert late.improve(rs.Cold()).sf(4.01) == close(1.01 * math.exp(-0.01), 1e-10)
    assert (late.ppf(0), late.mttf()) == (2, 3)
    uniform = family(lambda t, b: sp.Max(0, 1 - t / b))
    assert (uniform(b=3).isf(0), uniform(b=3).pdf(4)) == (3, 0)
    assert uniform(b=a).improve(rs.Hot()).mttf() == 2 * a / 3
    cut = family(lambda t, b: sp.Piecewise((sp.exp(-(t**2)), t < b), (0, True)))(b=1)
    pair = rs.standby(cut, E(1))
    later = quad(lambda x: 2 * x * math.exp(x - 1.5 - x * x), 0, 1)[0] + math.exp(-1.5)
    assert pair.sf(1.5) == close(later, 1e-10)
    assert float(pair.reliability(1.5)) == close(later, 1e-10)
    half = family(lambda t, b: sp.exp(-b * t**2) * 0.1)(b=1)
    assert half.reliability(1) == sp.exp(-1) / 10
    assert half.improve(rs.Cold()).mean() == close(0.1 * math.sqrt(math.pi), 1e-10)
    assert half.improve(rs.Cold()).cdf(0) == close(0.81)


def test_a_smooth_distribution_passes_its_closed_mean_on():
    kind = family(lambda t, b: sp.exp(-b * t**2), _moment=staticmethod(lambda k, b: a**k))
    assert kind(b=k).improve(rs.Cold()).mttf() == 2 * a


def structure(rule, words="works"):
    members = {"_structure_function": lambda _, gates: rule(gates)}
    return type("Trial", (Structure,), members | {"_describe": lambda _: Description(words)})


def test_states_combine_by_operators():
    parts = E(1), E(2), E(3)
    mixed = structure(lambda g: g.works(0) & (g.works(1) | g.works(-1)))(*parts)
    assert mixed.mttf() == sp.Rational(1, 3) + sp.Rational(1, 4) - sp.Rational(1, 6)
    assert structure(lambda g: g.at_least(-1, [g.works(0)]))(*parts).sf(9) == 1
    assert structure(None)(w=[0.7, 0.1], k=2).parameters == {
        "w": (sp.Rational(7, 10), sp.Rational(1, 10)),
        "k": 2,
    }
    words = rs.derivation(structure(lambda g: g.works(0), "works by 50% & vote_1")(E(1)))
    assert r"works by 50\% \& vote\_1" in words.to_latex()


SLIPS = [
    (lambda: structure(lambda g: g.works(0) and g.works(1))(L, L).sf(1), "neither true nor false"),
    (lambda: structure(lambda g: any(map(g.works, [0, 1])))(L, L).rvs(), "neither true nor false"),
    (lambda: structure(lambda g: g.all_of([0, 1]))(L, L).sf(1), "made of states, not of 0"),
    (lambda: structure(lambda g: True)(L).mttf(), "made of states, not of True"),
    (lambda: Consecutive(L, 0.9, k=2), "each part of Consecutive must be a lifetime"),
    (lambda: Consecutive(L, k=a), "k of Consecutive must be hashable and have no symbol"),
    (lambda: Consecutive(L, k={}), "must be hashable"),
    (lambda: family(lambda t, b: 1 - sp.exp(-b * t))(b=1), "it rises"),
    (lambda: family(lambda t, b: 1 - t / b)(b=3), "negative"),
    (lambda: family(lambda t, b: (1 + b * t) * sp.exp(-t))(b=a).sf(1, params={a: 2}), "at b = 2"),
    (lambda: family(lambda t, b: sp.exp(-b * t))(c=1), r"parameters \['b'\], not \['c'\]"),
    (lambda: family(None, *Parameter("b", "b")), "tuple of Parameter"),
    (lambda: family(None, Parameter("b", "b", (0, 1))), "the range of b must be one of"),
]


@pytest.mark.parametrize(("call", "message"), SLIPS, ids=[message for _, message in SLIPS])
def test_a_slip_in_a_new_kind_is_refused(call, message):
    with pytest.raises(rs.RelsymError, match=message):
        call()


def test_the_structure_has_formulas():
    line = Consecutive(*[E(a)] * 4, k=2)
    assert sp.expand(line.reliability() - enumerated([sp.exp(-a * t)] * 4)) == 0
    assert line.mttf() == sp.Rational(3, 2) / a - sp.Rational(2, 3) / a
    assert float(LINE.reliability(2)) == close(line_sf(2))
    assert float(LINE.density(2)) == close((line_sf(2 - 1e-5) - line_sf(2 + 1e-5)) / 2e-5, 1e-8)
    weibull = Consecutive(*[W(2, 1)] * 4, k=2).mttf()
    assert sp.expand(weibull - (3 / sp.sqrt(2) - 2 / sp.sqrt(3)) * sp.sqrt(sp.pi) / 2) == 0
    assert LINE.min_cuts() == [{"#1", "c"}, {"a", "b"}, {"b", "c"}]
    assert LINE.importance("b", "structural") == enumerated(
        [Fraction(1, 2), 1, Fraction(1, 2), Fraction(1, 2)]
    ) - enumerated([Fraction(1, 2), 0, Fraction(1, 2), Fraction(1, 2)])
    assert line.signature() == (0, sp.S.Half, sp.S.Half, 0)


def test_the_structure_has_numbers():
    assert LINE.sf([0.5, 4]) == close([line_sf(0.5), line_sf(4)])
    assert float(LINE.sf(4, digits=20)) == close(line_sf(4))
    assert LINE.mean() == close(mean(line_sf), 1e-10)
    assert line_sf(LINE.isf(0.3)) == close(0.3, 1e-10)
    assert (LINE.rvs(40_000, rng=0) > 3).mean() == pytest.approx(line_sf(3), abs=0.01)


def test_the_structure_nests_and_shares_units():
    # With b in series too, only c and the last unit can stop the line.
    system = rs.series(LINE, UNITS[1])
    assert system.sf(2) == close(FISK.sf(2) * line_sf(2, lambda x: 1))
    assert (system.rvs(40_000, rng=0) > 2).mean() == pytest.approx(system.sf(2), abs=0.01)
    assert LINE.improve(rs.Cold()).mean() == close(2 * mean(line_sf), 1e-10)
    assert LINE.delayed(1).sf(3) == close(line_sf(2))
    # A line that is shorter than k never fails, and its parts are components all the same.
    short = Consecutive(L.named("x"), k=2)
    assert (short.sf(np.inf), short.mttf(), short.reliability(sp.oo)) == (1, sp.oo, 1)
    assert short.importance("x") == 0


def test_both_factors_of_the_structure():
    better = LINE.improve(rs.Hot(), on="b")

    def spared(x):
        return line_sf(x, lambda u: 1 - FISK.cdf(u) ** 2)

    def reduced(rho):
        return lambda x: line_sf(x, lambda u: 1 / (1 + (rho * u / 2) ** 3))

    time, target = brentq(lambda x: spared(x) - 0.5, 0.1, 20, xtol=1e-14), mean(spared)
    survival = brentq(lambda rho: reduced(rho)(time) - 0.5, 0.01, 1, xtol=1e-14)
    by_mean = brentq(lambda rho: mean(reduced(rho)) - target, 0.1, 1, xtol=1e-14)
    assert rs.sref(LINE, better, reduce="b", level=0.5) == close(survival, 1e-9)
    assert rs.Study(LINE, [rs.Hot()], ["b"], ["b"]).mref().values.item() == close(by_mean, 1e-9)
    line = Consecutive(*[E(a)] * 4, k=2)
    assert rs.mref_formula(line, line.improve(rs.Cold())) == sp.S.Half


def test_both_are_written_and_drawn_in_their_own_words():
    assert repr(Consecutive(UNITS[1], k=1)) == "Consecutive(Fisk(shape=3, scale=2).named('b'), k=1)"
    tex = rs.latex(LINE)
    assert "R_{a}(t)" in tex
    assert r"R_{b}(t) &= \frac{1}{1 + \frac{1}{8} t^{3}}" in tex
    steps = rs.derivation(LINE).to_latex()
    assert "The system works until 2 neighbours have failed" in steps
    assert r"Part $b$ has the log-logistic distribution with $k = 3$, $\eta = 2$" in steps
    expected = {"until 2 neighbours have failed", "Fisk", "k=3, η=2", "b"}
    assert expected <= texts(LINE)
    ax = rs.plot.diagram(LINE, ax=matplotlib.figure.Figure().add_subplot())
    assert expected <= {text.get_text() for text in ax.texts}


@needs_tex
@pytest.mark.slow
def test_their_report_compiles(tmp_path):
    study = rs.Study(LINE, [rs.Hot()], ["b"], ["b"])
    compile_cleanly(study.report(tmp_path / "line.tex", levels=[0.5]))


def test_both_pickle_by_their_tags():
    data = pickle.dumps(LINE)
    assert b"test.consecutive" in data
    assert b"test_protocol" not in data
    assert pickle.loads(data) == LINE
    assert Consecutive(*UNITS, k=3) != LINE


class Retired(rs.Lifetime):
    """Neither a structure nor a distribution, and with a time of its own."""

    def __init__(self, *parts, age):
        self._build({"age": sp.S(age)}, parts)

    def _sf_formula(self, time, of):
        sf = sp.Mul(*[of.sf(part, time) for part in self.parts])
        return sp.Piecewise((sf, time < self.parameters["age"]), (0, True))


def test_the_defaults_of_the_bare_protocol_are_safe():
    slower = Retired(E(1), age=2).improve(rs.Reduction(0.5, of="time"))
    assert (slower.reliability(3), slower.reliability(5)) == (sp.exp(-sp.Rational(3, 2)), 0)
    with pytest.raises(rs.RelsymError, match="used twice"):
        Retired(UNITS[0], UNITS[0], age=2)
    with pytest.raises(NotImplementedError, match="Retired does not state _describe"):
        rs.derivation(Retired(E(1), age=2))
