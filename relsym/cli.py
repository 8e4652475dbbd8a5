"""The command ``relsym``: a fault tree's probability, uncertainty, importances and cut sets.

A front end to ``FaultTree`` by argparse. A thread shows the progress of a long run on stderr.
"""

from __future__ import annotations

import io
import os
import sys
import threading
import warnings
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

import relsym
from relsym.errors import FileWarning, InputError, RelsymError
from relsym.numeric.samples import DEFAULT_SAMPLES

_PROGRESS_DELAY, _TICK = 3.0, 0.5
"""The seconds before progress is shown, and between its updates."""

_KINDS = "birnbaum, criticality, fussell_vesely, raw, rrw, improvement_potential, structural"
_OPTIONS = {
    "the mission time t is needed": "--time is needed",
    "the mission time t": "--time",
    "with top=": "with --top",
    "time_unit=": "--time-unit",
    "time_unit": "--time-unit",
    "samples=": "--samples ",
    "samples must": "--samples must",
    "rng must be a seed that is not negative, or a NumPy generator": "--seed must be 0 or more",
    "max_order": "--max-order",
    "higher cutoff": "higher --cutoff",
    "by subs() or params=": "by --set NAME=VALUE",
}
"""The library's messages name arguments, and the command's name options."""

_POINT_ESTIMATE = (
    "this is a point estimate, with each random deviate at its mean; --uncertainty draws them"
)
_NO_DEVIATES = "the top event depends on no random deviate, so all the draws are equal"


class _ArgumentParser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"relsym: {message}; see relsym --help\n")


def _parser() -> ArgumentParser:
    parser = _ArgumentParser(
        prog="relsym",
        description="Print the exact probability of the top event of a fault tree.",
        epilog="example: relsym plant.xml --time 8760 --importances --cut-sets --max-order 2",
    )
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="Open-PSA XML or Galileo; several are one model")
    add("-t", "--time", type=float, help="the mission time, if any event depends on it")
    add("--time-unit", metavar="UNIT", help="its unit, such as hours; the file's are converted")
    add("--top", metavar="NAME", help="the top event, if it is not the only gate that none uses")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="a symbol or an event")
    add("-u", "--uncertainty", action="store_true", help="draw the file's random deviates")
    add("--samples", type=int, metavar="N", help=f"so many times; by default {DEFAULT_SAMPLES}")
    add("--seed", type=int, metavar="N", help="with this seed; by default 0")
    add("-i", "--importances", action="store_true", help="rank the basic events")
    add("--kind", help=f"the measure of importance; the first is the default: {_KINDS}")
    add("-n", "--count", action="store_true", help="count the minimal cut sets")
    add("-c", "--cut-sets", action="store_true", help="list them, the most likely first")
    add("--max-order", type=int, metavar="N", help="list only those of at most N events")
    add("--cutoff", type=float, metavar="P", help="list only those of probability P or more")
    add("--csv", action="store_true", help="print one CSV table, at full precision")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_intermixed_args(arguments)
    try:
        read = relsym.read  # Loads the readers, before the clock of the progress starts.
        with warnings.catch_warnings(record=True) as caught, _progress() as doing:
            warnings.simplefilter("always", FileWarning)
            text, note = _answer(read, options, doing)
    except RelsymError as error:
        message = str(error)
        for argument, option in _OPTIONS.items():
            message = message.replace(argument, option)
        print("relsym:", *message.splitlines(), file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    for warning in caught:
        print(f"relsym: warning: {warning.message}", file=sys.stderr)
    if note:
        print(f"relsym: note: {note}", file=sys.stderr)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8" if options.csv else None, errors="backslashreplace")
    try:
        print(text, end="", flush=True)
    except BrokenPipeError:
        # The reader has seen enough. Python would report the same again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


def _answer(
    read: Callable[..., Any], options: Namespace, doing: Callable[[str], None]
) -> tuple[str, str]:
    """What to print, and what to say of the random deviates."""
    doing("reading")
    tree, time = read(*options.files, top=options.top, time_unit=options.time_unit), options.time
    params = _values(options.set)
    doing("computing the probability")
    asked: dict[str, Any] = {"probability": tree.probability(time, params=params)}
    is_random = tree._has_deviates(params)
    note = _POINT_ESTIMATE if is_random else ""
    if options.uncertainty or options.samples is not None or options.seed is not None:
        doing("drawing the deviates")
        samples = DEFAULT_SAMPLES if options.samples is None else options.samples
        sample = tree.uncertainty(time, samples=samples, rng=options.seed or 0, params=params)
        asked["uncertainty"] = sample
        note = (sample._remark if options.csv else "") if is_random else _NO_DEVIATES
    if options.importances or options.kind:
        doing("computing importances")
        asked["importances"] = tree.importances(time, options.kind or "birnbaum", params=params)
    if options.count:
        doing("counting cut sets")
        asked["count"] = tree.count_cut_sets()
    if options.cut_sets or options.max_order is not None or options.cutoff is not None:
        doing("listing cut sets")
        asked["cut_sets"] = tree.cut_sets(options.max_order, options.cutoff, t=time, params=params)
    return str(tree._summary(time, options.csv, **asked)), note


def _values(settings: Sequence[str]) -> dict[str, float]:
    values = {}
    for setting in settings:
        name, _, value = setting.rpartition("=")
        try:
            values[name] = float(value)
        except ValueError:
            raise InputError(f"--set needs NAME=NUMBER, not {setting!r}") from None
    return values


@contextmanager
def _progress() -> Iterator[Callable[[str], None]]:
    """Shows the current stage and the time elapsed, once the run takes long."""
    from tqdm import tqdm

    done, stages = threading.Event(), ["starting"]

    def show() -> None:
        if not done.wait(_PROGRESS_DELAY) and sys.stderr.isatty():
            with tqdm(bar_format="relsym: {desc} [{elapsed}]", desc=stages[-1], leave=False) as bar:
                while not done.wait(_TICK):
                    bar.set_description_str(stages[-1])
        # A log gets one line for each stage.
        printed = None
        while not done.wait(_TICK):
            if printed != (printed := stages[-1]):
                print(f"relsym: {printed} ...", file=sys.stderr, flush=True)

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        yield stages.append
    finally:
        done.set()
        thread.join()
