"""`aemonitor run --once`: each stage of the pipeline in turn, and then the chores."""

from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial

from monitor.errors import InputError
from monitor.plugin import Feed
from monitor.service import pipeline
from monitor.service.alerting import delivery
from monitor.service.coverage.survey import survey
from monitor.service.feeding.polling import Poller, PollResult
from monitor.service.parallel import in_thread
from monitor.service.process import starts, upkeep
from monitor.service.runtime import Runtime
from monitor.store import troubles

MOVE_ON_AFTER = 20.0


@dataclass
class OnceResult:
    bad_input: list[InputError] = field(default_factory=list)
    """Refused changes to watches, and batches that this run was the first to reject."""
    failures: list[str] = field(default_factory=list)
    """Feeds that could not be polled, and watches that cannot be judged."""
    waiting: list[str] = field(default_factory=list)


def run_once(runtime: Runtime) -> OnceResult:
    unclean = starts.begin(runtime)
    try:
        if unclean and starts.crash_is_untold(runtime):
            deliver_all(runtime)
        return _run_stages(runtime)
    finally:
        starts.end(runtime)


def _run_stages(runtime: Runtime) -> OnceResult:
    result = OnceResult(bad_input=upkeep.follow_config(runtime))
    for name, outcome in _poll_all(runtime).items():
        result.bad_input += outcome.rejected
        result.waiting += [f"Feed {name}: {reason}" for reason in outcome.waiting]
        result.failures += [f"Feed {name}: {outcome.error}"] if outcome.error else []
    pipeline.judge_all(runtime)
    while not runtime.stopping.is_set() and pipeline.scan(runtime):
        pipeline.judge_all(runtime)
    upkeep.do_chores(runtime)
    survey(runtime, once=True)
    with runtime.database.read() as connection:
        failing = troubles.open_ones(connection, "watch.failing")
    result.failures += [f"{trouble.subject}: {trouble.reason}" for trouble in failing]
    if not result.failures:
        upkeep.send_heartbeat(runtime)
    deliver_all(runtime)
    if survey(runtime, once=True):  # a signal may just have been given up
        deliver_all(runtime)
    return result


def _poll_all(runtime: Runtime) -> dict[str, PollResult]:
    """One feed after another. While one is silent, the others are polled, judged and told of."""
    polls: dict[str, Future[PollResult]] = {}
    # Each batch is judged by the ledger as it then stood, so exposure goes before count rows.
    for feed in sorted(runtime.config.feeds.values(), key=lambda f: f.format.kind == "counts"):
        if isinstance(feed.source, Feed):
            poller = pipeline.poller(runtime, feed)
            polls[feed.name] = poll = in_thread(partial(_poll_once, poller), f"feed {feed.name}")
            while wait([poll], 0.1).not_done and poller.silence < MOVE_ON_AFTER:
                pass
    while unfinished := [poll for poll in polls.values() if not poll.done()]:
        pipeline.judge_all(runtime)
        deliver_all(runtime)
        wait(unfinished, return_when=FIRST_COMPLETED)
    return {name: poll.result() for name, poll in polls.items()}


def _poll_once(poller: Poller) -> PollResult:
    with closing(poller):
        return poller.poll(once=True)


def deliver_all(runtime: Runtime) -> None:
    """Try each due delivery once, and then any notices of failure that this gave rise to."""
    began = runtime.now()
    for _ in range(2):
        names = delivery.notifiers_due(runtime)
        with ThreadPoolExecutor(max(len(names), 1)) as pool:
            list(pool.map(lambda name: pipeline.deliver(runtime, name, began), names))
