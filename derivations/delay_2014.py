"""One component whose lifetime is a mixture of n delayed exponential modes.

The formulas are checked within the model as printed (see ``delay_model``), and the first two also
against real delays. The imperfect switch is the renewal convention.
"""

from dataclasses import replace
from pathlib import Path

import sympy as sp
from sympy import exp

import relsym as rs
from derivations import modes
from derivations.delay_model import IndexedModel, PrintedModel
from derivations.modes import L, Modes, beta, i, j, lam, p, rho
from derivations.paper import Claim, Ordering, Paper, Row, Sections, equal, holds, rising
from relsym import t

EXAMPLE = PrintedModel((0.35, 0.25, 0.40), (0.07, 0.08, 0.09), (0, 0.03, 0.06), switch_rate=0.03)
SCALE = 0.24
"""The sum of the rates."""
METHODS = ("original", "hot", "imperfect", "cold")

MODES = Modes(sp.Symbol("n", integer=True, positive=True))
delta = sp.IndexedBase("delta", nonnegative=True)


def cells(rows: list[Row]) -> list[float]:
    def value(row: Row) -> float:
        method, reduce = row["method"], list(map(int, row["reduced"].split()))
        if row["quantity"] == "mref":
            return EXAMPLE.mref(method, reduce)
        if row["quantity"] == "sref":
            return EXAMPLE.sref(float(row["level"]), method, reduce)
        return SCALE * EXAMPLE.isf(float(row["level"]), method)

    return list(map(value, rows))


def _weight(index: sp.Expr) -> sp.Expr:
    return p[index] * exp(lam[index] * delta[index])


def _pairs(term: sp.Expr) -> sp.Expr:
    return MODES.pairs(_weight(i) * _weight(j) * term)


def _sf(x: sp.Expr) -> sp.Expr:
    return MODES.all(p[i] * exp(-lam[i] * (x - delta[i])))


def _gain(factor: sp.Expr) -> sp.Expr:
    """The sum of Eq. 3.2, which is printed with a ``factor`` of 1."""
    bracket = exp(lam[i] * rho[i] * delta[i]) - factor * exp(lam[i] * delta[i])
    return MODES.reduced(p[i] / (rho[i] * lam[i]) * bracket)


def claims() -> list[Claim]:
    claim = MODES.claim
    model = IndexedModel(MODES, p[i], lam[i], delta[i], switch_rate=beta)
    reduced = replace(model, rate=lam[i] * modes.on_reduced(rho[i]))
    real = MODES.mixture(rs.Exponential(rate=lam[i]).delayed(delta[i]))
    first, second = (rs.Exponential(rate=lam[a]) for a in (1, 2))
    two, late, at = [p[1], p[2]], t + delta[2], L / MODES.all(lam[i])

    def cold_claim(label: str, x: sp.Expr) -> Claim:
        printed, corrected = _pairs(modes.cold_term(x)), _pairs(modes.mended_cold_term(x))
        derived = model.reliability("cold", x)
        return claim(label, printed, derived, corrected, modes.DIAGONAL)

    decay = exp(-lam[i] * (t - delta[i]))
    sf_reduced = MODES.reduced(p[i] * exp(-rho[i] * lam[i] * (t - delta[i])))
    sf_reduced += MODES.kept(p[i] * decay)
    mttf, overlap = MODES.all(_weight(i) / lam[i]), _pairs(1 / (lam[i] + lam[j]))
    gain, mended_gain = _gain(sp.S.One), _gain(rho[i])
    dropped = "The second exponential lacks the reduction factor (modes 1 to r are reduced)."
    return [
        Claim(
            "Eq. 1.1",
            p[1] * first.density() + p[2] * second.density(),
            rs.Mixture([first, second], weights=two).density(),
        ),
        Claim(
            "Eq. 1.2 after the delay",
            p[1] * first.density(late) + p[2] * second.density(late - delta[2]),
            rs.Mixture([first, second.delayed(delta[2])], weights=two).density(late),
        ),
        Claim(
            "Eq. 1.3 after the delays",
            MODES.all(p[i] * lam[i] * decay),
            real.density(),
            given=(delta[i] <= t,),
        ),
        claim("Eq. 2.1", _sf(t), model.reliability()),
        claim(
            "Eq. 2.1 read as real delays",
            _sf(t),
            real.reliability(),
            MODES.all(p[i] * sp.Piecewise((1, t < delta[i]), (decay, True))),
            "It is above 1 before the delays end. The later formulas build on it as printed.",
        ),
        claim("Eq. 2.2", mttf, model.mttf()),
        claim(
            "Eq. 2.2 read as real delays",
            mttf,
            real.mttf(),
            MODES.all(p[i] * (delta[i] + 1 / lam[i])),
            "It includes the area above 1, which grows with rate times delay.",
        ),
        claim("Eq. 3.1", sf_reduced, reduced.reliability()),
        claim("Eq. 3.2", mttf + gain, reduced.mttf(), mttf + mended_gain, dropped),
        claim(
            "Eq. 3.3",
            2 * _sf(t) - _pairs(exp(-(lam[i] + lam[j]) * t)),
            model.reliability("hot"),
            note="The first delay has no subscript in our copy of the text, which may be damaged.",
        ),
        claim(
            "Eq. 3.4",
            mttf + (mttf - overlap),
            model.mttf("hot"),
            note="This is its second line. The first lacks a minus sign in our copy of the text, "
            "which extraction may have lost.",
        ),
        cold_claim("Eq. 3.5", t),
        claim("Eq. 3.6", _pairs((lam[i] + lam[j]) / (lam[i] * lam[j])), model.mttf("cold")),
        claim("Eq. 3.7", _pairs(modes.imperfect_term(t)), model.reliability("imperfect")),
        claim("Eq. 3.8", _pairs(modes.imperfect_mean_term()), model.mttf("imperfect")),
        claim("Eq. 4.2", _sf(at), model.reliability(t=at)),
        claim("Eq. 4.3", (2 - _sf(at)) * _sf(at), model.reliability("hot", at)),
        cold_claim("Eq. 4.4", at),
        claim("Eq. 4.5", _pairs(modes.imperfect_term(at)), model.reliability("imperfect", at)),
        claim("Eq. 5.2", sf_reduced, reduced.reliability()),
        claim("Eq. 5.4", gain, reduced.mttf() - model.mttf(), mended_gain, dropped),
    ]


def _example_orderings() -> list[Ordering]:
    curves = [EXAMPLE.reliability(method) for method in METHODS]
    real = modes.designs(EXAMPLE.real(), EXAMPLE.switch_rate)
    return [
        Ordering(
            "Table 1", f"in the example's means, {modes.CHAIN}", rising(map(EXAMPLE.mttf, METHODS))
        ),
        Ordering(
            "Table 2",
            f"in the example's fractiles at every level up to 0.9, {modes.CHAIN}",
            # Each of these fractiles lies after the time 1.
            [holds(curves[0].subs(t, 1) > sp.Rational(9, 10)), *rising(curves, t >= 1)],
        ),
        Ordering(
            "Table 1 with real delays",
            f"in the example's means, {modes.CHAIN}",
            rising(x.mttf() for x in real),
        ),
        Ordering(
            "Table 2 with real delays",
            f"in the example's fractiles at every level, {modes.CHAIN}",
            case=holds(real[1].reliability(0.03) < real[2].reliability(0.03)),
            note="At the time 0.03, before which only mode 1 can fail, hot is above imperfect. "
            "That is at a level above 0.9999, and the paper stops at 0.9.",
        ),
    ]


def orderings() -> list[Ordering]:
    model = IndexedModel(MODES, p[i], lam[i], delta[i], switch_rate=beta)
    original, hot, imperfect, cold = map(model.mttf, METHODS)
    rate, delay, factor = sp.symbols("lambda delta rho", positive=True)
    one = PrintedModel([1], [rate], [delay], beta)
    reduction_helps = one.mttf() < one.reduced({1: factor}).mttf()
    # One mode is enough to refute; and as the mean is a sum over modes, enough for a reduction.
    # Each other gap is shown equal to a sum whose terms are positive, or at least not negative.
    both, excess = _weight(i) * _weight(j), (_weight(i) - p[i]) * _weight(j) / lam[j]
    spread = both * ((1 / lam[i] + 1 / lam[j]) / 4 - 1 / (lam[i] + lam[j]))
    hot_gain = MODES.pairs(spread) + (1 - MODES.all(_weight(i)) / 2) * original
    switch_helps = MODES.positive(imperfect - original, both / (lam[i] + beta) + excess)
    switch_costs = MODES.positive(cold - imperfect, both * beta / (lam[i] * (lam[i] + beta)))
    margin, slow = modes.switch_margin()
    return [
        Ordering(
            "Section 3.1",
            "reducing rates raises the printed mean, for any modes",
            [holds(reduction_helps, factor < 1, rate * delay <= 1)],
            holds(reduction_helps, factor < 1),
            "rate times delay is at most 1 in each reduced mode",
        ),
        Ordering(
            "After Eq. 3.4",
            "a hot spare raises the printed mean, for any modes",
            [equal(hot - original, hot_gain), holds(spread >= 0)],
            holds(one.mttf() < one.mttf("hot")),
            "the printed R(0) is below 2",
        ),
        Ordering(
            "After Eq. 3.6",
            "a cold spare raises the printed mean, for any modes",
            [*switch_helps, *switch_costs],
        ),
        Ordering(
            "After Eq. 3.8",
            "a spare behind any switch raises the printed mean, for any modes",
            switch_helps,
        ),
        *_example_orderings(),
        Ordering(
            "Table 1 for any modes",
            "imperfect is below cold in the printed mean",
            switch_costs,
        ),
        Ordering(
            "Table 1 for any switch",
            "hot is below imperfect in the printed mean, for any modes",
            [
                *MODES.positive(imperfect - hot - 2 * MODES.pairs(excess), both * margin, slow),
                holds(excess >= 0),
            ],
            holds(one.mttf("hot") < one.mttf("imperfect")),
            modes.SLOW_SWITCH,
            "The paper claims it only for its example, which meets this condition.",
        ),
        Ordering(
            "Tables 1 and 2 for any real delays",
            f"in reliability, and so in means and fractiles, {modes.PARTIAL_ORDER}",
            modes.partial_order(MODES.mixture(rs.Exponential(rate=lam[i]).delayed(delta[i]))),
        ),
    ]


def study() -> rs.Study:
    """The paper's study, with real delays."""
    reduce = [["1", "2"], ["2", "3"], ["1", "2", "3"]]
    return rs.Study(EXAMPLE.real(), modes.methods(EXAMPLE.switch_rate), reduce=reduce)


def side_by_side() -> rs.Table:
    means = study().mttf()
    values = [
        [float(EXAMPLE.mttf(method)) for method in METHODS],
        [means.original, *means.values[0]],
    ]
    axes = {"model": ["as printed", "real delays"], "method": METHODS}
    return rs.Table(values, axes, title="Mean time to failure under the two models", figures=9)


def remarks() -> list[str]:
    table = side_by_side()
    return [f"As printed, R(0) = {float(EXAMPLE.reliability(t=0)):.7f}."] + [
        f"MTTF, {model}: " + ", ".join(f"{k} {v:.7f}" for k, v in zip(METHODS, row, strict=True))
        for model, row in zip(table.axes["model"], table.values, strict=True)
    ]


def report(path: Path, checks: Sections) -> None:
    text = f"The sections above use real delays, during which a mode cannot fail. {remarks()[0]}"
    table = side_by_side()
    more = {
        "The model as printed": [[f"{text} ", table, " has the means of both."], table],
        **checks,
    }
    study().report(path, scale=SCALE, title="A mixture of delayed exponential lifetimes", more=more)


PAPER = Paper(
    "delay-2014",
    "Mustafa and El-Faheem, Reliability equivalence factors of a system with mixture of n "
    "independent and non-identical lifetimes with delay time, J. Egyptian Math. Soc., "
    "doi:10.1016/j.joems.2013.05.004.",
    claims,
    orderings,
    cells,
    report,
    remarks,
    "It has n modes, with the indices i and j. Modes 1 to r are reduced, each by a factor of its "
    "own, and beta is the rate of the switch. L is a fractile, multiplied by the sum of the rates.",
)
