"""Using the other cores, for work that is heavy enough to pay for sending it there."""

import multiprocessing
import os
import signal
import statistics
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import TypeVar

import structlog

log = structlog.get_logger()

Job = TypeVar("Job")
Result = TypeVar("Result")

MOST_PROCESSES = 8
SAMPLE = 5
# Sending a job and its result costs about 0.2 ms, and starting the processes about a second.
LIGHTEST_JOB = 0.002
LEAST_WORK = 0.3


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Cores:
    def __init__(self) -> None:
        self.processes = min(usable_cores(), MOST_PROCESSES)
        self._pool: ProcessPoolExecutor | None = None

    def map(self, work: Callable[[Job], Result], jobs: Sequence[Job]) -> list[Result | Exception]:
        """Each job's result, or its error. `work` must be pure, so that where it runs is moot."""
        attempt = partial(_attempt, work)
        done, times = [], []
        for job in jobs[:SAMPLE]:
            began = time.thread_time()
            done.append(attempt(job))
            times.append(time.thread_time() - began)
        rest = jobs[SAMPLE:]
        if rest and self.processes > 1:
            typical = statistics.median(times)  # the first may have computed a shared boundary
            if typical >= LIGHTEST_JOB and typical * len(rest) >= LEAST_WORK:
                try:
                    return done + self._spread(attempt, rest)
                except Exception as error:
                    log.warning("other cores cannot be used, so one does the work", exc_info=error)
                    self.close()
                    self.processes = 1
        return done + [attempt(job) for job in rest]

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(wait=False, cancel_futures=True)
            self._pool = None

    def _spread(self, work: Callable[[Job], Result], jobs: Sequence[Job]) -> list[Result]:
        if self._pool is None:
            # A fork would copy the service's threads' locks and its database connections.
            context = multiprocessing.get_context("spawn")
            self._pool = ProcessPoolExecutor(self.processes, context, _follow_parent)
        each = max(1, len(jobs) // (4 * self.processes))
        return list(self._pool.map(work, jobs, chunksize=each))


def _attempt(work: Callable[[Job], Result], job: Job) -> Result | Exception:
    try:
        return work(job)
    except Exception as error:
        return error


def _follow_parent() -> None:
    """Leave signals to the service, and end with it even if it is killed."""
    for number in signal.SIGINT, signal.SIGHUP:
        signal.signal(number, signal.SIG_IGN)

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(0)

    threading.Thread(target=end_with_parent, daemon=True).start()
