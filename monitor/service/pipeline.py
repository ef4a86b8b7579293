"""A row's whole trip, from its feed to the people who are warned. Start reading here.

    poll -> store -> judge -> decide -> deliver

The running service gives the stages threads of their own (`process/runner.py`), and `run --once`
calls them in turn (`process/once.py`). `replay` stores its files, then judges and decides. Stages
meet only in the database, so a crash between two of them repeats work and loses none.

Within the stages, a count row passes through:

    store    `Quarantine.read` (a guarded `intake.read`), `count_intake.append`, and
             `batches.finish`, which marks the analyses that the batch touches
    judge    `engine.take_in`; `LedgerView.update`, where the design turns rows into totals;
             `looking.judge`, where each `Method.step` gives a limit and `signal_state.decide` a
             decision; and `findings.report`, which puts the alert's data in the outbox
    deliver  `messages.compose`, which words the alert, and the notifier's `send`
"""

from datetime import datetime
from functools import partial

from monitor.config import FeedConfig
from monitor.plugin import Batch
from monitor.service.alerting import delivery
from monitor.service.analysis import case_cache, clock, findings, judging
from monitor.service.analysis.slow_steps import SlowSteps
from monitor.service.families import discoveries, negative_controls
from monitor.service.feeding import intake, refilling
from monitor.service.feeding.polling import Poller
from monitor.service.runtime import Runtime
from monitor.service.scans import findings as scan_findings
from monitor.service.scans import rounds
from monitor.service.series import today
from monitor.store import audit


def poller(runtime: Runtime, feed: FeedConfig) -> Poller:
    """1. Each `poll()` asks the feed's plugin for batches, such as files, and calls `store`."""
    return Poller(runtime, feed, partial(store, runtime, feed))


def store(
    runtime: Runtime,
    feed: FeedConfig,
    batch: Batch,
    read: intake.Read = intake.read,
    fingerprint: str | None = None,
) -> intake.Receipt:
    """2. Put a polled or pushed batch in the ledger, or raise InputError and store none of it."""
    repeat = intake.repeat_of(runtime, feed, batch, fingerprint)
    if repeat and not fingerprint:
        refilling.read_again_if_brief(runtime, feed, batch, read)
    contents = read(feed, batch) if batch.documents and not repeat else None  # bytes to rows
    if contents is None and batch.cursor is None:
        return repeat or intake.Receipt()
    with runtime.transaction() as connection:  # the rows, the cursor, and a mark on their watches
        receipt = intake.append(runtime, connection, feed, batch, contents, fingerprint)
    if contents and not receipt.repeated:
        intake.note_stored(runtime, feed, batch, receipt)
    return receipt


def judge(runtime: Runtime, slow_steps: SlowSteps | None = None) -> bool:
    """3. Turn some marked watches' rows into looks, signals and alerts. False if none is marked."""
    with runtime.database.read() as connection:
        work = judging.make_looks(runtime, connection, slow_steps)  # by `engine.take_in`
        if work is None:
            return False
        with runtime.database.write(connection):  # the looks, and all that follows from them
            # If a watch was retired or a case erased meanwhile, the marks stay for another try.
            if audit.lock_head(connection).generation == work.generation:
                with case_cache.held(runtime, findings.will_read_cases(work.runs)):
                    judging.store_looks(runtime, connection, work)  # which removes the marks
                    findings.report(runtime, connection, work.runs)  # signals, and the outbox
                discoveries.hand_over(connection, work.runs)
                judging.report_failures(runtime, connection, work)
    case_cache.save(runtime)
    return True


def decide(runtime: Runtime) -> bool:
    """4. Raise false-discovery families' signals from their members' looks. Others skip this."""
    if not discoveries.any_due(runtime):
        return False
    with runtime.transaction() as connection, case_cache.held(runtime):  # state, signals, alerts
        return discoveries.decide(runtime, connection)


def judge_all(runtime: Runtime, slow_steps: SlowSteps | None = None) -> None:
    """Judge and decide until nothing is left. A period that time has closed is judged too."""
    clock.mark_upgrade(runtime)
    clock.mark_settled_periods(runtime)
    while not runtime.stopping.is_set():
        judged = judge(runtime, slow_steps)
        if not (decide(runtime) or judged or clock.mark_settled_periods(runtime)):
            negative_controls.review(runtime)
            return
        runtime.to_deliver.set()


def scan(runtime: Runtime) -> bool:
    """3 and 4 for a scan, which is too slow to go with the watches. False if none is marked."""
    with runtime.database.read() as connection:
        if (step := rounds.take(runtime, connection)) is None:
            return False
        with runtime.database.write(connection):
            if audit.lock_head(connection).generation == step.work.generation:
                judging.store_looks(runtime, connection, step.work)
                if step.made:
                    scan_findings.store(runtime, connection, step.analysis, step.made)
                judging.report_failures(runtime, connection, step.work)
    case_cache.save(runtime)
    runtime.to_judge.set()  # which puts the date in the ledger, if the scan now waits for that
    runtime.to_deliver.set()
    return True


def deliver(runtime: Runtime, notifier: str, due_by: datetime | None = None) -> None:
    """5. Send a notifier's alerts from the outbox: all those due now, or by `due_by` if given."""
    attempt = partial(delivery.attempt, runtime, today=partial(today.of_signal, runtime))
    with delivery.turn(runtime, notifier) as mine:
        while mine and (due := delivery.next_due(runtime, notifier, due_by)):
            for one in due:
                # `attempt` sends first, and then records the result in a transaction.
                if runtime.stopping.is_set() or attempt(one) or one.attempts:
                    break  # any result but a success at the first attempt changes what is due
