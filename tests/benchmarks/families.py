"""Whether families keep their promises, and at what cost in power.

python -m tests.benchmarks.families [RUNS]
"""

import sys
import tempfile
from pathlib import Path

from tests.support.portfolio import ALPHA, simulate, with_error

WEEKS, WEEKLY, RR = 52, 0.5, 2.0
SCENARIOS = {
    "1,000 null and 50 raised pairs": {"null": 1000, "raised": 50},
    "the same, with 30% of cases common to all": {"null": 1000, "raised": 50, "overlap": 0.3},
    "1,050 null pairs": {"null": 1050, "raised": 0},
}


def shown(values):
    return "{:.4f} ± {:.4f}".format(*with_error(values))


def main(runs):
    print(f"{runs:,} runs of {WEEKS} weekly looks; {WEEKS * WEEKLY:g} cases expected for a pair;")
    print(f"raised pairs have a relative risk of {RR:g}; alpha {ALPHA}; ± one standard error.")
    for title, scenario in SCENARIOS.items():
        with tempfile.TemporaryDirectory() as folder:
            settings = {"rr": RR, "weeks": WEEKS, "weekly": WEEKLY, "runs": runs, "seed": 1}
            outcomes = simulate(Path(folder), **settings, **scenario)
        print(f"\n{title}\n")
        print("| policy | false alarms | any false alarm | false share of signals | power |")
        print("| --- | --- | --- | --- | --- |")
        for name, outcome in outcomes.items():
            power = shown(outcome.true / scenario["raised"]) if scenario["raised"] else "-"
            errors = f"{shown(outcome.any_false)} | {shown(outcome.false_share)}"
            print(f"| {name} | {outcome.false.mean():.3f} | {errors} | {power} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 2000)
