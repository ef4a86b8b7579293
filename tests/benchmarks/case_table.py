"""Time a CSV file of case reports to records, against the csv module's bare reading.

python tests/benchmarks/case_table.py [ROWS]
"""

import csv
import random
import resource
import sys
import tempfile
import time
from collections import deque
from datetime import date, timedelta
from pathlib import Path

from monitor.plugin import Document
from monitor_plugins.formats.table import TableFormat

HEADER = "id,version,received,product,role,given,dose,event,onset,age,sex,serious"


def write(path, rows, rows_per_case):
    """Rows of one case lie far apart, and one row in five has two events."""
    rng = random.Random(1)
    days = [str(date(2021, 1, 1) + timedelta(n)) for n in range(800)]
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(HEADER.split(","))
        for row in range(rows):
            case, day = row % (rows // rows_per_case), rng.randrange(730)
            terms = [
                f"Term {int(5000 ** rng.random())}" for _ in range(rng.choice([1, 1, 1, 1, 2]))
            ]
            product = [f"Vaccine {rng.randrange(40)}", "suspect", days[day], rng.randint(1, 3)]
            event = [";".join(terms), days[day + rng.randrange(20)]]
            patient = [case % 90, "FM"[case % 2], "no" if case % 9 else "yes"]
            writer.writerow([f"US-{case:08}", 1, days[day + 30], *product, *event, *patient])


def bare(path):
    with path.open(newline="") as file:
        deque(csv.reader(file), maxlen=0)


def ours(path):
    deque(TableFormat(records="cases").read([Document.from_path(path)]), maxlen=0)


def seconds(read, path):
    start = time.process_time()
    read(path)
    return time.process_time() - start


def main(rows):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "cases.csv")
        for rows_per_case in (1, 3):
            write(path, rows, rows_per_case)
            base, took = (min(seconds(read, path) for _ in range(2)) for read in (bare, ours))
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            print(
                f"{rows:,} rows, {rows_per_case} for each case: {took:.2f} s of CPU, "
                f"{took / base:.1f} times the csv module's {base:.2f} s; peak {peak:.0f} MB"
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000)
