"""What an instance finds at its start: no store, or that those before it did not stop cleanly."""

import time
from concurrent.futures import wait
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

import structlog
from sqlalchemy import Connection

from monitor.config import Config
from monitor.service.alerting import notices
from monitor.service.parallel import in_thread
from monitor.service.runtime import Runtime, database_place
from monitor.store import audit, instances, outbox, suspects, troubles
from monitor.store.instances import Instance

log = structlog.get_logger()

CRASHED = "service.crashed"
UNCLEAN_STARTS = 2
UNCLEAN_WITHIN = timedelta(days=10)  # so that a weekly `run --once` counts too
CALM_AFTER = timedelta(hours=1)
FRESH_CONFIG = timedelta(days=1)
LAST_WRITE_SECONDS = 5.0


def begin(runtime: Runtime) -> bool:
    """Put this instance on the record, and say whether one before it ended uncleanly."""
    with runtime.database.write() as connection:
        is_new = audit.lock_head(connection).entry == 0
        ended = instances.besides(connection, runtime.database.name).ended
        instances.forget(connection, ended)
        instances.put(connection, runtime.instance())
        runtime.earlier_notifiers = {name for one in ended for name in one.notifiers}
        if is_new:
            _tell_of_new_store(runtime, connection)
        if crashed := [one for one in ended if not one.stopped]:
            _tell_of_crash(runtime, connection, crashed)
    with suppress(OSError):
        _trace(runtime.config).write_text(
            "aemonitor has run on this config, and expects a store.\n"
        )
    return bool(crashed)


def end(runtime: Runtime) -> None:
    """Record a clean stop, if the database lets that be done quickly."""

    def record() -> None:
        with runtime.transaction() as connection:
            instances.put(connection, runtime.instance()._replace(stopped=True))

    wait([in_thread(record, "last write")], LAST_WRITE_SECONDS)


def crash_is_untold(runtime: Runtime) -> bool:
    """Whether `service.crashed` has yet to be tried. It goes first, lest the next crash beat it."""
    with runtime.database.read() as connection:
        pending = outbox.listed(connection, status=[outbox.PENDING], subject=["service"])
    return any(not delivery.attempts for delivery in pending)


def has_suspects(runtime: Runtime) -> bool:
    """Whether a batch that may have killed an instance is neither cleared nor set aside."""
    with runtime.database.read() as connection:
        known = suspects.listed(connection)
    return any(
        one.name != suspects.WHOLE_POLL or one.attempts > 1  # every first poll has one attempt
        for one in known
        if one.feed in runtime.config.feeds and not one.reason
    )


def notice_calm(runtime: Runtime) -> None:
    """End the trouble `service.crashed` when no start has been unclean for a while."""
    with runtime.database.read() as connection:
        if not troubles.open_ones(connection, CRASHED):
            return
        if _unclean_starts(runtime, connection, CALM_AFTER):
            return
    with runtime.database.write() as connection:
        troubles.end(connection, CRASHED, "service")


def _tell_of_new_store(runtime: Runtime, connection: Connection) -> None:
    config = runtime.config
    reason = (
        f"There was no store at {database_place(config)}, so an empty one has been made. If the "
        "service has run before, its history is missing, and no watch can be trusted: stop it, "
        "and mount the volume, correct `database` or restore a backup. "
        "Set `create_database: false` to have such a start refused."
    )
    runtime.record(connection, audit.Deed("store.created", "config", {}))
    log.warning("store.created", reason=reason)
    if not _is_first_start(config):
        alert = notices.about_service(config, "store.created", "config", {"reason": reason})
        notices.send(runtime, connection, alert)


def _is_first_start(config: Config) -> bool:
    """Whether this is surely a first start: the config is new, and has no trace beside it."""
    trace = _trace(config)
    try:
        if time.time() - config.path.stat().st_mtime > FRESH_CONFIG.total_seconds():
            return False
        trace.touch(exist_ok=False)
    except OSError:
        return False
    return True


def _trace(config: Config) -> Path:
    return config.folder / f".{config.path.name}.started"


def _tell_of_crash(runtime: Runtime, connection: Connection, crashed: list[Instance]) -> None:
    """Record an unclean start, and alert if they recur. Instances that died together count once."""
    hosts = sorted({one.host for one in crashed})
    log.warning("an instance did not stop cleanly", hosts=hosts)
    deed = audit.Deed("service.interrupted", "service", {"hosts": hosts})
    runtime.record(connection, deed)
    if (starts := _unclean_starts(runtime, connection, UNCLEAN_WITHIN)) >= UNCLEAN_STARTS:
        reason = (
            f"The service has started {starts:,} times in {UNCLEAN_WITHIN.days} days after a crash "
            f"or a kill, the latest on {', '.join(hosts)}. Nothing that it had stored is lost, but "
            "it cannot warn you while it is down. Look in the system's log for the cause, such as "
            "too little memory."
        )
        alert = notices.about_service(runtime.config, CRASHED, "service", {"reason": reason})
        notices.announce(runtime, connection, alert)


def _unclean_starts(runtime: Runtime, connection: Connection, within: timedelta) -> int:
    now = runtime.now()
    entries = audit.entries(
        connection,
        subjects=["service"],
        actions=["service.interrupted"],
        since=now - within,
        until=now + CALM_AFTER,  # not those of a clock that ran ahead
    )
    return sum(1 for _ in entries)
