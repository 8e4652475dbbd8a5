"""Time relsym beside each peer, and check that their answers agree.

``python -m benchmarks [words]`` runs the cases whose names hold the words; ``closed forms``,
``lambdify`` and ``scaling`` are three.
"""

import gc
import multiprocessing
import sys
import time
import tracemalloc
import warnings

import numpy as np
import sympy as sp

from benchmarks import closing, evaluation, fitting, models, repair
from benchmarks.cases import CASES
from relsym.caching import clear_caches


def once(case, index):
    """The time of one run from empty caches, and its answer."""
    way = CASES[case][index]
    clear_caches()
    sp.core.cache.clear_cache()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore" if index else "error")
        system = way.prepare()
        gc.collect()
        start = time.perf_counter()
        answer = way.work(system)
        return time.perf_counter() - start, answer


def once_or_stopped(case, index):
    """As ``once``; a peer that has to be stopped has no answer."""
    patience = CASES[case][index].patience
    if patience is None:
        return once(case, index)
    with multiprocessing.Pool(1) as pool:
        try:
            return pool.apply_async(once, (case, index)).get(patience)
        except multiprocessing.TimeoutError:
            return patience, None


def timed(case):
    """For each way, the least time of up to 40 runs or 8 seconds, and the answer.

    The ways take turns, so that a slow spell of the machine falls on all alike. A peer that is not
    installed has no entry.
    """
    runs = {index: [] for index in range(len(CASES[case]))}
    for _ in range(40):
        for index, done in list(runs.items()):
            if sum(took for took, _ in done) < 8:
                try:
                    done.append(once_or_stopped(case, index))
                except ImportError:
                    del runs[index]
    return {index: min(done, key=lambda run: run[0]) for index, done in runs.items()}


def numbers(answer):
    """An answer as an array; a formula by its value at one point."""
    if isinstance(answer, sp.Expr):
        point = {s: sp.Rational(sum(map(ord, s.name)) % 97 + 1, 50) for s in answer.free_symbols}
        answer = answer.xreplace(point).evalf(30)
    return np.asarray(answer, dtype=float)


def compare(case):
    """Print a row for each peer, and return whether all answers agree."""
    results = timed(case)
    ours, answer = results[0]
    agreed = True
    for index, way in enumerate(CASES[case][1:], 1):
        if index not in results:
            print(
                f'| {case} | {ours * 1e3:.1f} | {way.name} | not installed: see the "bench" extra |'
            )
            continue
        theirs, other = results[index]
        same = other is None or np.allclose(numbers(answer), numbers(other), 1e-7, 1e-12, True)
        agreed &= same
        verdict = "DISAGREE" if not same else "met" if theirs / ours >= way.target else "missed"
        peer = way.name + (", stopped" if other is None else "")
        ratio = f"{theirs / ours:.{2 if theirs < 10 * ours else 0}f}"
        row = (
            case,
            f"{ours * 1e3:.1f}",
            peer,
            f"{theirs * 1e3:,.0f}",
            ratio,
            f"{way.target:.3g}",
            verdict,
        )
        print(f"| {' | '.join(row)} |", flush=True)
    return agreed


def scaling():
    print("\n| system | times | build, s | sf, s | peak memory of sf, MB |\n|---|--:|--:|--:|--:|")
    for stages, count in ((100, 10**5), (1000, 10**5), (100, 10**6)):
        clear_caches()
        times = np.linspace(1, 2000, count)
        start = time.perf_counter()
        system = models.triples(stages)
        built = time.perf_counter()
        system.sf(times)
        done = time.perf_counter()
        clear_caches()
        tracemalloc.start()
        system.sf(times)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        seconds = f"{built - start:.2f} | {done - built:.2f}"
        print(f"| triples-{stages} | {count:,} | {seconds} | {peak:.0f} |")


def main():
    words = " ".join(sys.argv[1:])
    print(
        "| work | relsym, ms | peer | peer, ms | ratio | target | |\n|---|--:|---|--:|--:|--:|---|"
    )
    agreed = [compare(case) for case in CASES if words in case]
    if words in "closed forms":
        agreed.append(closing.compare())
    if words in "lambdify":
        agreed.append(evaluation.compare())
    if words in "a large chain with repair":
        agreed.append(repair.large_chain())
    if words in "the maxima of fits":
        agreed.append(fitting.compare())
    if words in "scaling":
        scaling()
    return int(not all(agreed))


if __name__ == "__main__":
    sys.exit(main())
