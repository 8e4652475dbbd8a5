"""One component whose lifetime is a mixture of n delayed exponential modes.

The formulas are checked within the model as printed (see ``delay_model``), and the first two also
against real delays. The imperfect switch is the renewal convention.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import sympy as sp
from sympy import exp

import relsym as rs
from derivations import modes
from derivations.delay_model import PrintedModel
from derivations.modes import KEPT, MODES, REDUCED, beta, i, j, lam, over, over_pairs, p, rho
from derivations.paper import Claim, Paper, Row, Sections
from relsym import t

EXAMPLE = PrintedModel((0.35, 0.25, 0.40), (0.07, 0.08, 0.09), (0, 0.03, 0.06), switch_rate=0.03)
SCALE = 0.24
"""The sum of the rates."""
METHODS = ("original", "hot", "imperfect", "cold")

delta, n = sp.IndexedBase("delta", positive=True), sp.Symbol("n", integer=True, positive=True)
r, MTTF = sp.symbols("r MTTF")


def cells(rows: list[Row]) -> list[float]:
    def value(row: Row) -> float:
        method, reduce = row["method"], list(map(int, row["reduced"].split()))
        if row["quantity"] == "mref":
            return EXAMPLE.mref(method, reduce)
        if row["quantity"] == "sref":
            return EXAMPLE.sref(float(row["level"]), method, reduce)
        return SCALE * EXAMPLE.isf(float(row["level"]), method)

    return list(map(value, rows))


def _weight(a: Any) -> sp.Expr:
    return p[a] * exp(lam[a] * delta[a])


def _pairs(term: Callable[..., sp.Expr], *x: sp.Expr) -> sp.Expr:
    return over_pairs(lambda a, b: _weight(a) * _weight(b) * term(a, b, *x))


def _sf(x: sp.Expr) -> sp.Expr:
    return over(lambda a: p[a] * exp(-lam[a] * (x - delta[a])))


def _real_sf(a: Any) -> sp.Expr:
    return p[a] * sp.Piecewise((1, t < delta[a]), (exp(-lam[a] * (t - delta[a])), True))


def _gain(a: Any, factor: Any) -> sp.Expr:
    """The summand of Eq. 3.2, which is printed with a ``factor`` of 1."""
    bracket = exp(lam[a] * rho[a] * delta[a]) - factor * exp(lam[a] * delta[a])
    return p[a] / (rho[a] * lam[a]) * bracket


def claims() -> list[Claim]:
    mttf = over(lambda a: _weight(a) / lam[a])
    case = modes.case({n: len(MODES), r: len(REDUCED), MTTF: mttf, modes.Lambda: modes.TOTAL_RATE})
    claim = partial(Claim, given=modes.WEIGHTS_SUM_TO_ONE, case=case)
    model = PrintedModel(*([base[a] for a in MODES] for base in (p, lam, delta)), switch_rate=beta)  # type: ignore[misc]
    real, reduced = model.real(), model.reduced({a: rho[a] for a in REDUCED})
    late, at = t + delta[1] + delta[2] + delta[3], modes.FRACTILE_TIME
    first, second = (rs.Exponential(rate=lam[a]) for a in (1, 2))
    two = [p[1], p[2]]

    def cold_claim(label: str, x: sp.Expr, general_x: sp.Expr) -> Claim:
        term = _weight(i) * _weight(j) * modes.mended_cold_term(i, j, general_x)
        printed, corrected = _pairs(modes.cold_term, x), sp.Sum(term, (j, 1, n), (i, 1, n))
        return claim(label, printed, model.reliability("cold", x), corrected, modes.DIAGONAL)

    sf_reduced = over(lambda a: p[a] * exp(-rho[a] * lam[a] * (t - delta[a])), REDUCED)
    sf_reduced += over(lambda a: p[a] * exp(-lam[a] * (t - delta[a])), KEPT)
    gain = over(lambda a: _gain(a, 1), REDUCED)
    mended_gain = sp.Sum(_gain(i, rho[i]), (i, 1, r))
    dropped = "The second exponential lacks the reduction factor (modes 1 to r are reduced)."
    overlap = _pairs(lambda a, b: 1 / (lam[a] + lam[b]))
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
        claim(
            "Eq. 1.3 after the delays",
            over(lambda a: p[a] * lam[a] * exp(-lam[a] * (late - delta[a]))),
            real.density(late),
        ),
        claim("Eq. 2.1", _sf(t), model.reliability()),
        claim(
            "Eq. 2.1 read as real delays",
            _sf(t),
            real.reliability(),
            sp.Sum(_real_sf(i), (i, 1, n)),
            "It is above 1 before the delays end. The later formulas build on it as printed.",
        ),
        claim("Eq. 2.2", mttf, model.mttf()),
        claim(
            "Eq. 2.2 read as real delays",
            mttf,
            real.mttf(),
            sp.Sum(p[i] * (delta[i] + 1 / lam[i]), (i, 1, n)),
            "It includes the area above 1, which grows with rate times delay.",
        ),
        claim("Eq. 3.1", sf_reduced, reduced.reliability()),
        claim("Eq. 3.2", mttf + gain, reduced.mttf(), MTTF + mended_gain, dropped),
        claim(
            "Eq. 3.3",
            2 * _sf(t) - _pairs(lambda a, b: exp(-(lam[a] + lam[b]) * t)),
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
        cold_claim("Eq. 3.5", t, t),
        claim(
            "Eq. 3.6",
            _pairs(lambda a, b: (lam[a] + lam[b]) / (lam[a] * lam[b])),
            model.mttf("cold"),
        ),
        claim("Eq. 3.7", _pairs(modes.imperfect_term, t), model.reliability("imperfect")),
        claim("Eq. 3.8", _pairs(modes.imperfect_mean_term), model.mttf("imperfect")),
        claim("Eq. 4.2", _sf(at), model.reliability(t=at)),
        claim("Eq. 4.3", (2 - _sf(at)) * _sf(at), model.reliability("hot", at)),
        cold_claim("Eq. 4.4", at, modes.L / modes.Lambda),
        claim("Eq. 4.5", _pairs(modes.imperfect_term, at), model.reliability("imperfect", at)),
        claim("Eq. 5.2", sf_reduced, reduced.reliability()),
        claim("Eq. 5.4", gain, reduced.mttf() - model.mttf(), mended_gain, dropped),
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
    more = {"The model as printed": [text, side_by_side()], **checks}
    study().report(path, scale=SCALE, title="A mixture of delayed exponential lifetimes", more=more)


PAPER = Paper(
    "delay-2014",
    "Mustafa and El-Faheem, Reliability equivalence factors of a system with mixture of n "
    "independent and non-identical lifetimes with delay time, J. Egyptian Math. Soc., "
    "doi:10.1016/j.joems.2013.05.004.",
    claims,
    cells,
    report,
    remarks,
)
