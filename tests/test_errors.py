"""Bad input names its cause, and work past a limit is refused quickly."""

import subprocess
import sys
import textwrap

import numpy as np
import pytest
import scipy.stats
import sympy as sp

import relsym as rs
from relsym import t
from relsym.caching import clear_caches
from tests.support.systems import E, L, S, W, close

a, b = sp.symbols("a b")
A = E(1).named("a")

BAD = [
    (lambda: E(-1), "rate of Exponential must be positive and finite, but is -1"),
    (lambda: rs.Weibull(shape=2, scale=0), "scale .* is 0"),
    (lambda: E(float("nan")), "rate .* is nan"),
    (lambda: E(float("inf")), "rate .* is oo"),
    (lambda: E(sp.I), "rate .* is I"),
    (lambda: E(sp.Symbol("n", negative=True)), "rate .* positive"),
    (lambda: E("0.5"), "rate .* not the str '0.5'. Strings are never parsed"),
    (lambda: E(True), "rate .* not the bool"),
    (lambda: E([1, 2]), "rate .* not the list"),
    (lambda: E(2 * t), "must not depend on the time"),
    (lambda: E(a).subs({a: -2}), "rate .* is -2"),
    (lambda: E(a).subs({2 * a: 2}), "keys of subs must be the model's SymPy symbols"),
    (lambda: E(a - b).mean(params={a: [3, 1], b: 2}), r"rate .* is -1.0 \(as a - b"),
    (lambda: rs.series(E(a), E(b)).sf(1), "free symbols a, b"),
    (lambda: E(a).sf([1, 2], params={a: [1, 2, 3]}), r"do not broadcast.*t \(2,\), a \(3,\)"),
    (lambda: rs.Lindley3(alpha=0, beta=0, theta=1), r"alpha \+ beta"),
    (lambda: rs.Gamma(shape=1, rate=1, scale=1), "exactly one of rate= and scale="),
    (lambda: rs.Fixed(reliability=90), "from 0 to 1, but is 90"),
    (lambda: L.delayed(-1), "delay must be finite and not negative"),
    (lambda: L.named(""), "blank"),
    (lambda: rs.Mixture([L, L], weights=[1.5, -0.5]), "weight .* is -0.5"),
    (lambda: rs.Mixture([L, L], weights=[1]), "2 parts but 1 weights"),
    (lambda: rs.Mixture([L, L], weights=[a, b]).mean(params={a: 0.5, b: 0.4}), "sum .* 0.9"),
    (lambda: S.isf(90), "from 0 to 1, but is 90; for 90 % write 0.9"),
    (lambda: S.ppf(np.nan), "level .* is nan"),
    (lambda: S.sf("1"), "t must be a number"),
    (lambda: S.sf(a), "t must be a real number here"),
    (lambda: S.sf(1, digits=0), "digits must be an integer"),
    (lambda: S.fractile(0.5, scale=-1), "scale must be positive"),
    (lambda: S.moment(1.5), "k must be an integer"),
    (lambda: S.rvs(-1), "size must be an integer"),
    (lambda: rs.sref(S, S, level=1), "strictly between 0 and 1"),
    (lambda: rs.sref(S, S, level=0.5, reduce="d"), "unknown name 'd'; the names are 'a', 'b', 'c'"),
    (lambda: rs.mref(S, S, reduce=[]), "at least one part"),
    (lambda: rs.mref(S, S, of="scale"), "of must be one of 'rate', 'hazard', 'time'"),
    (lambda: rs.mref(S, rs.Cold()), "better must be a lifetime"),
    (lambda: rs.mref(rs.Custom(hazard=t), S), "no rate to reduce"),
    (lambda: rs.Reduction(0.5)(rs.Fixed(reliability=0.5)), "no rate to reduce"),
    (lambda: rs.Reduction(1.5), "factor must be above 0 and at most 1"),
    (lambda: S.improve(rs.Cold), r"write Cold\(\.\.\.\)"),
    (lambda: S.improve(lambda x: 1), "the result of method must be a lifetime"),
    (lambda: rs.Hot(spares=0), "spares must be an integer"),
    (lambda: rs.Warm(2), "dormancy must be from 0 to 1"),
    (lambda: rs.Imperfect(1.2), "switch, as a probability, must be from 0 to 1"),
    (lambda: rs.Imperfect(0.9, convention="renewal"), "switch must be a lifetime"),
    (lambda: rs.series(), "at least one part"),
    (lambda: rs.series(scipy.stats.expon()), r"wrap it in from_scipy\(\)"),
    (lambda: rs.k_out_of_n(3, L, L), "k must be an integer from 1 to 2, not 3"),
    (lambda: rs.series(A, E(2).named("a")), "name 'a' is on two different lifetimes"),
    (lambda: rs.series(A, L).named("a"), "name 'a' is on two different lifetimes"),
    (lambda: rs.standby(A, A), "'a' is used twice in one standby group"),
    (lambda: rs.series(rs.standby(A, L), A), "'a' is shared between a standby group and the rest"),
    (
        lambda: rs.parallel(rs.series(A, L).named("x"), A).improve(rs.Cold(), on="x"),
        "not independent",
    ),
    (lambda: rs.network([(0, 1, L)], source=0, sink=2), "sink 2 is on no edge"),
    (lambda: rs.network([(1, 0, L)], source=0, sink=1, directed=True), "no path leads"),
    (lambda: rs.network([(0, 1, 0.9)], source=0, sink=1), "third entry .* must be a lifetime"),
    (lambda: S.importance("a", "best"), "kind must be one of 'birnbaum'"),
    (lambda: rs.standby(A, L).importance("a"), "not a component"),
    (lambda: S.survival_signature([["a", "b"]]), r"lacks \['c'\]"),
    (lambda: rs.StressStrength(stress=L, strength=L).probability(1.5), "cycles must be an integer"),
    (lambda: rs.StressStrength(stress=A, strength=rs.series(A, L)), "independent, but share 'a'"),
    (lambda: rs.check("exp(-t)", t), "Strings are never parsed"),
    (lambda: rs.Custom(), "exactly one of"),
    (lambda: rs.Custom(hazard=a * t, rate=b), r"rate must be one of the symbols .*\(a\)"),
    (lambda: rs.Custom(reliability=2 * sp.exp(-t)), "above 1"),
    (lambda: rs.Custom(reliability=sp.exp(-t) * (3 + sp.cos(9 * t)) / 4), "it rises"),
    (
        lambda: rs.Custom(reliability=sp.Piecewise((0.5, t < 1), (0.7 / t, True))),
        "it rises at t = 1",
    ),
    (lambda: rs.Custom(reliability=1 - t / 10**9), "negative"),
    (lambda: rs.Custom(density=2 * sp.exp(-t)), "integrates to 2, not 1"),
    (lambda: rs.Custom(density=sp.exp(-(t**2))), "integrates to 0.886"),
    (lambda: rs.Custom(density=sp.exp(-a * t)), "integrates to"),
    (lambda: rs.Custom(hazard=1 - t), "negative"),
    (lambda: rs.Custom(reliability=(1 + a * t) * sp.exp(-t)).sf(1, params={a: 2}), "at a = 2"),
    (lambda: rs.from_scipy(scipy.stats.norm()), "cannot be negative"),
    (lambda: rs.from_scipy(scipy.stats.poisson(1)), "discrete"),
    (lambda: rs.from_scipy(scipy.stats.expon), "frozen"),
    (lambda: rs.from_scipy(scipy.stats.expon()).mttf(), "numeric only"),
    (lambda: rs.from_scipy(scipy.stats.expon()).sf(1, digits=20), "SciPy works in floats"),
    (lambda: rs.Study(S, [rs.Hot()], duplicate="a"), "duplicate must be a list"),
    (lambda: rs.Study(S, []), "at least one method"),
    (lambda: rs.best_designs(S, methods=[rs.Hot()], costs={"a": -1}, budget=1), "cost of 'a'"),
]


@pytest.mark.parametrize(("call", "message"), BAD, ids=[message[:40] for _, message in BAD])
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(rs.RelsymError, match=message) as caught:
        call()
    assert isinstance(caught.value, ValueError | TypeError)


PAST_THE_LIMITS = {
    "rs.parallel(*map(E, sp.symbols('l:40'))).mttf()": "20,000 terms. For numbers use mean()",
    "vote().mttf()": "algebra steps. For numbers use mean()",
    "grid().reliability()": "300,000 nodes. For numbers",
    "rs.network([(*e, E(1)) for e in sp.subsets(range(30), 2)], source=0, sink=1).sf(1)": "rvs()",
    "rs.series(*[rs.parallel(E(1), E(1))] * 40).min_paths()": "limit of 200,000",
    "reduce(lambda x, _: rs.standby(x, E(1)), range(5000), E(1))": "60 levels of nesting",
    "reduce(lambda x, _: rs.k_out_of_n(2, x, x, x), range(50), E(1))": "200,000 units",
    "rs.Cold(spares=10**5)": "limit of 100",
    "rs.Weibull(shape=2, scale=1).improve(rs.Cold(50)).sf(1)": "limit of 25",
    "E(1).sf(1, digits=10**6)": "limit of 1000",
    "rs.Weibull(shape=2, scale=1).improve(rs.Cold()).sf(1, digits=500)": "limit of 100",
    "rs.Weibull(shape=2, scale=1).improve(rs.Cold(3)).sf(1, digits=20)": "leave digits= out",
}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the caps are set by Linux resource limits")
@pytest.mark.parametrize("call", PAST_THE_LIMITS)
def test_each_limit_refuses_under_a_cap_on_memory_and_time(call, pytestconfig):
    script = f"""
        import resource
        resource.setrlimit(resource.RLIMIT_DATA, (1 << 30, 1 << 30))
        resource.setrlimit(resource.RLIMIT_CPU, (40, 40))
        from functools import reduce
        import sympy as sp, relsym as rs
        from benchmarks.models import grid, vote
        def E(rate): return rs.Exponential(rate=rate)
        try: {call}
        except rs.LimitError as error: print(error)
    """
    command = [sys.executable, "-c", textwrap.dedent(script)]
    done = subprocess.run(
        command, cwd=pytestconfig.rootpath, capture_output=True, text=True, check=False
    )
    assert PAST_THE_LIMITS[call] in done.stdout, done.stderr


def test_numbers_work_past_the_limits_of_formulas():
    rates = sp.symbols("l:40")
    system = rs.parallel(*map(E, rates))
    assert system.mean(params=dict.fromkeys(rates, 2)) == close(float(sp.harmonic(40) / 2))
    deep = E(1)
    for _ in range(59):
        deep = deep.delayed(1)
    assert deep.mean() == close(60)
    assert deep.mttf() == 60
    long = E(1)
    for _ in range(499):
        long = rs.series(long, E(1))
    assert long.mean() == close(1 / 500)


@pytest.mark.parametrize("calls", [300, 2000, 9000, 15_000])
def test_an_interrupt_leaves_the_caches_sound(calls):
    def work():
        group = rs.Gamma(shape=1.5, rate=1).improve(rs.Cold(3))
        return [S.mttf(), group.sf(5), rs.standby(E(1), E(1)).cdf(1e-12, digits=20), W(2, 1).mean()]

    def interrupt(*_):
        nonlocal calls
        if (calls := calls - 1) == 0:
            raise KeyboardInterrupt

    clear_caches()
    sys.setprofile(interrupt)
    try:
        with pytest.raises(KeyboardInterrupt):
            work()
    finally:
        sys.setprofile(None)
    expected = [
        10713845 / 3720087,
        scipy.stats.gamma(6).sf(5),
        4.999999999996667e-25,
        np.pi**0.5 / 2,
    ]
    assert list(map(float, work())) == close(expected, 1e-10)
