"""Hold every Galileo file in a folder against Storm, and count how the answers compare.

stormpy is no dependency of relsym. Install it for another Python, and name that with --python.
"""

import argparse
import json
import math
import subprocess
import sys
import time
import warnings
from collections import Counter
from pathlib import Path

import relsym as rs
from relsym.caching import clear_caches

FEW_STATES, TARGET = 10_000, 0.9

RELATIVE, ABSOLUTE = 1e-6, 1e-15
"""Storm's stated precision, and what it loses where it takes a module's chance from 1."""

REASONS = ["inspection", "overlap", "has phases", "their order", "past the limit"]


def by_storm(python, path, mission, seconds):
    """All that it found in time: its value, its seconds and its states, or why it refused."""
    command = [python, Path(__file__).with_name("storm.py"), path, str(mission)]
    try:
        printed = subprocess.run(command, capture_output=True, timeout=seconds, check=False).stdout
    except subprocess.TimeoutExpired as error:
        printed = error.stdout or b""
    lines = [json.loads(line) for line in printed.splitlines() if line.startswith(b'{"')]
    return {key: value for line in lines for key, value in line.items()}


def by_relsym(path, mission):
    """The probability, or else the reason for a refusal; and the seconds of CPU."""
    clear_caches()
    start = time.process_time()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rs.FileWarning)
            found = rs.read(path).probability(mission)
    except rs.RelsymError as error:
        found = next((reason for reason in REASONS if reason in str(error)), str(error))
    return found, time.process_time() - start


def verdict(found, storm):
    peer = "refuses" if "refused" in storm else "answers" if "value" in storm else "is stopped"
    if isinstance(found, str):
        return f"refused ({found}); Storm {peer}"
    if "value" not in storm:
        return f"solved; Storm {peer}"
    agree = math.isclose(found, storm["value"], rel_tol=RELATIVE, abs_tol=ABSOLUTE)
    return "agrees" if agree else "DIFFERENT"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--python", default=sys.executable, help="one that has stormpy")
    parser.add_argument("--time", type=float, default=1.0, help="the mission time")
    parser.add_argument("--seconds", type=float, default=20.0, help="for Storm, on each file")
    given = parser.parse_args()
    if subprocess.run([given.python, "-c", "import stormpy"], check=False).returncode:
        parser.error(f"{given.python} has no stormpy")
    if not (paths := sorted(given.folder.rglob("*.dft"))):
        parser.error(f"{given.folder} has no .dft file")
    _ = rs.read  # loads the readers, before any clock starts
    verdicts, small, seconds = Counter(), Counter(), Counter()
    for path in paths:
        found, own = by_relsym(path, given.time)
        storm = by_storm(given.python, path, given.time, given.seconds)
        verdicts[said := verdict(found, storm)] += 1
        if storm.get("states", FEW_STATES) < FEW_STATES:
            small[said == "agrees"] += 1
        if said == "agrees":
            seconds.update(relsym=own, storm=storm["seconds"])
        print(f"{path.name:28} {own:6.2f} s {storm.get('states', ''):>8}  {said}", flush=True)
    print()
    for said, count in verdicts.most_common():
        print(f"{count:4}  {said}")
    print(f"Solved {small[True]} of the {small.total()} with under {FEW_STATES:,} states in Storm.")
    print(f"Where both agree: relsym {seconds['relsym']:.1f} s, Storm {seconds['storm']:.1f} s.")
    return int(verdicts["DIFFERENT"] > 0 or small[True] < TARGET * small.total())


if __name__ == "__main__":
    sys.exit(main())
