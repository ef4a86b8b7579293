"""Time and validate a scan on the 17 years of VAERS in ../shared.

    python -m tests.benchmarks.scans speed|backtest|null|planted [--runs N]

`tests.benchmarks.faers --scan` times scans at the size of FAERS.
"""

import argparse
import csv
import io
import json
import subprocess
import sys
import time
import zipfile
from collections import Counter
from pathlib import Path
from statistics import median

import numpy as np

import monitor
from tests.support import scanning

RISKS = 30


def speed(options):
    def only_reading():
        for path in options.files:
            with zipfile.ZipFile(path) as archive:
                for name in archive.namelist():
                    for _ in csv.reader(
                        io.TextIOWrapper(archive.open(name), "latin-1", newline="")
                    ):
                        pass

    def scan():
        words = [sys.executable, "-m", "monitor", "scan", *options.files]
        subprocess.run(words, stdout=subprocess.DEVNULL, check=True)

    def timed(work):
        began = time.perf_counter()
        work()
        return time.perf_counter() - began

    plain, took = map(
        median, zip(*[(timed(only_reading), timed(scan)) for _ in range(5)], strict=True)
    )
    print(f"{took:.1f} s, {took / plain:.2f} times zipfile and csv's {plain:.2f} s (medians of 5)")


def backtest(options):
    reference = json.loads((options.shared / "reference" / "backtest.json").read_text())
    found = monitor.scan(options.files, definitions=reference["events"])
    by_pair = {(one.product, one.event): one for one in found}
    for pair in reference["pairs"]:
        own = by_pair.get((pair["product"], pair["event"]))
        months = [pair["first_month"].get(rule, ["-"])[0] for rule in ("prr", "ic025", "eb05")]
        ours = (own.cases, own.signal_period or own.status, own.explained_by) if own else ()
        print(pair["truth"], pair["product"], pair["event"], *months, *ours, sep=" | ")


def _ways(block, rng):
    yield "at once", scanning.at_once(block)
    yield "with follow-ups", scanning.with_follow_ups(block, rng)


def null(options):
    block, alarms = scanning.vaers(options.files), Counter()
    for seed in range(options.runs):
        rng = np.random.default_rng(seed)
        alarms.update(
            {way: bool(one.signals) for way, one in _ways(scanning.shuffled(block, rng), rng)}
        )
    print(f"Of {options.runs} runs, those with any signal: {dict(alarms)}")


def planted(options):
    block = scanning.vaers(options.files)
    for ratio in 2, 3, 10:
        totals = {}
        for seed in range(options.runs):
            rng = np.random.default_rng([ratio, seed])
            data, truth = scanning.planted(scanning.shuffled(block, rng), rng, RISKS, ratio)
            for way, outcome in _ways(data, rng):
                own = scanning.judged(outcome.pairs(), truth)
                unmarked = own["true"] - own["true, but marked"] + own["false"]
                own["false share"] = own["false"] / max(unmarked, 1) / options.runs
                totals.setdefault(way, Counter()).update(own | {"planted": len(truth)})
        for way, counts in totals.items():
            print(f"ratio {ratio}, {way}: {dict(counts)}", flush=True)


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (speed, backtest, null, planted)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("job", choices=jobs)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--shared", type=Path, default=Path("../shared"))
    chosen = parser.parse_args()
    chosen.files = sorted((chosen.shared / "data" / "vaers" / "1990-2006").glob("*.zip"))
    jobs[chosen.job](chosen)
