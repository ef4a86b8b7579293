"""Time plans and looks beside an installed copy of the R package Sequential.

    R_LIBS=FOLDER python tests/benchmarks/sequential.py [--only TEXT] [--without-r]

Inputs are odd, because Sequential answers round ones from stored tables. Every cache of ours is
emptied before each run. Ratios are of CPU time, and neither side's start-up is counted. The exit
status is 1 if a target is missed.
"""

import argparse
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle threads would count as CPU time

import monitor
from monitor.designs import Controls, Expected, Historical
from monitor.methods import MaxSprt
from monitor.records.types import CountRow

SLOW_SECONDS, TARGET, HEADLINE_TARGET, MOST_GROWTH = 0.3, 100, 3000, 40
RULE = {"alpha": 0.04, "min_events": 3}
R_RULE = "alpha=0.04, M=3"
DESIGNS = {
    "Poisson": ({"design": "expected"}, "Poisson", "SampleSize", ""),
    "binomial": ({"design": "controls", "ratio": 1.7}, "Binomial", "N", ", z=1.7"),
    "conditional": ({"design": "historical", "history_cases": 37}, "CondPoisson", "K", ", cc=37"),
}


class Case(NamedTuple):
    name: str
    ours: Callable[[], float]
    r_call: str
    r_answer: str = "result[[1]]"
    r_setup: str = "NULL"
    target: int = TARGET


def critical_value(model, horizon, group=None, target=TARGET):
    design, suffix, size, extra = DESIGNS[model]
    name, looks = f"{model} critical value, horizon {horizon}", {}
    if group:
        looks = {"looks": round(horizon / group)}
        name += f", {looks['looks']} looks"
        extra += f", GroupSizes=rep({group}, {looks['looks']})"
    run = partial(monitor.plan, "maxsprt", horizon=horizon, rr=(), **design, **RULE, **looks)
    call = f"CV.{suffix}({size}={horizon}, {R_RULE}{extra})"
    answer = "result[[2]]" if model == "conditional" else "result[[1]]"
    return Case(name, lambda: run().critical_value, call, answer, target=target)


def performance(model, horizon):
    design, suffix, size, extra = DESIGNS[model]
    settings = {"horizon": horizon, "critical_value": 3.7, "min_events": 3, "rr": 1.3, **design}
    return Case(
        f"{model} performance, horizon {horizon}",
        lambda: monitor.plan("maxsprt", **settings).performance[0].power,
        f"Performance.{suffix}({size}={horizon}, cv=3.7, M=3, RR=1.3{extra})",
    )


def sample_size(model, rr, exact=True):
    design, suffix, _, extra = DESIGNS[model]
    name = f"{model} sample size, rr {rr}"
    if model == "conditional":
        design, extra = {**design, "history_cases": 137}, ", cc=137"
        extra += ", NegBinApprox=FALSE" if exact else ""
        name += "" if exact else " (R approximates)"
    run = partial(monitor.plan, "maxsprt", rr=rr, power=0.85, **design, **RULE)
    call = f"SampleSize.{suffix}(RR={rr}, power=0.85, {R_RULE}{extra})"
    return Case(name, lambda: run().horizon, call, "result[3]")


def second_look(model, design, horizon, rows, r_rows, r_extra=""):
    """The second look of an analysis with power spending. The first is set up, untimed."""
    _, suffix, size, _ = DESIGNS[model]
    rule = MaxSprt(horizon=horizon, spending={"type": "power", "rho": 1.5}, **RULE)
    first, second = (CountRow("", "", None, "", **row) for row in rows)
    totals = design.add(None, "1", [first])
    _, state = rule.step(design, None, totals)

    def ours():
        now = design.add(totals, "2", [second])
        monitor.methods.estimate(design, now)
        return rule.step(design, state, now)[0].cases_to_signal

    setup = (
        f'AnalyzeSetUp.{suffix}("a", {size}={horizon}, {R_RULE}, AlphaSpendType="power-type", '
        f'rho=1.5, address=folder{r_extra}); Analyze.{suffix}("a", 1, {r_rows[0]})'
    )
    call = f'Analyze.{suffix}("a", 2, {r_rows[1]})'
    return Case(f"{model} look, horizon {horizon}", ours, call, "as.numeric(result$CV[2])", setup)


def cases():
    return [
        *(critical_value("Poisson", horizon) for horizon in (23.3, 33.3, 111.1)),
        critical_value("Poisson", 333.3, target=HEADLINE_TARGET),
        *(critical_value("Poisson", horizon, 3.5) for horizon in (31.5, 52.5)),
        *(critical_value("binomial", horizon) for horizon in (107, 213)),
        critical_value("binomial", 143, 13),
        *(critical_value("conditional", horizon) for horizon in (8, 13)),
        *(performance("Poisson", horizon) for horizon in (47.7, 111.1)),
        *(performance("binomial", horizon) for horizon in (293, 613)),
        performance("conditional", 23),
        *(sample_size("Poisson", rr) for rr in (3.7, 1.7)),
        *(sample_size("binomial", rr) for rr in (3.3, 1.7)),
        sample_size("conditional", 3.7),
        sample_size("conditional", 1.7, exact=False),
        second_look(
            "Poisson",
            Expected(),
            333.3,
            [{"cases": 72, "expected": 71.3}, {"cases": 75, "expected": 73.7}],
            ["mu0=71.3, events=72", "mu0=73.7, events=75"],
        ),
        second_look(
            "binomial",
            Controls(ratio=1.7),
            2113,
            [{"cases": 171, "controls": 293}, {"cases": 193, "controls": 318}],
            ["z=1.7, cases=171, controls=293", "z=1.7, cases=193, controls=318"],
            ", zp=1.7",
        ),
        second_look(
            "conditional",
            Historical(history_cases=37, history_person_time=1),
            53,
            [{"cases": 11, "person_time": 0.31}, {"cases": 13, "person_time": 0.33}],
            ["events=11, PersonTimeRatio=0.31", "events=13, PersonTimeRatio=0.33"],
            ", cc=37",
        ),
    ]


def time_ours(run):
    """The median wall and CPU seconds of at least five runs, and the answer."""
    modules = [module for name, module in sys.modules.items() if name.startswith("monitor.")]
    caches = [item for m in modules for item in vars(m).values() if hasattr(item, "cache_clear")]
    walls, cpus = [], []
    while len(cpus) < 5 or sum(cpus) < 0.25:
        for cache in caches:
            cache.cache_clear()
        wall, cpu = time.perf_counter(), time.process_time()
        answer = run()
        walls.append(time.perf_counter() - wall)
        cpus.append(time.process_time() - cpu)
    return median(walls), median(cpus), answer


def time_r(case):
    """Sequential's wall and CPU seconds and its answer, or else its error."""
    script = Path(__file__).with_suffix(".R")
    command = ["Rscript", script, case.r_setup, case.r_call, case.r_answer]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        return " ".join(done.stderr.partition("Calls:")[0].split())[-60:]
    return tuple(map(float, done.stdout.splitlines()[-1].split()))


def sequential_version():
    if not shutil.which("Rscript"):
        return None
    command = ["Rscript", "-e", 'cat(format(packageVersion("Sequential")))']
    return subprocess.run(command, capture_output=True, text=True).stdout or None


def side_by_side(chosen, with_r):
    print(f"{'':48} {'wall ms':>8} {'CPU ms':>8} {'answer':>9}", end="")
    print(f" {'R wall s':>9} {'R CPU s':>8} {'R answer':>9} {'ratio':>7}" if with_r else "")
    met = True
    for case in chosen:
        wall, cpu, answer = time_ours(case.ours)
        line = f"{case.name:48} {1000 * wall:8.2f} {1000 * cpu:8.2f} {answer:9.7g}"
        theirs = time_r(case) if with_r else None
        if isinstance(theirs, str):
            line += f"  Sequential failed: {theirs}"
        elif theirs:
            ratio = theirs[1] / cpu
            line += f" {theirs[0]:9.2f} {theirs[1]:8.2f} {theirs[2]:9.7g} {ratio:7.0f}"
            if theirs[1] >= SLOW_SECONDS and ratio < case.target:
                line, met = f"{line}  MISSES {case.target}", False
        print(line, flush=True)
    return met


def growth():
    met = True
    for model in ("Poisson", "binomial"):
        times = [
            time_ours(critical_value(model, horizon).ours)[1] for horizon in (101, 1010, 10100)
        ]
        steps = [later / earlier for earlier, later in pairwise(times)]
        shown = ", ".join(f"{1000 * seconds:.1f}" for seconds in times)
        verdict = "" if max(steps) <= MOST_GROWTH else f"  MISSES {MOST_GROWTH}"
        print(
            f"{model} critical value at horizons 101, 1,010 and 10,100: {shown} ms of CPU", end=""
        )
        print(f" ({steps[0]:.1f} and {steps[1]:.1f} times){verdict}")
        met = met and not verdict
    return met


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", default="", help="run the cases whose name has this text")
    parser.add_argument("--without-r", action="store_true", help="time aemonitor alone")
    options = parser.parse_args()
    version = None if options.without_r else sequential_version()
    if version:
        print(f"Beside Sequential {version}.")
    elif not options.without_r:
        print("No installed Sequential was found (see R_LIBS), so nothing is compared with it.")
    met = side_by_side([case for case in cases() if options.only in case.name], bool(version))
    return 0 if (options.only or growth()) and met else 1


if __name__ == "__main__":
    sys.exit(main())
