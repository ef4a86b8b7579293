"""Deliveries that a person asks for: an alert again, or a test."""

import time

from monitor.errors import InputError, nearest, quoted
from monitor.service.alerting import delivery, notices
from monitor.service.runtime import Runtime
from monitor.store import audit, outbox
from monitor.store.database import InUseError
from monitor.store.outbox import FAILED, PENDING, Delivery, NewAlert

TEST_SECONDS = 150.0


def resend(runtime: Runtime, alert: str, to: str | None, who: str) -> list[Delivery]:
    """Queue an alert, or every failed one, with the id that it had.

    An alert goes again where it has not arrived, or everywhere if it has arrived everywhere.
    """
    if to is not None:
        _check_notifier(runtime, to)
    with runtime.transaction() as connection:
        if alert == FAILED:
            chosen = [d for d in outbox.listed(connection, status=[FAILED]) if not d.digest]
        elif known := outbox.listed(connection, alert=[alert]):
            chosen = [d for d in known if d.status in (PENDING, FAILED)] or known
        else:
            raise InputError(
                f"There is no alert {quoted(alert)}.", "`aemonitor alerts` lists them."
            )
        targets = {(d.alert, to or d.notifier): d for d in chosen}
        deeds = []
        for (_, notifier), one in targets.items():
            outbox.restart(connection, one.alert, notifier)
            data = {"alert": one.alert, "notifier": notifier}
            deeds.append(audit.Deed("alert.resent", one.subject, data, who))
        runtime.record(connection, *deeds)
        ids = dict.fromkeys(alert for alert, _ in targets)
        every = [d for one in ids for d in outbox.listed(connection, alert=[one])]
    return [d for d in every if (d.alert, d.notifier) in targets]


def send_test(runtime: Runtime, name: str) -> Delivery:
    """Send a test through the outbox, by the running service if there is one."""
    _check_notifier(runtime, name)
    with runtime.database.write() as connection:
        test = NewAlert("test", f"notifier:{name}", {"notifier": name}, [name])
        (alert,) = notices.send(runtime, connection, test)

    def state() -> Delivery:
        with runtime.database.read() as connection:
            return outbox.listed(connection, alert=[alert])[0]

    deadline = time.monotonic() + TEST_SECONDS
    while not state().attempts and time.monotonic() < deadline:
        try:
            with runtime.database.sole_service(), runtime.database.turn(f"notifier:{name}") as mine:
                if mine and not state().attempts:
                    delivery.attempt(runtime, state())
        except InUseError:
            pass
        time.sleep(0.1)
    return state()


def _check_notifier(runtime: Runtime, name: str) -> None:
    if name not in (known := runtime.config.notifiers):
        hint = f"Did you mean {quoted(nearest(name, known))}?" if known else "Add it to the config."
        raise InputError(f"There is no notifier {quoted(name)}.", hint)
