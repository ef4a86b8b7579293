"""Time and validate scans, on the 17 years of VAERS in ../shared and at the size of FAERS.

    python -m tests.benchmarks.scans speed|backtest|null|planted [--runs N]
    python -m tests.benchmarks.scans files|service --folder KEPT

The last two take the FAERS-shaped quarters that `tests.benchmarks.faers --folder KEPT` has left:
`aemonitor scan` on all the files, and the service on a copy of the store and three more quarters.
"""

import argparse
import csv
import io
import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import zipfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from pathlib import Path
from statistics import median

import numpy as np

import monitor
from monitor.config import load
from monitor.config.loading import LogSettings
from monitor.service import logs, pipeline
from monitor.service.process import upkeep
from monitor.service.runtime import serving
from monitor.store import scans
from tests.benchmarks import faers
from tests.support import scanning
from tests.support.site import Site

RISKS = 30


def timed(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def peak(who):
    return f"peak {resource.getrusage(who).ru_maxrss / 1024:,.0f} MB"


def files(options):
    words = [sys.executable, "-m", "monitor", "scan", options.folder / "inbox", "--top", "4"]
    took = timed(lambda: subprocess.run(words, check=True))
    print(f"{took:.0f} s, {peak(resource.RUSAGE_CHILDREN)}")


def service(options):
    def scan():
        pipeline.judge_all(runtime)
        while pipeline.scan(runtime):
            pipeline.judge_all(runtime)

    quarters = len(list((options.folder / "inbox").glob("DEMO*")))
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1) as writer:
        site = Site(Path(folder))
        feed = {"type": "files", "format": "faers", "path": "inbox/*"}
        site.configure(
            feeds={"faers": feed},
            watches={},
            scans={"all": {"feed": "faers", "period": options.period}},
        )
        writer.submit(shutil.copy, options.folder / "aemonitor.db", folder).result()
        with serving(load(site.path)) as runtime:
            logs.configure(LogSettings(level="error"))
            upkeep.follow_config(runtime)
            print(f"the first round: {timed(scan):.0f} s, {peak(resource.RUSAGE_SELF)}", flush=True)
            for quarter in range(quarters, quarters + 3):
                writer.submit(faers.write_quarter, site.folder / "inbox", quarter, 400_000).result()
                os.sync()
                with closing(pipeline.poller(runtime, runtime.config.feeds["faers"])) as poller:
                    storing = timed(lambda: poller.poll(once=True))
                times = f"storing {storing:.1f} s, scanning {timed(scan):.1f} s"
                print(f"{times}, {peak(resource.RUSAGE_SELF)}", flush=True)
            with runtime.database.read() as connection:
                print(scans.scope(connection, max(runtime.active(connection).scans)))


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
    jobs = {job.__name__: job for job in (speed, backtest, null, planted, files, service)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("job", choices=jobs)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--period", default="quarter", help="That of the service's scan.")
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--shared", type=Path, default=Path("../shared"))
    chosen = parser.parse_args()
    chosen.files = sorted((chosen.shared / "data" / "vaers" / "1990-2006").glob("*.zip"))
    jobs[chosen.job](chosen)
