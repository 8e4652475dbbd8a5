"""One component whose lifetime is a mixture of m exponential modes.

The whole component is duplicated, and chosen modes are reduced. The paper's imperfect switch is the
renewal convention: the first failure of the unit or the switch brings in a fresh unit.
"""

from pathlib import Path

import sympy as sp
from sympy import exp

import relsym as rs
from derivations import modes
from derivations.modes import L, Modes, beta, i, j, lam, p, rho
from derivations.paper import (
    Claim,
    Ordering,
    Paper,
    Row,
    Sections,
    equal,
    holds,
    outlasts,
    rising,
    study_cells,
)
from relsym import t

WEIGHTS, RATES, SWITCH_RATE = (0.4, 0.35, 0.25), (0.09, 0.07, 0.08), 0.04
SCALE = 0.24
"""The sum of the rates."""
REDUCED_SETS = ["1", "1 2", "1 2 3"]
MODES = Modes(sp.Symbol("m", integer=True, positive=True))


def _example() -> rs.Lifetime:
    parts = [rs.Exponential(rate=rate).named(str(n)) for n, rate in enumerate(RATES, 1)]
    return rs.Mixture(parts, weights=WEIGHTS)


def study() -> rs.Study:
    reduce = [names.split() for names in REDUCED_SETS]
    return rs.Study(_example(), modes.methods(SWITCH_RATE), reduce=reduce)


def cells(rows: list[Row]) -> list[float]:
    return study_cells(study(), SCALE, rows, REDUCED_SETS, [""])


def _reduced(factor: sp.Expr) -> rs.Lifetime:
    mode = rs.Exponential(rate=lam[i])
    return MODES.mixture(mode.improve(rs.Reduction(modes.on_reduced(factor))))


def _mean_factor(better: rs.Lifetime) -> sp.Expr:
    """The one factor on the reduced modes that gives the mean of a better design."""
    stretch = sp.Dummy(positive=True)
    mean = _reduced(1 / stretch).mttf()
    slope = mean.diff(stretch)
    assert not slope.has(stretch), "the mean is linear in the reciprocal of the factor"
    return slope / (better.mttf() - mean.xreplace({stretch: sp.S.Zero}))


def claims() -> list[Claim]:
    claim = MODES.claim
    unit, reduced = MODES.mixture(rs.Exponential(rate=lam[i])), _reduced(rho[i])
    hot, imperfect, cold = (unit.improve(method) for method in modes.methods(beta).values())
    changeover = unit.improve(rs.Imperfect(rs.Exponential(rate=beta)))
    # Section 1 is about any lifetimes, so it is checked on modes outside the exponential family.
    general = rs.Weibull(shape=sp.IndexedBase("k", positive=True)[i], scale=1 / lam[i])
    mixed = MODES.mixture(general)
    density, survival = (MODES.all(p[i] * f) for f in (general.density(), general.reliability()))
    at = L / MODES.all(lam[i])

    def sf(x: sp.Expr) -> sp.Expr:
        return MODES.all(p[i] * exp(-lam[i] * x))

    def pairs(term: sp.Expr) -> sp.Expr:
        return MODES.pairs(p[i] * p[j] * term)

    def cold_claim(label: str, x: sp.Expr) -> Claim:
        printed, corrected = pairs(modes.cold_term(x)), pairs(modes.mended_cold_term(x))
        return claim(label, printed, cold.reliability(x), corrected, modes.DIAGONAL)

    mttf, share = MODES.all(p[i] / lam[i]), MODES.reduced(p[i] / lam[i])
    sf_reduced = MODES.reduced(p[i] * exp(-rho[i] * lam[i] * t))
    sf_reduced += MODES.kept(p[i] * exp(-lam[i] * t))
    mttf_reduced = MODES.reduced(p[i] / (rho[i] * lam[i])) + MODES.kept(p[i] / lam[i])
    gain = MODES.reduced((1 - rho[i]) * p[i] / (rho[i] * lam[i]))
    mttf_hot = MODES.all(p[i] * (2 / lam[i] - MODES.all(p[j] / (lam[i] + lam[j]), j)))
    mttf_cold = pairs((lam[i] + lam[j]) / (lam[i] * lam[j]))
    mttf_imperfect = pairs(modes.imperfect_mean_term())
    return [
        claim("Eq. 1.1", density, mixed.density()),
        claim("Eq. 1.2", survival, mixed.reliability()),
        claim("Eq. 1.3", density / survival, mixed.hazard()),
        claim("Eq. 2.1", MODES.all(p[i] * lam[i] * exp(-lam[i] * t)), unit.density()),
        claim("Eq. 2.2", sf(t), unit.reliability()),
        claim("Eq. 2.3", mttf, unit.mttf()),
        claim("Eq. 3.1", sf_reduced, reduced.reliability()),
        claim("Eq. 3.2", mttf_reduced, reduced.mttf()),
        claim("Eq. 3.3", mttf + gain, reduced.mttf()),
        claim("Eq. 3.4", (2 - sf(t)) * sf(t), hot.reliability()),
        claim("Eq. 3.5", mttf_hot, hot.mttf()),
        cold_claim("Eq. 3.6", t),
        claim("Eq. 3.7", mttf_cold, cold.mttf(), total=True),
        claim("Eq. 3.8", pairs(modes.imperfect_term(t)), imperfect.reliability()),
        claim("Eq. 3.9", mttf_imperfect, imperfect.mttf(), total=True),
        claim(
            "Eq. 3.9 read as the usual switch",
            mttf_imperfect,
            changeover.mttf(),
            mttf + pairs(lam[i] / ((lam[i] + beta) * lam[j])),
            "Eqs. 3.8 and 3.9 hold for the renewal convention, not for a switch that must be alive "
            "at the changeover. The two agree for a single mode.",
        ),
        claim("Eq. 4.2", sf(at), unit.reliability(at)),
        claim("Eq. 4.3", (2 - sf(at)) * sf(at), hot.reliability(at), total=True),
        cold_claim("Eq. 4.4", at),
        claim(
            "Eq. 4.5",
            pairs(modes.imperfect_term(at)),
            imperfect.reliability(at),
            note="Our copy of the text has no right-hand side, which extraction may have lost.",
        ),
        claim("Eq. 5.2", sf_reduced, reduced.reliability()),
        claim("Eq. 5.4", gain, reduced.mttf() - unit.mttf()),
        *(
            claim(
                f"Eq. 5.5 ({name})",
                share / (printed - mttf + share),
                _mean_factor(better),
                total=True,
            )
            for name, printed, better in (
                ("hot", mttf_hot, hot),
                ("imperfect", mttf_imperfect, imperfect),
                ("cold", mttf_cold, cold),
            )
        ),
    ]


def orderings() -> list[Ordering]:
    example = modes.designs(_example(), SWITCH_RATE)
    unit = MODES.mixture(rs.Exponential(rate=lam[i]))
    original, hot, imperfect, cold = (x.mttf() for x in modes.designs(unit, beta))
    rate = sp.Symbol("lambda", positive=True)
    _, one_hot, one_imperfect, _ = modes.designs(rs.Exponential(rate=rate), beta)
    margin, slow = modes.switch_margin()
    gain = (1 - rho[i]) * p[i] / (rho[i] * lam[i])
    # One mode is enough to refute, and a shorter mean has a shorter fractile at some level.
    too_fast = outlasts(one_imperfect, one_hot, mean=True)
    return [
        Ordering(
            "After Eq. 3.3",
            "reducing the rates of one or more modes raises the mean, for any modes",
            [
                equal(
                    _reduced(rho[i]).mttf() - original, MODES.reduced(gain), modes.r <= MODES.count
                ),
                holds(gain > 0, rho[i] < 1),
            ],
        ),
        Ordering(
            "After Eq. 3.5",
            "a hot spare raises the mean, for any modes",
            MODES.positive(hot - original, p[i] * p[j] * (1 / lam[i] - 1 / (lam[i] + lam[j]))),
        ),
        Ordering(
            "After Eq. 3.7", "a cold spare raises the mean, for any modes", [holds(original < cold)]
        ),
        Ordering(
            "After Eq. 3.9",
            "a spare behind any switch raises the mean, for any modes",
            [holds(original < imperfect)],
        ),
        Ordering(
            "Table 1",
            f"in the example's means, {modes.CHAIN}",
            rising(x.mttf() for x in example),
        ),
        Ordering(
            "Table 2",
            f"in the example's fractiles at every level, {modes.CHAIN}",
            rising((x.reliability() for x in example), t > 0),
            note="The reliabilities are in that order at every time after 0.",
        ),
        Ordering(
            "Tables 1 and 2 for any modes",
            f"in reliability, and so in means and fractiles, {modes.PARTIAL_ORDER}",
            modes.partial_order(unit),
        ),
        Ordering(
            "Table 1 for any switch",
            "hot is below imperfect in the mean, for any modes",
            MODES.positive(imperfect - hot, p[i] * p[j] * margin, slow),
            too_fast,
            modes.SLOW_SWITCH,
            "The paper claims it only for its example, which meets this condition.",
        ),
        Ordering(
            "Table 2 for any switch",
            "hot is below imperfect in every fractile, for any modes",
            rising([one_hot.reliability(), one_imperfect.reliability()], beta < rate, t > 0),
            too_fast,
            "there is one mode, and the switch's rate is below its rate",
            "The paper claims it only for its example.",
        ),
    ]


def report(path: Path, checks: Sections) -> None:
    study().report(path, scale=SCALE, title="A mixture of exponential lifetimes", more=checks)


PAPER = Paper(
    "mixture-2011",
    "Mustafa and El-Faheem, Reliability equivalence factors of a system with m non-identical mixed "
    "of lifetimes, Am. J. Applied Sciences 8 (2011) 297-302.",
    claims,
    orderings,
    cells,
    report,
    notation="It has m modes, with the indices i and j, and beta is the rate of the switch. "
    "L is a fractile, multiplied by the sum of the rates.",
)
