"""One round of the service's work, for `aemonitor run --once`."""

import threading
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing
from contextvars import copy_context
from dataclasses import dataclass, field

from monitor.errors import InputError
from monitor.plugin import Feed
from monitor.service.alerting import delivery, notices
from monitor.service.analysis import clock
from monitor.service.coverage.survey import survey
from monitor.service.feeding import polling
from monitor.service.feeding.polling import Outcome, Poller
from monitor.service.process import starts, upkeep
from monitor.service.runtime import Runtime
from monitor.service.watches import protocols, retiring
from monitor.store import feeds, troubles

MOVE_ON_AFTER = 20.0


@dataclass
class OnceResult:
    bad_input: list[InputError] = field(default_factory=list)
    """Refused changes to watches, and batches that this round was the first to reject."""
    failures: list[str] = field(default_factory=list)
    """Feeds that could not be polled, and watches that cannot be judged."""
    waiting: list[str] = field(default_factory=list)


def run_once(runtime: Runtime) -> OnceResult:
    unclean = starts.begin(runtime)
    try:
        if unclean and starts.crash_is_untold(runtime):
            deliver_all(runtime)
        return _round(runtime)
    finally:
        starts.end(runtime)


def _round(runtime: Runtime) -> OnceResult:
    result = OnceResult(bad_input=protocols.synchronise(runtime))
    with runtime.database.write() as connection:
        notices.end_moot_troubles(runtime.config, connection)
    for name, outcome in _poll_all(runtime).items():
        result.bad_input += outcome.rejected
        result.waiting += [f"Feed {name}: {reason}" for reason in outcome.waiting]
        result.failures += [f"Feed {name}: {outcome.error}"] if outcome.error else []
    clock.judge_all(runtime)
    for chore in upkeep.CHORES:
        chore(runtime)
    survey(runtime, once=True)
    with runtime.database.read() as connection:
        failing = troubles.open_ones(connection, "watch.failing")
    result.failures += [f"{trouble.subject}: {trouble.reason}" for trouble in failing]
    if not (result.failures or notices.failure_is_unheard(runtime)):
        upkeep.send_heartbeat(runtime)
    deliver_all(runtime)
    if survey(runtime, once=True):  # a signal may just have been given up
        deliver_all(runtime)
    return result


def _poll_all(runtime: Runtime) -> dict[str, Outcome]:
    """One feed after another. While one is silent, the others are polled, judged and told of."""
    with runtime.database.read() as connection:
        states = feeds.states(connection)
    polls: dict[str, Future[Outcome]] = {}
    # Each batch is judged by the ledger as it then stood, so exposure goes before count rows.
    for feed in sorted(runtime.config.feeds.values(), key=lambda f: f.format.kind == "counts"):
        polling.pull_back_times(runtime, states[feed.name])
        if isinstance(feed.source, Feed):
            poller = Poller(runtime, feed)
            polls[feed.name] = poll = _begin_poll(poller)
            while wait([poll], 0.1).not_done and poller.silence < MOVE_ON_AFTER:
                pass
    while unfinished := [poll for poll in polls.values() if not poll.done()]:
        clock.judge_all(runtime)
        deliver_all(runtime)
        wait(unfinished, return_when=FIRST_COMPLETED)
    return {name: poll.result() for name, poll in polls.items()}


def _begin_poll(poller: Poller) -> Future[Outcome]:
    """In a thread that, unlike a pool's, does not outlast Ctrl-C."""
    result: Future[Outcome] = Future()

    def poll() -> None:
        try:
            with closing(poller):
                outcome = poller.poll(once=True)
        except BaseException as error:
            result.set_exception(error)
        else:
            result.set_result(outcome)

    threading.Thread(target=copy_context().run, args=[poll], daemon=True).start()
    return result


def deliver_all(runtime: Runtime) -> None:
    """Try each due delivery once, and then any notices of failure that this gave rise to."""
    began = runtime.now()
    for _ in range(2):
        with runtime.database.read() as connection:
            names = retiring.notifiers_due(runtime, connection)
        with ThreadPoolExecutor(max(len(names), 1)) as pool:
            list(pool.map(lambda name: delivery.deliver(runtime, name, began), names))
