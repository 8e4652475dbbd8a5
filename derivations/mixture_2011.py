"""One component whose lifetime is a mixture of m exponential modes.

The whole component is duplicated, and chosen modes are reduced. The paper's imperfect switch is the
renewal convention: the first failure of the unit or the switch brings in a fresh unit.
"""

from functools import partial
from pathlib import Path
from typing import Any

import sympy as sp
from sympy import exp

import relsym as rs
from derivations import modes
from derivations.modes import KEPT, MODES, REDUCED, beta, i, j, lam, m, over, over_pairs, p, rho
from derivations.paper import Claim, Paper, Row, Sections, study_cells
from relsym import t

WEIGHTS, RATES, SWITCH_RATE = (0.4, 0.35, 0.25), (0.09, 0.07, 0.08), 0.04
SCALE = 0.24
"""The sum of the rates."""
REDUCED_SETS = ["1", "1 2", "1 2 3"]


def study() -> rs.Study:
    parts = [rs.Exponential(rate=rate).named(str(n)) for n, rate in enumerate(RATES, 1)]
    reduce = [names.split() for names in REDUCED_SETS]
    return rs.Study(rs.Mixture(parts, weights=WEIGHTS), modes.methods(SWITCH_RATE), reduce=reduce)


def cells(rows: list[Row]) -> list[float]:
    return study_cells(study(), SCALE, rows, REDUCED_SETS, [""])


def claims() -> list[Claim]:
    case = modes.case({m: len(MODES), modes.Lambda: modes.TOTAL_RATE})
    claim = partial(Claim, given=modes.WEIGHTS_SUM_TO_ONE, case=case)
    any_m = rs.IndexedMixture(rs.Exponential(rate=lam[i]), weight=p[i], over=(i, 1, m))
    unit = any_m.subs({m: 3})
    hot, imperfect, cold = (unit.improve(method) for method in modes.methods(beta).values())
    changeover = unit.improve(rs.Imperfect(rs.Exponential(rate=beta)))
    reduced = unit
    for n in REDUCED:
        reduced = reduced.improve(rs.Reduction(rho[n]), on=str(n))
    # Section 1 is about any lifetimes, so it is checked on modes outside the exponential family.
    shapes = sp.IndexedBase("k", positive=True)
    general = {n: rs.Weibull(shape=shapes[n], scale=1 / lam[n]) for n in MODES}
    mixed = rs.Mixture(general.values(), weights=[p[n] for n in MODES])
    f, r = (
        over(lambda n: p[n] * general[n].density()),
        over(lambda n: p[n] * general[n].reliability()),
    )

    def sf(x: sp.Expr) -> sp.Expr:
        return over(lambda n: p[n] * exp(-lam[n] * x))

    def pairs(term: Any, *x: sp.Expr) -> sp.Expr:
        return over_pairs(lambda a, b: p[a] * p[b] * term(a, b, *x))

    def any_pairs(term: sp.Expr) -> sp.Expr:
        return sp.Sum(p[i] * p[j] * term, (j, 1, m), (i, 1, m))

    def cold_claim(label: str, x: sp.Expr, general_x: sp.Expr) -> Claim:
        corrected = any_pairs(modes.mended_cold_term(i, j, general_x))
        printed = pairs(modes.cold_term, x)
        return claim(label, printed, cold.reliability(x), corrected, modes.DIAGONAL)

    mttf, at = over(lambda n: p[n] / lam[n]), modes.FRACTILE_TIME
    sf_reduced = over(lambda n: p[n] * exp(-rho[n] * lam[n] * t), REDUCED)
    sf_reduced += over(lambda n: p[n] * exp(-lam[n] * t), KEPT)
    gain = over(lambda n: (1 - rho[n]) * p[n] / (rho[n] * lam[n]), REDUCED)
    share = over(lambda n: p[n] / lam[n], REDUCED)
    mttf_reduced = over(lambda n: p[n] / (rho[n] * lam[n]), REDUCED) + over(
        lambda n: p[n] / lam[n], KEPT
    )
    mttf_hot = over(lambda a: p[a] * (2 / lam[a] - over(lambda b: p[b] / (lam[a] + lam[b]))))
    mttf_cold = pairs(lambda a, b: (lam[a] + lam[b]) / (lam[a] * lam[b]))
    mttf_imperfect = pairs(modes.imperfect_mean_term)
    return [
        claim("Eq. 1.1", f, mixed.density()),
        claim("Eq. 1.2", r, mixed.reliability()),
        claim("Eq. 1.3", f / r, mixed.hazard()),
        claim("Eq. 2.1", over(lambda n: p[n] * lam[n] * exp(-lam[n] * t)), unit.density()),
        claim("Eq. 2.2", sf(t), unit.reliability()),
        claim("Eq. 2.3", mttf, unit.mttf()),
        claim("Eq. 3.1", sf_reduced, reduced.reliability()),
        claim("Eq. 3.2", mttf_reduced, reduced.mttf()),
        claim("Eq. 3.3", mttf + gain, reduced.mttf()),
        claim("Eq. 3.4", (2 - sf(t)) * sf(t), hot.reliability()),
        claim("Eq. 3.5", mttf_hot, hot.mttf()),
        cold_claim("Eq. 3.6", t, t),
        claim("Eq. 3.7", mttf_cold, cold.mttf()),
        claim("Eq. 3.8", pairs(modes.imperfect_term, t), imperfect.reliability()),
        claim("Eq. 3.9", mttf_imperfect, imperfect.mttf()),
        claim(
            "Eq. 3.9 read as the usual switch",
            mttf_imperfect,
            changeover.mttf(),
            sp.Sum(p[i] / lam[i], (i, 1, m)) + any_pairs(lam[i] / ((lam[i] + beta) * lam[j])),
            "Eqs. 3.8 and 3.9 hold for the renewal convention, not for a switch that must be alive "
            "at the changeover. The two agree for a single mode.",
        ),
        claim("Eq. 4.2", sf(at), unit.reliability(at)),
        claim("Eq. 4.3", (2 - sf(at)) * sf(at), hot.reliability(at)),
        cold_claim("Eq. 4.4", at, modes.L / modes.Lambda),
        claim(
            "Eq. 4.5",
            pairs(modes.imperfect_term, at),
            imperfect.reliability(at),
            note="Our copy of the text has no right-hand side, which extraction may have lost.",
        ),
        claim("Eq. 5.2", sf_reduced, reduced.reliability()),
        claim("Eq. 5.4", gain, reduced.mttf() - unit.mttf()),
        *(
            claim(
                f"Eq. 5.5 ({name})",
                share / (printed - mttf + share),
                rs.mref_formula(unit, better, reduce=list(map(str, REDUCED))),
            )
            for name, printed, better in (
                ("hot", mttf_hot, hot),
                ("imperfect", mttf_imperfect, imperfect),
                ("cold", mttf_cold, cold),
            )
        ),
    ]


def report(path: Path, checks: Sections) -> None:
    study().report(path, scale=SCALE, title="A mixture of exponential lifetimes", more=checks)


PAPER = Paper(
    "mixture-2011",
    "Mustafa and El-Faheem, Reliability equivalence factors of a system with m non-identical mixed "
    "of lifetimes, Am. J. Applied Sciences 8 (2011) 297-302.",
    claims,
    cells,
    report,
)
