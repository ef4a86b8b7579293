"""Delivering the outbox: at least once, for each notifier on its own."""

import random
import threading
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import Future
from datetime import datetime, timedelta

import structlog
from sqlalchemy import Connection

from monitor.config import NotifierConfig
from monitor.plugin import Alert, DeliveryError
from monitor.service import notices
from monitor.service.logs import describe
from monitor.service.messages import compose
from monitor.service.runtime import Runtime
from monitor.store import audit, episodes, outbox
from monitor.store.outbox import DELIVERED, DIGEST, FAILED, PENDING, Delivery, NewAlert

log = structlog.get_logger()

FIRST_WAIT = 2.0
LONGEST_WAIT = 3600.0
LONGEST_RETRY_AFTER = 86400.0
# Counted in seconds of backoff, not by the calendar, so that downtime or a clock jump uses none.
GIVE_UP_AFTER = 3 * 86400.0
REPORT_AFTER_ATTEMPTS = 3
HUNG_AFTER = 120.0
LARGEST_DIGEST = 1000

# These speak of the moment: a heartbeat that came late would hide the silence before it.
_PERISHABLE = ("test", "heartbeat")


def deliver(runtime: Runtime, name: str, due_by: datetime | None = None) -> None:
    """Try each of a notifier's due deliveries once."""
    database = runtime.database
    with database.turn(f"notifier:{name}") as mine:
        notifier = runtime.config.notifiers.get(name)
        tried: set[int] = set()
        while mine and not runtime.stopping.is_set():
            with database.read() as connection:
                due = outbox.due(connection, runtime.now(), name, LARGEST_DIGEST, due_by)
            due = [delivery for delivery in due if delivery.id not in tried]
            if not due:
                return
            if notifier and _fold_flood(runtime, notifier, due):
                continue
            # A few at a time, so that a new signal does not queue behind a long backlog.
            for delivery in due[:20]:
                if not runtime.stopping.is_set():
                    tried.add(delivery.id)
                    attempt(runtime, delivery)


def attempt(runtime: Runtime, delivery: Delivery) -> DeliveryError | None:
    """Send, and only then record the result."""
    failure = None
    try:
        notifier = runtime.config.notifiers.get(delivery.notifier)
        if notifier is None:
            raise DeliveryError(
                "This notifier is no longer in the config. "
                "Put it back, or use `aemonitor alerts --resend ID --to NOTIFIER`."
            )
        _send_within_deadline(notifier, compose(runtime, notifier, delivery))
    except DeliveryError as error:
        failure = error
    except (Exception, SystemExit) as error:
        log.error("a notifier raised an error", notifier=delivery.notifier, exc_info=error)
        failure = DeliveryError(describe(error))
    with runtime.database.write() as connection:
        audit.lock_head(connection)
        if failure:
            _record_failure(runtime, connection, delivery, failure)
        else:
            _record(runtime, connection, delivery, DELIVERED, None)
            episodes.end(connection, "delivery.failing", f"notifier:{delivery.notifier}")
    return failure


def backoff(attempts: int, retry_after: float | None) -> float:
    """Seconds until the next attempt: doubling, with jitter, and never sooner than asked."""
    wait = min(FIRST_WAIT * 2.0 ** min(attempts - 1, 32), LONGEST_WAIT) * random.uniform(0.5, 1)
    return max(wait, min(retry_after or 0.0, LONGEST_RETRY_AFTER))


def _send_within_deadline(notifier: NotifierConfig, alert: Alert) -> None:
    """The built-in notifiers have deadlines of their own; another plugin may have none."""
    result: Future[BaseException | None] = Future()

    def send() -> None:
        try:
            notifier.channel.send(alert)
        except BaseException as error:
            result.set_result(error)
        else:
            result.set_result(None)

    threading.Thread(target=send, name=f"send {notifier.name}", daemon=True).start()
    try:
        error = result.result(HUNG_AFTER)
    except TimeoutError:
        error = DeliveryError(f"The notifier did not return within {HUNG_AFTER:g} seconds.")
    if error:
        raise error


def _record_failure(
    runtime: Runtime, connection: Connection, delivery: Delivery, failure: DeliveryError
) -> None:
    reason, attempts = runtime.hide(str(failure)), delivery.attempts + 1
    given_up = failure.permanent or delivery.waited >= GIVE_UP_AFTER or delivery.type in _PERISHABLE
    wait = backoff(attempts, failure.retry_after)
    _record(
        runtime,
        connection,
        delivery,
        FAILED if given_up else PENDING,
        reason,
        reached=delivery.reached | failure.reached,
        waited=delivery.waited + wait,
        next_attempt=None if given_up else runtime.now() + timedelta(seconds=wait),
    )
    if delivery.type in ("delivery.failing", "test"):
        return  # the first could echo between notifiers, and somebody is watching the second
    config = runtime.config
    others = [name for name in config.notifiers if name != delivery.notifier]
    data = {
        "notifier": delivery.notifier,
        "alert": delivery.alert,
        "alert_type": delivery.type,
        "attempts": attempts,
        "given_up": given_up,
        "reason": reason,
    }
    recipients = notices.taking(config, "delivery.failing", others)
    notice = NewAlert("delivery.failing", f"notifier:{delivery.notifier}", data, recipients)
    if given_up or attempts >= REPORT_AFTER_ATTEMPTS:
        fresh = episodes.begin(connection, runtime.now(), notice.type, notice.subject, reason)
        # Giving up on a signal is news even in an episode that has been announced.
        if fresh or (given_up and _carries_signal(delivery)):
            notices.send(runtime, connection, notice)


def _carries_signal(delivery: Delivery) -> bool:
    return delivery.type == "signal.raised" or "signal.raised" in delivery.data.get("counts", ())


def _record(
    runtime: Runtime,
    connection: Connection,
    delivery: Delivery,
    status: str,
    error: str | None,
    **more: object,
) -> None:
    now, attempts = runtime.now(), delivery.attempts + 1
    outbox.change(
        connection,
        delivery,
        status=status,
        attempts=attempts,
        last_attempt=now,
        error=error,
        **more,
    )
    data = {
        "alert": delivery.alert,
        "type": delivery.type,
        "notifier": delivery.notifier,
        "attempt": attempts,
        "status": status,
        "error": error,
    }
    notifier = runtime.config.notifiers.get(delivery.notifier)
    told = {"recipients": notifier.channel.recipients() if notifier else []}
    # Each subject in a digest gets the entry, so that a watch's trail shows who was told.
    carried = delivery.data["alerts"] if delivery.type == DIGEST and status != PENDING else []
    deeds = [audit.Deed("delivery.attempted", delivery.subject, data | told)]
    for one in carried:
        own = {"alert": one["id"], "type": one["type"], "digest": delivery.alert}
        deeds.append(audit.Deed("delivery.attempted", one["subject"], data | told | own))
    audit.record(connection, now, deeds)
    (log.warning if error else log.info)("delivery attempted", **data)


def _fold_flood(runtime: Runtime, notifier: NotifierConfig, due: Sequence[Delivery]) -> bool:
    """Replace a flood with one digest that lists it, signals first."""
    flood = [delivery for delivery in due if delivery.type not in (DIGEST, "test")]
    if notifier.digest_above is None or len(flood) <= notifier.digest_above:
        return False
    data = {
        "counts": dict(Counter(delivery.type for delivery in flood)),
        "alerts": [
            {
                "id": delivery.alert,
                "type": delivery.type,
                "subject": delivery.subject,
                "timestamp": delivery.created_at.isoformat(),
                "data": delivery.data,
            }
            for delivery in flood
        ],
    }
    digest = NewAlert(DIGEST, f"notifier:{notifier.name}", data, [notifier.name])
    with runtime.database.write() as connection:
        outbox.fold(connection, flood, notices.send(runtime, connection, digest)[0])
    return True
