"""Surveillance never shrinks silently: which config may stop a watch, and telling people of it.

An instance stops at once the watches that its own reload drops. One that it never had may be from
a newer config, so it goes on for as long as any instance runs on a config other than this one.
"""

import socket
from collections.abc import Mapping, Sequence

import structlog
from sqlalchemy import Connection

from monitor.config import Config, NotifierConfig
from monitor.config.screens import Screen
from monitor.errors import InputError
from monitor.service.alerting import notices
from monitor.service.runtime import Runtime
from monitor.store import instances, troubles
from monitor.store.analyses import StoredAnalysis
from monitor.store.instances import Instance
from monitor.store.outbox import NewAlert
from monitor.wording import counted

log = structlog.get_logger()

RETIRED = "watch.retired"
NAMED = 1000  # in one notice


def rivals(runtime: Runtime, connection: Connection) -> list[Instance]:
    """The other running instances, if their configs ask for other watches."""
    others = instances.besides(connection, runtime.database.name).running
    return [one for one in others if one.watches != runtime.config.watches_digest]


def is_edited(before: Config | None, config: Config, row: StoredAnalysis) -> bool:
    """Whether going from the one config to the other changes what is asked of this watch."""

    def asked(config: Config) -> object:
        if watch := config.asked(row.watch):
            return watch.version, watch.protocol
        screen = config.screens.get(row.entry)
        protocol = screen and screen.protocol_for(row.product, row.event)
        return (screen.version, protocol) if screen and protocol else None

    return before is not None and asked(before) != asked(config)


def may_change(before: Config | None, config: Config, running: Screen) -> bool:
    """Whether the config keeps a screen, raises its version, or has just been edited there."""
    wanted = config.screens.get(running.name)
    if wanted and (wanted == running or wanted.version > running.version):
        return True
    return before is not None and before.screens.get(running.name) != wanted


def no_watches(config: Config) -> InputError:
    return InputError(
        "The config has no watches, as if it had been cut short, so those that run go on.",
        "Put them back. To stop them all, write `watches: {}` and restart.",
        file=str(config.path),
    )


def refusal(
    config: Config, watches: Sequence[str], others: Sequence[Instance]
) -> InputError | None:
    """Why these watches go on in spite of the config."""
    if not watches:
        return None
    if config.seems_cut_short:
        return no_watches(config)
    hosts = ", ".join(sorted({one.host for one in others}))
    return InputError(
        f"The config on {socket.gethostname()} would stop or replace "
        f"{_some(watches)}, while {counted(len(others), 'other instance')} on {hosts} still "
        "had another config, which may be newer. Such a watch goes on until no other config runs.",
        "Give every instance the same config, and reload them all.",
        file=str(config.path),
    )


def tell_of_refusal(runtime: Runtime, connection: Connection, refusal: InputError | None) -> None:
    """Announce a refused config once, however often `run --once` starts on it."""
    kind, subject = "config.rejected", "config:watches"
    if refusal is None:
        troubles.end(connection, kind, subject)
        return
    data = {"reason": runtime.hide(str(refusal)), "in_part": True}
    notices.announce(
        runtime, connection, notices.about_service(runtime.config, kind, subject, data)
    )


def tell_of_stop(runtime: Runtime, connection: Connection, watches: Sequence[str]) -> None:
    """Tell everyone of stopped watches in one notice, since their own routes are gone."""
    if not watches:
        return
    config, before = runtime.config, runtime.applied
    former = _cut_off(before, config) if before else {}
    runtime.former_notifiers |= former
    notifiers = [*notices.taking(config, RETIRED), *former] or notices.last_resort(config)
    reason = (
        f"The config no longer has {_some(watches)}, so nobody will be warned of "
        f"{'its' if len(watches) == 1 else 'their'} signals."
    )
    if before is None and (untold := runtime.earlier_notifiers - config.notifiers.keys()):
        names = ", ".join(sorted(untold))
        reason += f" These notifiers have left it too, and could not be told: {names}."
    data = {
        "reason": reason,
        "watches": watches[:NAMED],
        "count": len(watches),
        "url": f"{config.settings.http.url}/",
    }
    log.warning(RETIRED, reason=reason)
    notices.send(runtime, connection, NewAlert(RETIRED, "config", data, notifiers))


def _cut_off(before: Config, config: Config) -> Mapping[str, NotifierConfig]:
    """The old config's notifiers whose readers would no longer hear, each by a name of its own."""
    found = {}
    for name in notices.taking(before, RETIRED):
        old, new = before.notifiers[name], config.notifiers.get(name)
        if new is None or not new.takes(RETIRED):
            found[name] = old
        elif set(notices.recipients(old)) - set(notices.recipients(new)):
            found[f"{name} (before the reload)"] = old
    return found


def _some(watches: Sequence[str]) -> str:
    if len(watches) == 1:
        return f"the watch {watches[0]}"
    return f"{len(watches):,} watches, such as {watches[0]}"
