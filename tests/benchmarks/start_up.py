"""What 10,000 watches cost to load, check, start and decide on, however they are written.

python -m tests.benchmarks.start_up [WATCHES]
"""

import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

from monitor.config import load
from monitor.service import logs, pipeline
from monitor.service.families import family_verification
from monitor.service.queries.checking import check
from monitor.service.runtime import serving
from monitor.service.secrets import Mask
from monitor.service.watches import protocols
from tests.support.families import E_VALUE, MAXSPRT, entry, family, rows
from tests.support.site import Site


def configs(events):
    size = len(events)
    one_by_one = {event: entry(None, event=event) for event in events}
    distinct = {
        event: entry(None, MAXSPRT | {"horizon": 20 + number / 100}, event=event)
        for number, event in enumerate(events)
    }
    yield "a list", {"w": entry(events)}, family(size)
    yield "one by one", one_by_one, family(size)
    yield "one by one, each horizon its own", distinct, family(size)
    yield "a false-discovery screen", {"s": entry("*", E_VALUE)}, family(size, "false-discovery")


def timed(name, work, *arguments):
    began = time.process_time()
    result = work(*arguments)
    print(f"  {name}: {time.process_time() - began:.2f} s of CPU", flush=True)
    return result


def until_done(step, runtime):
    while step(runtime):
        pass


def main(size):
    events, rng = [f"event {number}" for number in range(size)], np.random.default_rng(1)
    for title, watches, families in configs(events):
        with tempfile.TemporaryDirectory() as folder:
            site = Site(Path(folder))
            site.configure(watches=watches, families=families, log={"level": "error"})
            print(f"{size:,} watches as {title}")
            config = timed("load", load, site.path)
            logs.configure(config.settings.log, Mask.of(config))
            timed("check", check, config)
            with serving(config) as runtime:
                timed("start", protocols.synchronise, runtime)
                poller = pipeline.poller(runtime, config.feeds["weekly"])
                for week in (1, 2) if config.screens else ():
                    cases = rng.poisson(np.where(np.arange(size) % 20, 5, 12))
                    site.drop(f"{week}.csv", rows(week, **dict(zip(events, cases, strict=True))))
                    timed(f"week {week}: store", partial(poller.poll, once=True))
                    timed(f"week {week}: judge", until_done, pipeline.judge, runtime)
                    timed(f"week {week}: decide", until_done, pipeline.decide, runtime)
                timed("restart", protocols.synchronise, runtime)
                with runtime.database.read() as connection:
                    assert not timed(
                        "verify the family", family_verification.differences, connection
                    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10_000)
