"""The service's memory over many pushes: python -m tests.benchmarks.pushes [--pushes 100000]

Each push is a new period for one of 100 watches, and so makes a look. One in 50 is bad, and one
in 50 repeats its key. Exits with 1 if memory grows by over 10 MB in the second half. Linux only.
"""

import argparse
import random
import sys
import tempfile
import time
from pathlib import Path

from tests.support import h1n1
from tests.support.site import Site, eventually, push, watch

PRODUCTS = [f"product {number}" for number in range(100)]
ALLOWED_GROWTH_MB = 10


def resident_mb(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.partition("VmRSS:")[2].split()[0]) / 1024


def send(client, number, rng):
    period, place = divmod(number, len(PRODUCTS))
    rows = [h1n1.row(period + 1, rng.randint(0, 2), rng.randint(0, 2), product=PRODUCTS[place])]
    for _ in range(2 if number % 50 == 0 else 1):
        push(client, rows, **{"Idempotency-Key": str(number)}).raise_for_status()
    if number % 50 == 25:
        assert push(client, [rows[0] | {"cases": f"many {number}"}]).status_code == 422


def measure(site, pushes):
    site.configure(
        http={"rate": 100_000},
        log={"level": "error"},
        watches={"all": watch(product=None, products=PRODUCTS)},
    )
    rng, sizes = random.Random(1), []
    with site.spawn() as process:
        began = time.monotonic()
        for number in range(pushes):
            send(process.client, number, rng)
            if (number + 1) % (pushes // 10) == 0:
                sizes.append(resident_mb(process))
                seconds = time.monotonic() - began
                print(f"{number + 1:9,} pushes {seconds:6.0f} s {sizes[-1]:7.1f} MB", flush=True)
        eventually(lambda: site.sql("SELECT count(*) FROM looks") == [(pushes,)])
    return sizes[-1] - sizes[4]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pushes", type=int, default=100_000)
    with tempfile.TemporaryDirectory() as folder:
        growth = measure(Site(Path(folder)), parser.parse_args().pushes)
    print(f"Growth in the second half: {growth:.1f} MB")
    sys.exit(growth > ALLOWED_GROWTH_MB)
