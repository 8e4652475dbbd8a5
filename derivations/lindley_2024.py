"""A parallel-series system of three-parameter Lindley units.

Reduction multiplies theta, and the switch is a Lindley unit that must be alive at the changeover.
The formulas are checked for n branches of m[i] units, of which k[i] are improved, all as symbols.
An equation in logarithms is checked as the reliability that it sets equal to the level.
"""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import sympy as sp
from sympy import exp

import relsym as rs
from derivations.paper import (
    Claim,
    Ordering,
    Paper,
    Row,
    Sections,
    Step,
    holds,
    outlasts,
    rising,
    study_cells,
)
from relsym import t

alpha, beta, theta, nu, rho, L = sp.symbols("alpha beta theta nu rho L", positive=True)
EXAMPLE = {alpha: 0.1, beta: 0.2, theta: 0.7, nu: 0.3}
SETS = ["1 0", "0 1", "1 1", "0 2", "1 2"]
"""How many units of each branch are chosen."""

i, n = sp.symbols("i n", integer=True, positive=True)
m = sp.IndexedBase("m", integer=True, positive=True)
k = sp.IndexedBase("k", integer=True, nonnegative=True)

UNIT = rs.Lindley3(alpha=alpha, beta=beta, theta=theta)
SWITCH = rs.Lindley3(alpha=alpha, beta=beta, theta=nu)


def names(counts: Sequence[Any]) -> list[str]:
    return [f"{i}.{j + 1}" for i, count in enumerate(counts, 1) for j in range(int(count))]


def study(values: dict[Any, Any]) -> rs.Study:
    """The paper's study, with these values in place of the symbols."""
    methods = {"hot": rs.Hot(), "imperfect": rs.Imperfect(SWITCH.subs(values)), "cold": rs.Cold()}
    sets = [names(counts.split()) for counts in SETS]
    return rs.Study(rs.parallel_series(UNIT.subs(values), [1, 2]), methods, sets, sets)


def cells(rows: list[Row]) -> list[float]:
    return study_cells(study(EXAMPLE), 2.1, rows, SETS, SETS)


def plain(x: sp.Expr, rate: sp.Expr = theta) -> sp.Expr:
    """The bracket of Eq. 1."""
    return 1 + beta * rate * x / (alpha * rate + beta)


def cold(x: sp.Expr) -> sp.Expr:
    """The bracket of Eq. 14."""
    a, b, h = alpha, beta, theta
    inner = 6 * a * (b + a * h) + 3 * b * (b + 2 * a * h) * x + h * b**2 * x**2
    return plain(x) + h**2 * inner * x / (6 * (b + a * h) ** 2)


def imperfect(x: sp.Expr, sign: int = 1) -> sp.Expr:
    """Eq. 19 without its factor exp(-theta x). Eq. 32 prints it with the other sign."""
    a, b, h, v, e = alpha, beta, theta, nu, exp(nu * x)
    braces = (
        (-1 + e) * a**3 * h * v**3
        + a
        * b**2
        * v
        * (-h * (-1 + v * x) * (2 + v * x) - v * (3 + 2 * v * x - 3 * e) + h * (-2 + 3 * v * x) * e)
        + a**2 * b * v**2 * (-v - 2 * h * (1 + v * x) + (v + h * (2 + v * x)) * e)
        + b**3
        * (
            -v * (3 - 3 * e + (3 + v * x) * v * x)
            + h * (8 + (5 + v * x) * v * x + (-8 + 3 * v * x) * e)
        )
    )
    return plain(x) + sign * h**2 * exp(-v * x) / ((b + a * h) ** 2 * (b + a * v) * v**3) * braces


Branch = Callable[[sp.Expr], sp.Expr]
"""The printed reliability of branch i at a time."""


def _original(x: sp.Expr) -> sp.Expr:
    return plain(x) ** m[i] * exp(-m[i] * theta * x)


def _reduced(x: sp.Expr) -> sp.Expr:
    brackets = plain(x, rho * theta) ** k[i] * plain(x) ** (m[i] - k[i])
    return brackets * exp(-(m[i] - k[i] * (1 - rho)) * theta * x)


def _hot(x: sp.Expr) -> sp.Expr:
    return (2 - plain(x) * exp(-theta * x)) ** k[i] * _original(x)


def _spared(bracket: Callable[[sp.Expr], sp.Expr]) -> Branch:
    return lambda x: bracket(x) ** k[i] * plain(x) ** (m[i] - k[i]) * exp(-m[i] * theta * x)


def _system(branch: Branch, x: sp.Expr = t) -> sp.Expr:
    return 1 - sp.Product(1 - branch(x), (i, 1, n))


def _branch(unit: rs.Lifetime, improved: rs.Lifetime) -> rs.Lifetime:
    return rs.series(rs.series(improved, n=k[i]), rs.series(unit, n=m[i] - k[i]))


def _any_size(unit: rs.Lifetime, improved: rs.Lifetime) -> rs.Lifetime:
    return rs.parallel(_branch(unit, improved), over=(i, 1, n))


def claims() -> list[Claim]:
    claim = partial(Claim, given=(k[i] <= m[i],))
    branch = rs.series(UNIT, n=m[i])
    system = rs.parallel(branch, over=(i, 1, n))
    at, decay = L / (sp.Sum(m[i], (i, 1, n)) * theta), exp(-theta * t)
    density = theta**2 / (alpha * theta + beta) * (alpha + beta * t) * decay
    hazard = theta**2 * (alpha + beta * t) / (beta + theta * (alpha + beta * t))
    found = [
        Claim("Section 1, density", density, UNIT.density()),
        Claim("Section 1, distribution function", 1 - plain(t) * decay, UNIT.unreliability()),
        Claim("Section 1, failure rate", hazard, UNIT.hazard()),
        Claim(
            "Section 1, case (iv)",
            density.subs(alpha, theta),
            rs.Gamma(shape=2, rate=theta).density(),
            density.subs(alpha, 0),
            "The gamma distribution of shape 2 is the case alpha = 0, not alpha = theta.",
        ),
        Claim("Eq. 1", plain(t) * decay, UNIT.reliability()),
        Claim("Eq. 2", _original(t), branch.reliability()),
        Claim("Eq. 3", _system(_original), system.reliability()),
        Claim(
            "Eq. 5",
            plain(t, rho * theta) * exp(-rho * theta * t),
            rs.Reduction(rho)(UNIT).reliability(),
        ),
        Claim("Eq. 14", cold(t) * decay, UNIT.improve(rs.Cold()).reliability()),
        Claim("Eq. 19", imperfect(t) * decay, UNIT.improve(rs.Imperfect(SWITCH)).reliability()),
        Claim("Eq. 23", _system(_original, at), system.reliability(at)),
        Claim(
            "Eq. 28",
            rho**2 * theta**2 * (alpha + beta * t) / (beta + rho * theta * (alpha + beta * t)),
            rs.hazard_ratio(UNIT, rho) * UNIT.hazard(),
        ),
    ]
    # The method, its printed branch, and its equations: for a branch, the system, and a fractile.
    for method, printed, of_branch, of_system, of_fractile in (
        (rs.Reduction(rho), _reduced, "6", "7, and the first lines of 30 to 32", None),
        (rs.Hot(), _hot, "9", "10 and 30", "25"),
        (rs.Cold(), _spared(cold), "13", "12, 15 and 31", "26"),
        (rs.Imperfect(SWITCH), _spared(imperfect), "18", "17 and 20", "27"),
    ):
        one, better = _branch(UNIT, method(UNIT)), _any_size(UNIT, method(UNIT))
        found.append(claim(f"Eq. {of_branch}", printed(t), one.reliability()))
        found.append(claim(f"Eqs. {of_system}", _system(printed), better.reliability()))
        if of_fractile:
            found.append(claim(f"Eq. {of_fractile}", _system(printed, at), better.reliability(at)))
    found.append(
        claim(
            "Eq. 32",
            _system(_spared(lambda x: imperfect(x, -1))),
            better.reliability(),
            _system(_spared(imperfect)),
            "It repeats the bracket of Eq. 19 with a minus before the fraction.",
            letters={imperfect(t): sp.Symbol("B")},
        )
    )
    return sorted(
        found, key=lambda claim: (claim.label[0] == "E", int(claim.label.split()[1].strip(",")))
    )


def _units(values: dict[Any, Any]) -> list[rs.Lifetime]:
    """Original, hot, imperfect and cold."""
    unit, switch = UNIT.subs(values), SWITCH.subs(values)
    return [unit, *(method(unit) for method in (rs.Hot(), rs.Imperfect(switch), rs.Cold()))]


def _two_branches(
    old: sp.Expr, new: sp.Expr, counts: str, sizes: Sequence[Any] = (1, 2)
) -> sp.Expr:
    """The reliability at one time, from those of a plain unit and of an improved one."""
    unit, improved = rs.Fixed(reliability=old), rs.Fixed(reliability=new)
    branches = (
        rs.series(*[improved] * count, rs.series(unit, n=size - count))
        for count, size in zip(map(int, counts.split()), sizes, strict=True)
    )
    return rs.parallel(*branches).reliability()


def orderings() -> list[Ordering]:
    # A system is compared at one time: x is the reliability of a plain unit then, and y and z are
    # those of two improved ones. What holds for all of them holds for any method and time.
    x, y, z = sp.symbols("x y z", positive=True)
    at_x, at_y, at_z = (rs.Fixed(reliability=value) for value in (x, y, z))
    a, c = sp.symbols("a c", integer=True, positive=True)
    units, example, within = _units({}), _units(EXAMPLE), k[i] <= m[i]
    original, hot, imperfect, cold = (_any_size(UNIT, unit) for unit in units)
    sf, sf_hot, sf_imperfect, sf_cold = (unit.reliability() for unit in units)
    # So 0 < x < y < 1 after time 0, under each duplication.
    proper = rising([sp.S.Zero, sf, sf_hot, sf_cold, sp.S.One], t > 0)
    proper += rising([sf, sf_imperfect, sf_cold], t > 0)

    def beats(better: str, worse: str, sizes: Sequence[Any] = (1, 2)) -> Step:
        gap = _two_branches(x, y, better, sizes) - _two_branches(x, y, worse, sizes)
        return holds(gap > 0, x < y, y < 1)

    in_the_example = [*proper, *rising((unit.reliability() for unit in example), t > 0)]
    in_the_example += [
        holds(_two_branches(x, y, counts) < _two_branches(x, z, counts), x < 1, y < z, z < 1)
        for counts in SETS
    ]
    chain = "original < hot < imperfect < cold, for each of the five sets"
    like_switch, ratio = rs.Imperfect(UNIT)(UNIT), rs.hazard_ratio(UNIT, rho)
    return [
        Ordering(
            "Section 1",
            "the failure rate increases, for any parameters",
            [holds(UNIT.hazard().diff(t) > 0)],
        ),
        Ordering(
            "Section 3.1",
            "a factor below 1 on theta gives a ratio r(t) between 0 and 1, for any parameters",
            rising([sp.S.Zero, ratio, sp.S.One], rho < 1),
        ),
        Ordering(
            "Conclusions 1 to 3",
            f"in the example's reliability after time 0, and so in means and fractiles, {chain}",
            in_the_example,
        ),
        Ordering(
            "Conclusions 1 to 3 and 5 for any size",
            "for any parameters and set, the original is at most hot and imperfect in reliability, "
            "and both are at most cold",
            [
                step
                for one in (hot, imperfect)
                for step in (outlasts(one, original, within), outlasts(cold, one, within))
            ],
        ),
        Ordering(
            "Conclusions 1 to 3 for any switch",
            "hot is at most imperfect in reliability, for any size, parameters and set",
            [
                # A switch like the unit beats hot, a slower one is no worse, and so for a system.
                holds(sf_hot < like_switch.reliability(), t > 0),
                outlasts(units[2], like_switch, nu <= theta),
                outlasts(_any_size(at_x, at_z), _any_size(at_x, at_y), within, y <= z),
            ],
            outlasts(
                rs.Imperfect(SWITCH.subs(EXAMPLE | {nu: 7}))(example[0]), example[1], mean=True
            ),
            "nu is at most theta",
            "It fails in the example with nu = 7. The paper claims it only with nu = 0.3.",
        ),
        Ordering(
            "Conclusion 4 (i)",
            "of two branches of unequal sizes, one spare gives more reliability in the shorter, "
            "for any duplication and parameters",
            [*proper, beats("1 0", "0 1", (a, a + c))],
        ),
        Ordering(
            "Conclusion 4 (ii)",
            "of two branches of unequal sizes, a spare in each gives more reliability than two in "
            "the longer, for any duplication and parameters",
            [*proper, beats("1 1", "0 2", (a, a + c))],
        ),
        Ordering(
            "Conclusion 4 (iii)",
            "no set is more reliable than all units, for any size, duplication and parameters, "
            "and with the example's sizes every other is less so",
            [
                *proper,
                outlasts(_any_size(at_y, at_y), _any_size(at_x, at_y), within, x <= y),
                *(beats(SETS[-1], counts) for counts in SETS[:-1]),
            ],
        ),
        Ordering(
            "Conclusion 5 read with reduction",
            "a cold spare gives a mean no shorter than any reduction of the same unit",
            case=outlasts(example[3], rs.Reduction(rho)(example[0]), rho < 1, mean=True),
            note="Cold is the best of the three duplications, but a small enough factor beats it.",
        ),
    ]


def remarks() -> list[str]:
    mttf = rs.parallel_series(UNIT.subs(EXAMPLE), [1, 2]).mttf()
    return [f"The mean life, said after Eq. 4 to have no closed form, is exactly {mttf}."]


def report(path: Path, checks: Sections) -> None:
    title = "A parallel-series system of Lindley units"
    study({}).report(path, scale=2.1, params=EXAMPLE, title=title, more=checks)


PAPER = Paper(
    "lindley-2024",
    "A parallel-series system with three-parameter Lindley lifetimes, J. Stat. Appl. Pro. 13(4) "
    "(2024) 1289-1303.",
    claims,
    orderings,
    cells,
    report,
    remarks,
    "It has n branches. With the subscript i, m is the number of units in a branch, and k the "
    "number of those that are improved.",
)
