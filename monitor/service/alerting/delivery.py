"""Delivering the outbox: at least once, for each notifier on its own."""

import random
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent import futures
from contextlib import contextmanager
from datetime import datetime, timedelta
from functools import partial
from typing import Any

import structlog
from sqlalchemy import Connection

from monitor.config import NotifierConfig
from monitor.plugin import DeliveryError
from monitor.service.alerting import notices
from monitor.service.alerting.messages import Today, compose
from monitor.service.logs import describe
from monitor.service.parallel import in_thread
from monitor.service.runtime import Runtime
from monitor.store import audit, instances, outbox, timers, troubles
from monitor.store.outbox import DELIVERED, DIGEST, FAILED, PENDING, Delivery, NewAlert
from monitor.store.timers import Timer

log = structlog.get_logger()

FIRST_WAIT = 2.0
LONGEST_WAIT = 3600.0
LONGEST_RETRY_AFTER = 86400.0
# Counted in seconds of backoff, not by the calendar, so that downtime or a clock jump uses none.
GIVE_UP_AFTER = 3 * 86400.0
REPORT_AFTER_ATTEMPTS = 3
REPORT_A_WAIT_OF = 300.0
HUNG_AFTER = 120.0
LARGEST_DIGEST = 1000
AT_ONCE = 20  # few, so that a new signal does not queue behind a long backlog

# Alert types that are never retried: a late heartbeat would hide the silence before it.
_PERISHABLE = ("test", "heartbeat")


class _Unrecorded(dict[str, dict[object, DeliveryError | None]]):
    """Results of sending that are not stored yet, kept so that a full disk repeats no alert."""


def notifiers_due(runtime: Runtime) -> set[str]:
    """The notifiers with deliveries due, except any that only another instance's config has."""
    with runtime.database.read() as connection:
        names = outbox.notifiers_due(connection, runtime.now())
        if unknown := names - runtime.config.notifiers.keys():
            for other in instances.besides(connection, runtime.database.name).running:
                names -= unknown.intersection(other.notifiers)
    return names


@contextmanager
def turn(runtime: Runtime, name: str) -> Iterator[bool]:
    """Claim a notifier, and yield whether that worked. A frozen instance loses its claim."""
    with runtime.database.turn(f"notifier:{name}") as mine:
        yield mine
    runtime.memory(_Unrecorded).pop(name, None)  # what is left has passed to another instance


def next_due(runtime: Runtime, name: str, due_by: datetime | None) -> list[Delivery]:
    """The next few deliveries to try, once any flood has been folded into a digest."""
    while not runtime.stopping.is_set():
        notifier, due = runtime.config.notifiers.get(name), _due(runtime, name, due_by)
        if not (notifier and _fold_flood(runtime, notifier, due)):
            return due[:AT_ONCE]
    return []


def attempt(
    runtime: Runtime, delivery: Delivery, today: Today | None = None
) -> DeliveryError | None:
    """Send, and only then record the result."""
    unrecorded = runtime.memory(_Unrecorded).setdefault(delivery.notifier, {})
    key = delivery.id, delivery.last_attempt
    if key not in unrecorded:
        unrecorded[key] = _send(runtime, delivery, today)
    failure = unrecorded[key]
    with runtime.transaction() as connection:
        if failure:
            _record_failure(runtime, connection, delivery, failure)
        else:
            _record_success(runtime, connection, delivery)
    del unrecorded[key]
    return failure


def backoff(attempts: int, retry_after: float | None) -> float:
    """Seconds until the next attempt: doubling, with jitter, and never sooner than asked."""
    wait = min(FIRST_WAIT * 2.0 ** min(attempts - 1, 32), LONGEST_WAIT) * random.uniform(0.5, 1)
    return max(wait, min(retry_after or 0.0, LONGEST_RETRY_AFTER))


def _due(runtime: Runtime, name: str, due_by: datetime | None) -> list[Delivery]:
    notifier, now = runtime.config.notifiers.get(name), runtime.now()
    limit = LARGEST_DIGEST if notifier and notifier.digest_above else AT_ONCE
    with runtime.database.read() as connection:
        due = outbox.due(connection, now, name, limit, due_by)
        pause = timers.get(connection, f"notifier:{name}")
    if pause and pause.set_at - outbox.CLOCK_SKEW <= now < pause.due_at:
        return [delivery for delivery in due if delivery.type == "test"]
    return due


def _send(runtime: Runtime, delivery: Delivery, today: Today | None) -> DeliveryError | None:
    notifier = runtime.notifier(delivery.notifier, delivery.type)
    if notifier is None:
        return DeliveryError(
            "This notifier is not in the config that the service runs on. "
            "Add it and reload, or use `aemonitor alerts --resend ID --to NOTIFIER`."
        )
    try:
        send = partial(notifier.channel.send, compose(runtime, notifier, delivery, today))
        sending = in_thread(send, f"send {notifier.name}")  # a plugin may have no deadline
        if futures.wait([sending], HUNG_AFTER).not_done:
            return DeliveryError(f"The notifier did not return within {HUNG_AFTER:g} seconds.")
        sending.result()
    except DeliveryError as error:
        return error
    except (Exception, SystemExit) as error:
        log.error("a notifier raised an error", notifier=delivery.notifier, exc_info=error)
        return DeliveryError(describe(error))
    return None


def _record_success(runtime: Runtime, connection: Connection, delivery: Delivery) -> None:
    name = delivery.notifier
    _record(runtime, connection, delivery, error=None, next_attempt=None)
    if delivery.attempts or delivery.type == "test":  # it works again, so the rest need not wait
        outbox.hasten(connection, runtime.now(), name)
    # One alert that is always refused makes one trouble, however many others get through.
    if not outbox.any_retrying(connection, name):
        troubles.end(connection, "delivery.failing", f"notifier:{name}")


def _record_failure(
    runtime: Runtime, connection: Connection, delivery: Delivery, failure: DeliveryError
) -> None:
    now, attempts = runtime.now(), delivery.attempts + 1
    reason = runtime.hide(str(failure) or "The notifier gave no reason.")
    waited = delivery.waited + _backoff_served(delivery, now)
    given_up = failure.permanent or waited >= GIVE_UP_AFTER or delivery.type in _PERISHABLE
    wait = backoff(attempts, failure.retry_after)
    retry_at = None if given_up else now + timedelta(seconds=wait)
    more = {"reached": delivery.reached | failure.reached, "waited": waited, "error": reason}
    _record(runtime, connection, delivery, next_attempt=retry_at, **more)
    if failure.retry_after:  # the receiver asked for a pause, so its other deliveries wait too
        until = now + timedelta(seconds=min(LONGEST_WAIT, failure.retry_after))
        timers.put(connection, Timer(f"notifier:{delivery.notifier}", "", now, until))
    if given_up or attempts >= REPORT_AFTER_ATTEMPTS or wait >= REPORT_A_WAIT_OF:
        _report(runtime, connection, delivery, reason, given_up)


def _backoff_served(delivery: Delivery, now: datetime) -> float:
    if delivery.last_attempt is None or delivery.next_attempt is None:
        return 0.0
    return max(0.0, (min(now, delivery.next_attempt) - delivery.last_attempt).total_seconds())


def _report(
    runtime: Runtime, connection: Connection, delivery: Delivery, reason: str, given_up: bool
) -> None:
    if delivery.type in ("delivery.failing", "test"):
        return  # a failed failure notice could echo for ever; a test's sender sees its result
    config = runtime.config
    others = [name for name in config.notifiers if name != delivery.notifier]
    data = {
        "notifier": delivery.notifier,
        "alert": delivery.alert,
        "alert_type": delivery.type,
        "attempts": delivery.attempts + 1,
        "given_up": given_up,
        "reason": reason,
    }
    recipients = notices.taking(config, "delivery.failing", others)
    notice = NewAlert("delivery.failing", f"notifier:{delivery.notifier}", data, recipients)
    fresh = troubles.begin(connection, runtime.now(), notice.type, notice.subject, reason)
    # Giving up on a signal is news even in a trouble that has been announced.
    if fresh or (given_up and _carries_signal(delivery)):
        notices.send(runtime, connection, notice)


def _carries_signal(delivery: Delivery) -> bool:
    return not {delivery.type, *delivery.data.get("counts", ())}.isdisjoint(outbox.RAISED)


def _record(runtime: Runtime, connection: Connection, delivery: Delivery, **values: Any) -> None:
    now, attempts, error = runtime.now(), delivery.attempts + 1, values["error"]
    status = PENDING if values["next_attempt"] else FAILED if error else DELIVERED
    outbox.change(
        connection, delivery, status=status, attempts=attempts, last_attempt=now, **values
    )
    data = {
        "alert": delivery.alert,
        "type": delivery.type,
        "notifier": delivery.notifier,
        "attempt": attempts,
        "status": status,
        "error": error,
    }
    known = notices.recipients(runtime.config.notifiers.get(delivery.notifier))
    told = {"recipients": list(map(runtime.hide, known))}
    if error and values["reached"]:
        told["reached"] = sorted(map(runtime.hide, values["reached"]))
    # Each subject in a digest gets the entry, so that a watch's trail shows who was told.
    carried = delivery.data["alerts"] if delivery.type == DIGEST and status != PENDING else []
    deeds = [audit.Deed("delivery.attempted", delivery.subject, data | told)]
    for one in carried:
        own = {"alert": one["id"], "type": one["type"], "in_digest": delivery.alert}
        deeds.append(audit.Deed("delivery.attempted", one["subject"], data | told | own))
    audit.record(connection, now, deeds)
    (log.warning if error else log.info)("delivery attempted", **data)


def _fold_flood(runtime: Runtime, notifier: NotifierConfig, due: Sequence[Delivery]) -> bool:
    """Replace a flood with one digest that lists it, signals first."""
    flood = [delivery for delivery in due if delivery.type not in (DIGEST, *_PERISHABLE)]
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
