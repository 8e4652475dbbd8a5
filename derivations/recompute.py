"""Recompute every printed cell from the definitions, and compare with the stored column.

This is the independent check on relsym, so it imports neither relsym, SymPy nor the rest of
``derivations``. Only densities are written down. All else is quadrature and bracketing.
"""

import argparse
import csv
import math
import sys
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import roots_laguerre

Row = dict[str, str]
Curve = Callable[[float], float]

DATA = Path(__file__).parent / "data"
TOLERANCE = 1e-8
"""The largest relative difference allowed. The stored values have ten figures."""
SMALLEST_FACTOR = 1e-12
"""A target that this factor does not reach is taken to have no factor."""
_LAGUERRE = [(float(x), float(w) * math.exp(x)) for x, w in zip(*roots_laguerre(2), strict=True)]


def integral(f: Curve, end: float = math.inf) -> float:
    return float(quad(f, 0, end, epsabs=1e-13, epsrel=1e-11, limit=200)[0])


def root(f: Curve, low: float, high: float) -> float:
    return float(brentq(f, low, high, xtol=1e-300, rtol=1e-12))


@cache
def mean(sf: Curve) -> float:
    return integral(sf)


@cache
def isf(sf: Curve, level: float) -> float:
    end = 1.0
    while sf(end) > level:
        end *= 2
    return root(lambda t: sf(t) - level, 0, end)


def factor(gain: Curve) -> float:
    """The root in (0, 1] of a decreasing function, or NaN."""
    low = high = 1.0
    while gain(low) < 0:
        if low < SMALLEST_FACTOR:
            return math.nan
        low, high = low / 4, low
    return root(gain, low, high) if gain(high) <= 0 else math.nan


class Life(NamedTuple):
    pdf: Curve
    sf: Curve


def from_density(pdf: Curve, rate: float) -> Life:
    """Integrate the tail by Gauss-Laguerre, which is exact up to a cubic times exp(-rate t)."""
    return Life(pdf, lambda t: sum(w * pdf(t + x / rate) for x, w in _LAGUERRE) / rate)


def exponential(rate: float, delay: float = 0) -> Life:
    """A delay is taken as its paper prints it: the formula holds from t = 0, so R(0) > 1."""
    return from_density(lambda t: rate * math.exp(-rate * (t - delay)), rate)


def lindley(theta: float, alpha: float = 0.1, beta: float = 0.2) -> Life:
    height = theta**2 / (alpha * theta + beta)
    return from_density(lambda t: height * (alpha + beta * t) * math.exp(-theta * t), theta)


def mixture(weights: Sequence[float], modes: Sequence[Life]) -> Life:
    pairs = list(zip(weights, modes, strict=True))
    return Life(
        lambda t: sum(w * mode.pdf(t) for w, mode in pairs),
        lambda t: sum(w * mode.sf(t) for w, mode in pairs),
    )


def series(a: Life, b: Life) -> Life:
    return Life(lambda t: a.pdf(t) * b.sf(t) + a.sf(t) * b.pdf(t), lambda t: a.sf(t) * b.sf(t))


def either(a: float, b: float) -> float:
    return a + b - a * b


def standby(first: Life, spare: Life, switch_sf: Curve = lambda _: 1) -> Curve:
    """The first unit outlasts t, or it fails at x, the switch is alive and the spare lasts t - x.

    With the spare's R(0), which is 1 but in the delay paper, this is the tail integral of the
    convolved densities.
    """

    def sf(t: float) -> float:
        taken_over = integral(lambda x: first.pdf(x) * switch_sf(x) * spare.sf(t - x), t)
        return first.sf(t) * spare.sf(0) + taken_over

    return cache(sf)


def designs(unit: Life, imperfect: Curve) -> dict[str, Curve]:
    return {
        "original": unit.sf,
        "hot": lambda t: either(unit.sf(t), unit.sf(t)),
        "imperfect": imperfect,
        "cold": standby(unit, unit),
    }


def cell(row: Row, better: Curve, reduced: Callable[[float], Curve], scale: float) -> float:
    """``better`` is the row's design, and ``reduced`` gives its reduced system for a factor."""
    if row["quantity"] == "mttf":
        return mean(better)
    if row["quantity"] == "mref":
        return factor(cache(lambda rho: integral(reduced(rho)) - mean(better)))
    level = float(row["level"])
    time = isf(better, level)
    if row["quantity"] == "fractile":
        return scale * time
    return factor(lambda rho: reduced(rho)(time) - level)


def mixture_paper(
    weights: Sequence[float], rates: Sequence[float], delays: Sequence[float], switch_rate: float
) -> Callable[[Row], float]:
    """The whole unit is duplicated. Its failure or the switch's brings in the spare."""

    def unit(chosen: Sequence[str] = (), rho: float = 1) -> Life:
        scaled = [rho * r if str(n) in chosen else r for n, r in enumerate(rates, 1)]
        return mixture(weights, list(map(exponential, scaled, delays)))

    better = designs(unit(), standby(series(unit(), exponential(switch_rate)), unit()))
    return lambda row: cell(
        row, better[row["method"]], lambda rho: unit(row["reduced"].split(), rho).sf, sum(rates)
    )


def lindley_paper(theta: float, nu: float) -> Callable[[Row], float]:
    """One unit in parallel with a series of two. The switch must be alive at the changeover."""
    unit = lindley(theta)
    units = designs(unit, standby(unit, unit, lindley(nu).sf))

    def system(counts: str, changed: Curve) -> Curve:
        j, k = map(int, (counts or "0 0").split())

        def sf(t: float) -> float:
            new, old = changed(t), unit.sf(t)
            return either(new**j * old ** (1 - j), new**k * old ** (2 - k))

        return sf

    better = cache(system)
    return lambda row: cell(
        row,
        better(row["duplicated"], units[row["method"]]),
        lambda rho: system(row["reduced"], lindley(rho * theta).sf),
        3 * theta,
    )


def stress_strength(row: Row) -> float:
    """One stress is below each of n independent strengths."""
    weights, rates = (list(map(float, row[key].split())) for key in ("weights", "stress_rates"))
    stress = mixture(weights, list(map(exponential, rates)))
    strength, cycles = exponential(float(row["strength_rate"])), int(row["cycles"])
    return integral(lambda x: stress.pdf(x) * strength.sf(x) ** cycles)


PAPERS: dict[str, Callable[[Row], float]] = {
    "mixture-2011": mixture_paper((0.4, 0.35, 0.25), (0.09, 0.07, 0.08), (0, 0, 0), 0.04),
    "delay-2014": mixture_paper((0.35, 0.25, 0.4), (0.07, 0.08, 0.09), (0, 0.03, 0.06), 0.03),
    "lindley-2024": lindley_paper(theta=0.7, nu=0.3),
    "stress-strength": stress_strength,
}


def difference(stored: str, value: float) -> float:
    """The relative difference, which is infinite if only one of the two is a number."""
    number = math.nan if stored == "NA" else float(stored)
    if math.isnan(number) or math.isnan(value):
        return 0 if stored == "NA" and math.isnan(value) else math.inf
    return abs(number / value - 1)


def recompute(key: str, out: Path | None) -> bool:
    """Print how a paper's stored column compares, and say whether it is within the tolerance."""
    with (DATA / f"{key}.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    values = list(map(PAPERS[key], rows))
    errors = [difference(row["recomputed"], x) for row, x in zip(rows, values, strict=True)]
    print(f"{key}: {len(rows)} cells, largest relative difference {max(errors):.1e}", flush=True)
    for line, (row, value, error) in enumerate(zip(rows, values, errors, strict=True), 2):
        text = "NA" if math.isnan(value) else f"{value:.10g}"
        if error > TOLERANCE:
            print(f"  line {line}: stored {row['recomputed']}, recomputed {text}")
        row["recomputed"] = text
    if out:
        with (out / f"{key}.csv").open("w", encoding="utf-8", newline="") as file:
            writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)
    return max(errors) <= TOLERANCE


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m derivations.recompute", description=__doc__)
    parser.add_argument(
        "papers", nargs="*", metavar="paper", help=f"any of {', '.join(PAPERS)}; all by default"
    )
    parser.add_argument(
        "--out", type=Path, metavar="FOLDER", help="write regenerated copies of the CSV files there"
    )
    options = parser.parse_args(arguments)
    keys = [name.replace("_", "-") for name in options.papers] or list(PAPERS)
    if unknown := [key for key in keys if key not in PAPERS]:
        parser.error(f"unknown paper {unknown[0]!r}; choose from {', '.join(PAPERS)}")
    if options.out:
        try:
            options.out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            parser.error(f"cannot make the folder {options.out}: {error.strerror}")
    failed = [key for key in keys if not recompute(key, options.out)]
    print(f"{'NOT every' if failed else 'Every'} cell is within {TOLERANCE:g} of its stored value.")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
