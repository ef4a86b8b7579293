"""What revised, cumulative and finely stratified data cost, through the service's own rounds.

    python -m tests.benchmarks.revisions [--watches 1000] [--only weeks|days]

Times are this process's CPU seconds from a file in the inbox to its last stored look.
"""

import argparse
import gc
import shutil
import tempfile
import time
from contextlib import contextmanager
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from monitor.config import load
from monitor.service import logs, pipeline
from monitor.service.queries.verification import verify
from monitor.service.runtime import serving
from monitor.service.watches import protocols
from tests.support.site import Site

METHOD = {"type": "maxsprt", "horizon": 3000, "spending": {"type": "power", "rho": 1}}
REVISED = 4
SAMPLE = 8  # weeks in a row, the last being the one named


@contextmanager
def service(site):
    """A function that takes in the inbox, and returns the time that it took."""
    with serving(load(site.path)) as runtime:
        logs.configure(runtime.config.settings.log, runtime.hide)
        runtime.pool.processes = 1
        protocols.synchronise(runtime)
        pipeline.judge_all(runtime)

        def take():
            began = time.process_time()
            for feed in runtime.config.feeds.values():
                pipeline.poller(runtime, feed).poll(once=True)
            pipeline.judge_all(runtime)
            return time.process_time() - began

        yield runtime, take


def configured(folder, events, design, **feed):
    site = Site(Path(folder))
    watch = {"product": "p", "events": events, "feed": "f", "design": design}
    site.configure(
        log={"level": "error"},
        feeds={"f": {"type": "files", "path": "inbox/*", **feed}},
        watches={"w": watch | {"methods": {"m": METHOD}}},
    )
    return site


def week_costs(folder, watches, week):
    """A plain week, a first revising one after plain ones, and one among others like it."""
    random = np.random.default_rng(1)
    rates = random.uniform(0.2, 4, watches)

    def rows(*weeks):
        return [
            {"period": period, "product": "p", "event": f"e{n}", "cases": cases, "expected": mean}
            for period in weeks
            for means in [(rates * random.uniform(0.7, 1.3, watches)).round(4)]
            for n, (cases, mean) in enumerate(zip(random.poisson(means), means, strict=True))
        ]

    def send(site, take, name, table):
        path = site.drop(f"{name}.csv", table)
        seconds = take()
        path.unlink()
        return seconds

    def copy_of(site, name):
        shutil.copytree(site.folder, f"{folder}/{name}")
        return configured(f"{folder}/{name}", events, "expected")

    events = [f"e{n}" for n in range(watches)]
    plain, first = configured(f"{folder}/plain", events, "expected"), week - SAMPLE + 1
    with service(plain) as (_, take):
        send(plain, take, 0, rows(*range(1, first - REVISED)))
    always, costs = copy_of(plain, "always"), []
    # The three take turns, so that a machine whose speed drifts slows them alike.
    with service(plain) as (_, take_plain), service(always) as (_, take_always):
        for now in range(first - REVISED, week + 1):
            revising, once = rows(*range(now - REVISED, now + 1)), copy_of(plain, now)
            with service(once) as (runtime, take_once), runtime.database.read() as connection:
                runtime.active(connection)  # as a running service has it
                costs.append(
                    (
                        send(plain, take_plain, now, rows(now)),
                        send(once, take_once, "revising", revising),
                        send(always, take_always, now, revising),
                    )
                )
            shutil.rmtree(once.folder)
    return np.mean(costs[-SAMPLE:], axis=0)


def day_costs(folder, kind, days):
    """One file a day: the time to judge them all, and the time to verify them."""
    random = np.random.default_rng(1)
    design = "expected" if kind == "running totals" else "controls"
    site = configured(folder, ["e"], design, cumulative=kind == "running totals")
    for number in range(1, days + 1):
        row = {"period": date(2021, 1, 1) + timedelta(number), "product": "p", "event": "e"}
        if kind == "running totals":
            row |= {"cases": number, "expected": number}
        else:
            ratio = round(random.lognormal(0, 0.8), 6)
            cases = random.binomial(2, 1 / (1 + ratio))
            row |= {"cases": cases, "controls": 2 - cases, "ratio": ratio}
        site.drop(f"{number:04}.csv", [row])
    with service(site) as (runtime, take):
        judged, began = take(), time.process_time()
        result = verify(runtime)
        assert (result.looks, result.differences) == (days, [])
        return judged, time.process_time() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--watches", type=int, default=1000)
    parser.add_argument("--only", choices=["weeks", "days"])
    options = parser.parse_args()
    gc.set_threshold(50_000)  # as the command does
    for week in (20, 200) if options.only != "days" else ():
        with tempfile.TemporaryDirectory() as folder:
            plain, first, always = week_costs(folder, options.watches, week)
        print(
            f"week {week}: plain {plain / options.watches * 1e6:.0f} µs a watch; revising the last "
            f"{REVISED} too, {first / plain:.2f} times that the first time, and "
            f"{always / plain:.2f} if every week does"
        )
    for kind in ("running totals", "a ratio in every row") if options.only != "weeks" else ():
        costs = []
        for days in 10, 110, 1100:  # the first warms the process up
            with tempfile.TemporaryDirectory() as folder:
                costs.append(day_costs(folder, kind, days))
        (judged, verified), growth = costs[2], np.divide(costs[2], costs[1])
        print(
            f"{kind}, 1,100 days: judged in {judged:.1f} s and verified in {verified:.1f} s, "
            f"{growth[0]:.1f} and {growth[1]:.1f} times the time of 110 days"
        )


if __name__ == "__main__":
    main()
