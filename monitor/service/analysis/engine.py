"""The one engine behind the service, `replay` and `verify`: batches in, looks out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

from monitor.designs.shared.doubts import Doubt
from monitor.designs.shared.updates import Moment, PathUpdate
from monitor.errors import InputError
from monitor.methods.look import Look
from monitor.service.active import Analysis
from monitor.service.analysis.ledger_view import LedgerView
from monitor.service.analysis.looking import Finding, Job, Made, judge
from monitor.service.analysis.movement import Movement, judged_in
from monitor.service.analysis.points import PointChanges
from monitor.service.analysis.slow_steps import Slice
from monitor.service.analysis.state import State, read_state
from monitor.store import batches
from monitor.store.database import DatabaseError


class NewDoubts(NamedTuple):
    """What a batch has made look wrong, to be sent as `data.suspect`."""

    batch: int
    reasons: list[str]


@dataclass
class Run:
    """An analysis on its way through some batches, and what it has made so far."""

    analysis: Analysis
    through_batch: int | None
    state: State
    looks: list[tuple[int, str, Look]] = field(default_factory=list)
    """The new looks, as (the batch that made it, its method's key, the look)."""
    findings: list[Finding | NewDoubts] = field(default_factory=list)
    points: PointChanges = field(default_factory=dict)
    """The saved points of its path that these batches have added or dropped."""
    movements: list[tuple[int, Movement]] = field(default_factory=list)
    crash: Exception | None = None
    """An unexpected error, after which the same batch is tried again later."""
    put_off: bool = False
    """Whether its next step goes on in the background."""

    @classmethod
    def resume(cls, analysis: Analysis, through_batch: int | None, state: str | None) -> "Run":
        return cls(analysis, through_batch, read_state(state))


def take_in(
    view: LedgerView, plan: Mapping[int, Sequence[Run]], within: Slice | None = None
) -> None:
    """Take each run through its batches, one at a time and in order.

    Batches are never merged, so the looks do not depend on when the service got round to them.
    `within` a slice of time, a run may stop short of its last batch.
    """
    stored = batches.numbered(view.connection, plan)
    for batch in sorted(plan):
        today = stored[batch].stored_at.date() if batch else date.min
        only_time = batch > 0 and stored[batch].kind == batches.CLOCK
        runs = []
        for run in plan[batch]:
            if run.crash or run.put_off or (within and not within.admits(run.analysis.id)):
                continue
            if only_time and run.through_batch is not None and not _is_awake(run, today):
                run.through_batch = batch  # the date means nothing to it yet
            else:
                runs.append(run)
        if runs:
            _step(view, runs, batch, today, within)


def _step(view: LedgerView, runs: list[Run], batch: int, today: date, within: Slice | None) -> None:
    """One batch: each design turns rows into totals, and then its methods judge those."""
    pasts = [(run, view.past(run.analysis, run.state, run.points)) for run in runs]
    view.open_batch(batch, [(run.analysis, run.state, past) for run, past in pasts])
    ready = []
    for run, past in pasts:
        moment = Moment(batch, today, run.state["since"], run.state["error"] is not None)
        try:
            update = view.update(run.analysis, run.state["design"], past, moment)
        except DatabaseError:
            raise
        except Exception as error:
            _fail(run, batch, error)
            continue
        judged = judged_in(past, update.start) if update.restated else ()
        ready.append((run, Job(run.analysis, run.state, update, judged, today)))

    jobs = [job for _, job in ready]
    results = within.map(judge, jobs, batch) if within else view.runtime.pool.map(judge, jobs)
    for (run, job), made in zip(ready, results, strict=True):
        if isinstance(made, Exception):
            _fail(run, batch, made)
        elif made is None:
            run.put_off = True
        else:
            _accept(run, batch, job.update, made)


def _is_awake(run: Run, today: date) -> bool:
    return run.state["wake"] is not None and date.fromisoformat(run.state["wake"]) <= today


def _fail(run: Run, batch: int, error: Exception) -> None:
    if isinstance(error, InputError):
        # The data are at fault, so trying again is no use. A later batch may put them right.
        run.state = run.state | {"error": str(error), "wake": None, "waiting": None}
        run.through_batch = batch
    else:
        run.crash = error


def _accept(run: Run, batch: int, update: PathUpdate, made: Made) -> None:
    """Add a step to its run. A doubt is told when it begins, and not again while it lasts."""
    told = {name for name, doubt in run.state["doubts"].items() if Doubt(*doubt).notice}
    doubts = {
        name: doubt._replace(notice=doubt.notice or name in told)
        for name, doubt in {**update.doubts, **made.doubts}.items()
    }
    run.through_batch = batch
    run.state = run.state | made.changes
    run.state |= {
        "since": batch,
        "error": None,
        "design": update.state,
        "doubts": doubts,
        "wake": update.wake and update.wake.isoformat(),
        "waiting": update.waiting,
    }
    run.points |= made.points
    run.looks += [(batch, method, look) for method, look in made.looks]
    if made.movement:
        run.movements.append((batch, made.movement))
    new = (doubt.text for name, doubt in doubts.items() if doubt.notice and name not in told)
    if reasons := [*update.batch_doubts, *new]:
        run.findings.append(NewDoubts(batch, reasons))
    run.findings += made.findings
