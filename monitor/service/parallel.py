"""Work in other threads, and in other processes where it is heavy enough to pay for them."""

import multiprocessing
import os
import signal
import statistics
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import AbstractContextManager, nullcontext, suppress
from contextvars import copy_context
from functools import partial
from multiprocessing.connection import Connection
from typing import Any, TypeVar

import structlog

log = structlog.get_logger()

Job = TypeVar("Job")
Result = TypeVar("Result")

MOST_PROCESSES = 8
SAMPLE = 5
# Sending a job and its result costs about 0.2 ms, and starting the processes about a second.
LIGHTEST_JOB = 0.002
LEAST_WORK = 0.3
SPARE_SECONDS = 5.0  # beyond the time that the jobs would have taken here

Local = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]
"""A way to do jobs in this process, which gives a result for each."""


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class ChildProcesses(ProcessPoolExecutor):
    """A pool whose processes end at once, even mid-job, on `close` or if the service dies."""

    def __init__(self, count: int) -> None:
        # A fork would copy the service's threads' locks and its database connections.
        context = multiprocessing.get_context("spawn")
        theirs, self._lifeline = context.Pipe(duplex=False)
        super().__init__(count, context, _follow_parent, (theirs,))

    def close(self) -> None:
        self.shutdown(wait=False, cancel_futures=True)
        self._lifeline.close()


class ProcessPool:
    """Does jobs in this process, or in child processes once a few have proved to be heavy."""

    def __init__(self) -> None:
        self.processes = min(usable_cores(), MOST_PROCESSES)
        self._pool: ChildProcesses | None = None

    def map(
        self, work: Callable[[Job], Result], jobs: Sequence[Job], local: Local | None = None
    ) -> list[Result | Exception]:
        """Each job's result, or its error. `work` must be pure, so that where it runs is moot.

        A caller that is in a hurry gives `local`, which also gets the jobs that come back late.
        """
        here, times = local or (lambda work, jobs: list(map(work, jobs))), list[float]()

        def timed(job: Job) -> Result | Exception:
            began = time.thread_time()
            result = attempt(work, job)
            times.append(time.thread_time() - began)
            return result

        done = here(timed, jobs[:SAMPLE])
        if (rest := jobs[SAMPLE:]) and times and self.processes > 1:
            typical = statistics.median(times)  # the first may have computed a shared boundary
            if typical >= LIGHTEST_JOB and typical * len(rest) >= LEAST_WORK:
                patience = SPARE_SECONDS + typical * len(rest) if local else None
                try:
                    done += self._spread(partial(attempt, work), rest, patience)
                except Exception as error:
                    log.warning("other cores cannot be used, so one does the work", exc_info=error)
                    self.close()
                    self.processes = 1
        return done + here(partial(attempt, work), jobs[len(done) :])

    def close(self) -> None:
        if self._pool:
            self._pool.close()
            self._pool = None

    def _spread(
        self, work: Callable[[Job], Result], jobs: Sequence[Job], patience: float | None
    ) -> list[Result]:
        """The results of the first jobs, or of all if they come in time."""
        self._pool = self._pool or ChildProcesses(self.processes)
        each, done = max(1, len(jobs) // (4 * self.processes)), []
        with suppress(TimeoutError):
            for result in self._pool.map(work, jobs, timeout=patience, chunksize=each):
                done.append(result)
        return done


def attempt(work: Callable[[Job], Result], job: Job) -> Result | Exception:
    try:
        return work(job)
    except Exception as error:
        return error


def _follow_parent(lifeline: Connection) -> None:
    """Leave signals to the service, and end when it lets go of the lifeline."""
    for number in signal.SIGINT, getattr(signal, "SIGHUP", signal.SIGINT):  # Windows has none
        signal.signal(number, signal.SIG_IGN)

    def end_with_lifeline() -> None:
        lifeline.poll(None)
        os._exit(0)

    threading.Thread(target=end_with_lifeline, daemon=True).start()


def in_thread(
    work: Callable[[], Result], name: str, lock: AbstractContextManager[Any] | None = None
) -> Future[Result]:
    """Begin work in a thread that, unlike a pool's, does not keep the process from ending.

    With a `lock` it waits its turn, and can be cancelled until then.
    """
    future: Future[Result] = Future()

    def run() -> None:
        with lock or nullcontext():
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(work())
                except BaseException as error:  # a plugin's SystemExit, or a panic in Rust
                    future.set_exception(error)

    threading.Thread(target=copy_context().run, args=[run], name=name, daemon=True).start()
    return future
