"""One stress, a mixture of exponentials, against n independent exponential strengths.

Tables 1 and 4 give a single mode a weight other than 1, which is no distribution. So every cell is
found by putting its numbers into the formula derived for symbolic weights.
"""

from collections.abc import Callable
from fractions import Fraction
from functools import cache
from itertools import pairwise, product
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp

import relsym as rs
from derivations.paper import Claim, Ordering, Paper, Row, Sections, Step, holds
from relsym import t

i, k, n = sp.symbols("i k n", integer=True, positive=True)
p, lam = sp.IndexedBase("p", positive=True), sp.IndexedBase("lambda", positive=True)
mu = sp.Symbol("mu", positive=True)

STRESS = rs.IndexedMixture(rs.Exponential(rate=lam[i]), weight=p[i], over=(i, 1, k))


def model(modes: Any) -> rs.StressStrength:
    return rs.StressStrength(stress=STRESS.subs({k: modes}), strength=rs.Exponential(rate=mu))


@cache
def formula(modes: Any) -> sp.Expr:
    return model(modes).reliability(cycles=n)


@cache
def _function(modes: int) -> Callable[..., Fraction]:
    """The formula, of the strength rate, the cycles, the weights and the stress rates."""
    indexed = [base[mode] for base in (p, lam) for mode in range(1, modes + 1)]
    plain = formula(modes).xreplace({})  # SymPy's own code is exact on fractions
    function: Callable[..., Fraction] = sp.lambdify([mu, n, *indexed], plain, "math")
    return function


def _value(row: Row) -> Fraction:
    weights, rates = row["weights"].split(), row["stress_rates"].split()
    numbers = map(Fraction, [row["strength_rate"], row["cycles"], *weights, *rates])
    return _function(len(rates))(*numbers)


def cells(rows: list[Row]) -> list[float]:
    return [float(_value(row)) for row in rows]


def claims() -> list[Claim]:
    def term(mode: Any) -> sp.Expr:
        return p[mode] * lam[mode] / (lam[mode] + n * mu)

    density = sp.Sum(p[i] * lam[i] * sp.exp(-lam[i] * t), (i, 1, k))
    return [
        Claim("Eq. 2", density, STRESS.density()),
        *(
            Claim(f"Eq. {3 + m}", sp.Add(*map(term, range(1, m + 1))), formula(m))
            for m in range(1, 5)
        ),
        Claim("Eq. 8", sp.Sum(term(i), (i, 1, k)), formula(k)),
    ]


def orderings() -> list[Ordering]:
    step = sp.Symbol("h", positive=True)
    weaker = {mu: mu + step}
    # By Eq. 8 the reliability is a sum of one such term for each mode.
    first = formula(1)
    table_1 = first.xreplace({p[1]: 2 * mu, lam[1]: sp.S.Half})

    columns: dict[tuple[str, str], list[sp.Expr]] = {}
    for row in PAPER.rows():
        columns.setdefault((row["table"], row["cycles"]), []).append(sp.Rational(_value(row)))

    def rise(tables: str, cycles: str = "1234", way: int = 1) -> Step:
        """That the exact values rise down these columns, or up them."""
        chosen = (columns[key][::way] for key in product(tables, cycles))
        return holds(min(high - low for x in chosen for low, high in pairwise(x)) > 0)

    return [
        Ordering(
            "Conclusion, one mode",
            "the reliability rises with the strength's rate",
            [holds(table_1 < table_1.xreplace(weaker))],
            holds(first < first.xreplace(weaker), sp.Eq(p[1], 1)),
            "the weight rises too, as twice that rate, against Table 1's stress rate of 0.5",
            "With a fixed weight it falls.",
        ),
        Ordering(
            "Conclusion, strength",
            "the reliability falls as the strength's rate rises, for any modes and cycles",
            [holds(first.xreplace(weaker) < first)],
        ),
        Ordering(
            "Conclusion, stress",
            "the reliability rises with the rate of any one mode, for any modes and cycles",
            [holds(first < first.xreplace({lam[1]: lam[1] + step}))],
        ),
        Ordering(
            "Tables 2 and 3", "each column falls as the strength's rate rises", [rise("23", way=-1)]
        ),
        Ordering("Tables 4, 6 and 7", "each column rises with the stress's rates", [rise("467")]),
        Ordering(
            "Table 5",
            "each column rises with the stress's rates",
            [rise("5", "1")],
            rise("5"),
            "there is one cycle",
            "The weights change from row to row as well, and the other three columns turn down.",
        ),
        Ordering(
            "Tables 1 to 7, along the rows",
            "the reliability falls with each further cycle, for any modes",
            [holds(first.xreplace({n: n + 1}) < first)],
            note="The tables show this, and the text does not state it.",
        ),
    ]


def report(path: Path, checks: Sections) -> None:
    rows, tables = PAPER.rows(), []
    for number in sorted({row["table"] for row in rows}):
        own = [row for row in rows if row["table"] == number]
        labels = [f"{r['weights']}; {r['stress_rates']}; {r['strength_rate']}" for r in own[::4]]
        axes: dict[str, Any] = {
            "weights; stress rates; strength rate": labels,
            "cycles": [1, 2, 3, 4],
        }
        title = f"The reliabilities of the paper's Table {number}."
        tables.append(rs.Table(np.reshape(cells(own), (-1, 4)), axes, title=title, figures=7))
    example = {p[1]: 0.1, p[2]: 0.9, lam[1]: 0.5, lam[2]: 0.4, mu: 0.1}
    from matplotlib.figure import Figure

    ax = Figure((5.2, 3.1), layout="constrained").add_subplot()
    rs.plot.stress_strength(model(2), params=example, ax=ax)
    x, y, r, f = sp.symbols("X Y R f")
    setting = [
        "One stress ", x, " acts on ", n, " independent strengths, each distributed as ", y,
        ". The stress follows one of ", k, " exponential modes: mode ", i, " has the probability ",
        p[i], " and the rate ", lam[i], ". A strength is exponential with the rate ", mu, ". With "
        "a subscript, ", r, " and ", f, " are a reliability and a density. With none, ", r,
        " is the chance that the stress stays under every strength.",
    ]  # fmt: skip
    found = [
        ax, " shows the two densities in one case. The paper's reliabilities are recomputed in ",
        tables[0], " to ", tables[-1], ", rounded to the places shown.",
    ]  # fmt: skip
    sections: Sections = {
        "Model and notation": [setting],
        "Derivation": [rs.derivation(model(k), cycles=n)],
        "Numerical results": [found, (ax, "The first row of the paper's Table 2."), *tables],
    }
    rs.report(path, "A mixed stress against repeated strengths", sections | checks)


PAPER = Paper(
    "stress-strength",
    "Swathi, Reliability of time dependent stress strength nth repair system for finite "
    "mixture model.",
    claims,
    orderings,
    cells,
    report,
)
