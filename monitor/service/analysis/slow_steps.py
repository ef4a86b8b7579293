"""Judging in slices of time, with steps that would hold others up left to the background.

A step through many periods shows by its pace that it will be slow, and is begun again in another
process. One that is stuck in a single look cannot be stopped, so it keeps its thread, and the
other steps go on in a new one. A step is pure, so a crash meanwhile costs only time.
"""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from functools import partial
from typing import Any, NamedTuple

import structlog
from sqlalchemy import Connection

from monitor.service.analysis.looking import Job, Made
from monitor.service.analysis.pace import TooSlowError, hurried
from monitor.service.parallel import ChildProcesses, ProcessPool, attempt, in_thread
from monitor.service.runtime import Runtime
from monitor.store import analyses
from monitor.store.cases import erasures

log = structlog.get_logger()

STUCK_SECONDS = 1.0
# Beyond these, judging waits for its steps.
MOST_STEPS = 1000
MOST_THREADS = 16
# With this many of an entry's watches stuck, the rest wait: they likely need the same boundary.
STUCK_ALIKE = 2

Work = Callable[[Job], Made]
SLICE_SECONDS = 1.0


class StepKey(NamedTuple):
    """All that a step's result depends on."""

    analysis: int
    batch: int
    erasure: int


class _Behind(NamedTuple):
    """In place of a result: the step was not begun, and waits for another."""

    other: Future[Any]


class SlowSteps:
    """Background steps, for the judging thread alone. Any thread calls `wake` as one ends."""

    def __init__(self, pool: ProcessPool, wake: Callable[[], None]) -> None:
        self.steps: dict[StepKey, Future[Any]] = {}
        """Background steps, kept until `forget`: the transaction that collects one may fail."""
        self._pool, self._wake = pool, wake
        self._behind: dict[int, Future[Any]] = {}
        self._stuck: list[tuple[str, Future[Any]]] = []
        self._processes: ChildProcesses | None = None
        self._processes_work = True
        self._one_thread = threading.Lock()

    def busy(self) -> set[int]:
        """The analyses that cannot be judged yet."""
        self._behind = {number: one for number, one in self._behind.items() if not one.done()}
        return {*self._behind, *(s.analysis for s, one in self.steps.items() if not one.done())}

    def forget(self, steps: Sequence[StepKey]) -> None:
        for step in steps:
            self.steps.pop(step).cancel()
        if not self.steps:
            self.close()

    def close(self) -> None:
        processes, self._processes = self._processes, None
        if processes:
            processes.close()

    def map(self, work: Work, jobs: dict[StepKey, Job]) -> list[Made | Exception | None]:
        """Each step's result or error, or None if it is not ready."""
        fresh = {step: job for step, job in jobs.items() if step not in self.steps}
        at_once = partial(hurried, work) if len(self.steps) < MOST_STEPS else work
        made = self._pool.map(at_once, list(fresh.values()), self._in_threads)
        results: dict[StepKey, Any] = dict(zip(fresh, made, strict=True))
        return [
            self._settle(work, step, job, results[step] if step in fresh else self._collect(step))
            for step, job in jobs.items()
        ]

    def _collect(self, step: StepKey) -> Any:
        future = self.steps[step]
        if not future.done():
            return future
        if error := future.exception():  # not the step's own, which is its result
            log.warning("other cores cannot be used for slow watches", exc_info=error)
            self._processes_work = False
            return TooSlowError()
        if isinstance(future.result(), Exception):
            del self.steps[step]  # so that the next try is a new one
        return future.result()

    def _settle(self, work: Work, step: StepKey, job: Job, result: Any) -> Made | Exception | None:
        if isinstance(result, Made):
            return result
        if isinstance(result, TooSlowError):
            result = self._send_away(work, job)
        if isinstance(result, Exception):
            return result
        if isinstance(result, _Behind):
            self._behind[step.analysis] = result.other
        else:
            if step not in self.steps:
                log.info("a slow watch is judged in the background", watch=job.analysis.watch)
            self.steps[step] = result
            result.add_done_callback(lambda _: self._wake())
        return None

    def _send_away(self, work: Work, job: Job) -> Future[Any]:
        if self._processes_work:
            try:
                self._processes = self._processes or ChildProcesses(max(2, self._pool.processes))
                return self._processes.submit(attempt, work, job)
            except Exception as error:
                log.warning("other cores cannot be used for slow watches", exc_info=error)
                self._processes_work = False
        return in_thread(partial(attempt, work, job), "slow step", self._one_thread)

    def _in_threads(self, work: Callable[[Job], Any], jobs: Sequence[Job]) -> list[Any]:
        """Each job's result, a future if it is stuck, or `_Behind`."""

        def unless_behind(job: Job) -> Any:
            alike = [one for one in self._still_stuck() if one[0] == job.analysis.entry]
            return _Behind(alike[0][1]) if len(alike) >= STUCK_ALIKE else work(job)

        results: list[Any] = []
        while len(results) < len(jobs):
            lane = _Lane(unless_behind if self._stuck else work, jobs[len(results) :])
            results += lane.follow(lambda: len(self._still_stuck()) < MOST_THREADS)
            self._stuck = self._still_stuck()
            if lane.left:
                self._stuck = [*self._stuck, (jobs[len(results) - 1].analysis.entry, lane.left)]
        return results

    def _still_stuck(self) -> list[tuple[str, Future[Any]]]:
        return [(entry, future) for entry, future in self._stuck if not future.done()]


class _Lane:
    """A thread that does jobs in turn, until it is left alone with one that is stuck."""

    def __init__(self, work: Callable[[Job], Any], jobs: Sequence[Job]) -> None:
        self.left: Future[Any] | None = None
        self._results: list[Any] = []
        self._count = len(jobs)
        self._began = time.monotonic()
        self._lock = threading.Lock()
        self._thread = threading.Thread(target=self._run, args=(work, jobs), daemon=True)
        self._thread.start()

    def follow(self, may_leave: Callable[[], bool]) -> list[Any]:
        """The results of all the jobs, or of those before the stuck one, and then its future."""
        while True:
            self._thread.join(STUCK_SECONDS / 10)
            with self._lock:
                if len(self._results) == self._count:
                    return self._results
                if time.monotonic() - self._began > STUCK_SECONDS and may_leave():
                    self.left = Future()
                    self.left.set_running_or_notify_cancel()
                    return [*self._results, self.left]

    def _run(self, work: Callable[[Job], Any], jobs: Sequence[Job]) -> None:
        for job in jobs:
            try:
                result = work(job)
            except BaseException as error:  # a plugin's SystemExit, or a panic in Rust
                result = RuntimeError(repr(error))
            with self._lock:
                if self.left:
                    self.left.set_result(result)
                    return
                self._results.append(result)
                self._began = time.monotonic()


class Slice:
    """A slice of judging time: every watch gets one step, and more until the time is up."""

    def __init__(self, slow_steps: SlowSteps, connection: Connection) -> None:
        self._slow_steps = slow_steps
        self._erasure = erasures.latest(connection)
        self._end = time.monotonic() + SLICE_SECONDS
        self._stepped: set[int] = set()

    def admits(self, analysis: int) -> bool:
        """Whether an analysis may take a step. Once false it stays so, or a batch is skipped."""
        is_first = analysis not in self._stepped
        self._stepped.add(analysis)
        return is_first or time.monotonic() < self._end

    def map(self, work: Work, jobs: Sequence[Job], batch: int) -> list[Made | Exception | None]:
        """Each job's result or error, or None if it goes on in the background."""
        steps = {StepKey(job.analysis.id, batch, self._erasure): job for job in jobs}
        return self._slow_steps.map(work, steps)


def busy_analyses(runtime: Runtime, connection: Connection, slow: SlowSteps | None) -> set[int]:
    """The analyses that wait for a background step. Unwanted steps are cancelled first."""
    if slow is None:
        return set()
    if slow.steps:
        running, erasure = runtime.active(connection).analyses, erasures.latest(connection)
        positions = analyses.positions(connection, [step.analysis for step in slow.steps])

        def is_wanted(step: StepKey) -> bool:
            if step.analysis not in running or step.erasure != erasure:
                return False
            reached = positions[step.analysis].through_batch
            return reached is None or reached < step.batch

        slow.forget([step for step in slow.steps if not is_wanted(step)])
    return slow.busy()
