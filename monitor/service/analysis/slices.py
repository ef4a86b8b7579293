"""A slice of time, in which the running service judges some watches and stores their looks."""

import time
from collections.abc import Callable, Sequence

from sqlalchemy import Connection

from monitor.service.analysis.looking import Job, Made
from monitor.service.analysis.slow_steps import SlowSteps, StepKey
from monitor.service.runtime import Runtime
from monitor.store import analyses, cases

SECONDS = 1.0


class Slice:
    """Every watch in it gets one step, and more until the time is up."""

    def __init__(self, slow_steps: SlowSteps, connection: Connection) -> None:
        self._slow_steps = slow_steps
        self._erasures = len(cases.erased(connection))
        self._end = time.monotonic() + SECONDS
        self._stepped: set[int] = set()

    def admits(self, analysis: int) -> bool:
        """Ask before each step. Once false, it stays so, or an analysis would skip a batch."""
        is_first = analysis not in self._stepped
        self._stepped.add(analysis)
        return is_first or time.monotonic() < self._end

    def map(
        self, work: Callable[[Job], Made], jobs: Sequence[Job], batch: int
    ) -> list[Made | Exception | None]:
        """Each job's result or error, or None if it goes on in the background."""
        steps = {StepKey(job.analysis.id, batch, self._erasures): job for job in jobs}
        return self._slow_steps.map(work, steps)


def busy_analyses(runtime: Runtime, connection: Connection, slow: SlowSteps | None) -> set[int]:
    """Those that wait for the background. Steps that nobody will collect are stopped first."""
    if slow is None:
        return set()
    if slow.steps:
        running, erasures = runtime.active(connection).analyses, len(cases.erased(connection))
        positions = analyses.positions(connection, [step.analysis for step in slow.steps])

        def is_wanted(step: StepKey) -> bool:
            if step.analysis not in running or step.erasures != erasures:
                return False
            reached = positions[step.analysis].through_batch
            return reached is None or reached < step.batch

        slow.forget([step for step in slow.steps if not is_wanted(step)])
    return slow.busy()
