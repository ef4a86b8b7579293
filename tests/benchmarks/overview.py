"""The overview page with 10,000 watches against 100. It may take at most 3 times as long.

python -m tests.benchmarks.overview [--database URL URL]

Both services run at once and are asked in turn, so that other load slows them alike.
"""

import argparse
import statistics
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from tests.support.site import Site

LIMIT = 3
REQUESTS = 200
ADDRESSES = ("/", "/?page=4", "/?standing=signal", "/?q=event+7")


def crowded(folder, products, events, database="sqlite:///aemonitor.db"):
    """A site whose watches have had four looks. One in fifty has a risk five times the expected."""
    site = Site(folder, database)
    screen = {
        "products": [f"Product {n}" for n in range(products)],
        "events": [f"event {n}" for n in range(events)],
        "feed": "weekly",
        "design": {"type": "expected"},
        "methods": {"primary": {"type": "maxsprt", "horizon": 50, "min_events": 3}},
    }
    site.configure(watches={"screen": screen}, log={"level": "error"})
    random = np.random.default_rng(1)
    pairs = [(product, event) for product in screen["products"] for event in screen["events"]]
    rows = [
        {"period": week, "product": product, "event": event, "expected": 2}
        | {"cases": random.poisson(10 if number % 50 == 0 else 2)}
        for week in range(1, 5)
        for number, (product, event) in enumerate(pairs)
    ]
    site.drop("weeks.csv", rows)
    site.cli("run", "--once")
    return site


def median_milliseconds(clients, address):
    times = [[] for _ in clients]
    for _ in range(REQUESTS):
        for client, own in zip(clients, times, strict=True):
            start = time.perf_counter()
            client.get(address).raise_for_status()
            own.append(1000 * (time.perf_counter() - start))
    return [statistics.median(own) for own in times]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--database", nargs=2, default=["sqlite:///aemonitor.db"] * 2)
    small, large = parser.parse_args().database
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        sites = crowded(Path(name, "a"), 10, 10, small), crowded(Path(name, "b"), 100, 100, large)
        clients = [stack.enter_context(site.spawn()).client for site in sites]
        times = {address: median_milliseconds(clients, address) for address in ADDRESSES}
    print(f"{'median of ' + str(REQUESTS):20} {'100':>8} {'10,000':>10}  ratio")
    for address, (few, many) in times.items():
        print(f"{address:20} {few:5.1f} ms {many:7.1f} ms  {many / few:5.2f}")
    few, many = times["/"]
    return int(many > LIMIT * few)


if __name__ == "__main__":
    sys.exit(main())
