"""The service's memory over many pushes: python -m tests.benchmarks.pushes [--pushes 100000]

Each push is a new period for one of 100 products, of which 20 are watched. Besides, one in 50 is
repeated under its key, and one in 50 is followed by a bad one. Exits with 1 if memory grows by
over 10 MB in the second half. Linux only.
"""

import argparse
import random
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from tests.support import h1n1
from tests.support.site import Site, eventually, push, watch

PRODUCTS = [f"product {number}" for number in range(100)]
WATCHED = PRODUCTS[::5]
SENDERS = 4
ALLOWED_GROWTH_MB = 10


def resident_mb(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.partition("VmRSS:")[2].split()[0]) / 1024


def send(client, period, place):
    key = f"{period}-{place}"
    rng = random.Random(key)
    rows = [h1n1.row(period, rng.randint(0, 2), rng.randint(0, 2), product=PRODUCTS[place])]
    for _ in range(2 if place % 50 == 0 else 1):
        push(client, rows, **{"Idempotency-Key": key}).raise_for_status()
    if place % 50 == 25:
        assert push(client, [rows[0] | {"cases": f"many {key}"}]).status_code == 422


def measure(site, periods):
    site.configure(
        http={"rate": 100_000},
        log={"level": "error"},
        watches={"all": watch(product=None, products=WATCHED)},
    )
    sizes = []
    with site.spawn() as process, ThreadPoolExecutor(SENDERS) as pool:
        began = time.monotonic()
        for period in range(1, periods + 1):
            list(pool.map(partial(send, process.client, period), range(len(PRODUCTS))))
            sizes.append(resident_mb(process))
            if period % 50 == 0:
                pushes, seconds = period * len(PRODUCTS), time.monotonic() - began
                print(f"{pushes:9,} pushes {seconds:6.0f} s {sizes[-1]:7.1f} MB", flush=True)
        eventually(lambda: site.sql("SELECT count(*) FROM looks") == [(periods * len(WATCHED),)])
    return sizes[-1] - sizes[periods // 2]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pushes", type=int, default=100_000)
    with tempfile.TemporaryDirectory() as folder:
        growth = measure(Site(Path(folder)), parser.parse_args().pushes // len(PRODUCTS))
    print(f"Growth in the second half: {growth:.1f} MB")
    sys.exit(growth > ALLOWED_GROWTH_MB)
