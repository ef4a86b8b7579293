"""Making the stored analyses follow the config, without changing a running protocol."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from sqlalchemy import Connection

from monitor.config import Config, Protocol, Watch
from monitor.config.scans import digest_of_groups
from monitor.errors import InputError, quoted
from monitor.service.alerting import notices
from monitor.service.families import shares
from monitor.service.runtime import Runtime
from monitor.service.watches import retiring, screening
from monitor.service.watches.lifecycle import CONFIG_CHANGED, resume, retire, start, unstarted
from monitor.store import analyses, audit, feeds, instances, scans, screens, troubles
from monitor.store.analyses import StoredAnalysis
from monitor.store.screens import StoredScreen


@dataclass
class ConfigChanges:
    """What the config asks of the stored analyses."""

    start: list[Watch] = field(default_factory=list)
    replaced: dict[str, StoredAnalysis] = field(default_factory=dict)
    """The running analysis that makes way, for each watch in `start` that has one."""
    resume: list[StoredAnalysis] = field(default_factory=list)
    gone: list[StoredAnalysis] = field(default_factory=list)
    refused: dict[str, InputError] = field(default_factory=dict)
    """The refusals: one for each key under `watches:`, however many watches it makes."""
    spared: list[StoredAnalysis] = field(default_factory=list)
    """Analyses that the config would stop, or replace under the same version, but may not."""

    @property
    def retire(self) -> list[StoredAnalysis]:
        return [*self.gone, *(self.replaced[w.id] for w in self.start if w.id in self.replaced)]

    def hold_back(self, entries: Iterable[str]) -> None:
        """Start nothing for these keys, so that whatever they had running goes on."""
        held = set(entries)
        self.start = [watch for watch in self.start if watch.entry.name not in held]


def compare(
    connection: Connection,
    config: Config,
    may_stop: Callable[[StoredAnalysis], bool] = lambda row: True,
) -> ConfigChanges:
    latest = {row.watch: row for row in analyses.stored(connection)}
    watches = {watch.id: watch for watch in _screened(config, latest.values())} | config.watches
    watches |= {name: scan.watch for name, scan in config.scans.items()}
    changes = ConfigChanges()
    for gone in (row for row in latest.values() if row.active and row.watch not in watches):
        stops = may_stop(gone) and not config.seems_cut_short
        (changes.gone if stops else changes.spared).append(gone)
    started = analyses.with_looks(connection)
    for watch in watches.values():
        row = latest.get(watch.id)
        refusal = _refusal(config, watch, row) if row else None
        # Until its first look a watch has spent nothing: it may still be put right, and if it
        # is taken out of the config it gives up its share of a family's alpha.
        unspent = row and row.id not in started
        afresh = row and unspent and (refusal or (watch.protocol.family and not row.active))
        if row and row.active and afresh and watch.version <= row.version and not may_stop(row):
            changes.spared.append(row)
            continue
        if row is None or watch.version > row.version or afresh:
            changes.start.append(watch)
            changes.replaced |= {watch.id: row} if row and row.active else {}
            continue
        if refusal:
            changes.refused.setdefault(watch.entry.name, refusal)
        if not row.active:
            changes.resume.append(row)
    changes.hold_back(changes.refused.keys() & config.screens.keys())
    _keep_within_budgets(connection, config, changes)
    return changes


def _screened(config: Config, rows: Iterable[StoredAnalysis]) -> Iterator[Watch]:
    """The pairs that screens have started, as the config would now have them."""
    for row in rows:
        screen = config.screens.get(row.entry)
        if screen and (protocol := screen.protocol_for(row.product, row.event)):
            yield Watch(row.watch, row.product, row.event, protocol, config.entries[row.entry])


def _refusal(config: Config, watch: Watch, row: StoredAnalysis) -> InputError | None:
    if watch.version < row.version:
        cause = f"has already run as version {row.version}"
    elif row.protocol == watch.protocol.to_json():
        return None
    elif keys := watch.protocol.differences(stored := Protocol.from_json(row.protocol)):
        before, now = stored.family, watch.protocol.family
        if before and now and before.name == now.name:
            objection = shares.Budget(before.family).objection(now, 0)
            if objection:
                return watch.entry.node.error(*objection)
        cause = f"is running, and changing its {' and '.join(keys)} would void its error guarantee"
    else:
        return None
    kept = "so it keeps its stored protocol"
    if lost := sorted(set(Protocol.from_json(row.protocol).feeds) - config.feeds.keys()):
        kept += (
            f". That reads the feed {quoted(lost[0])}, which has left the config, so the watch "
            "gets no more of its data and cannot be relied on to warn you"
        )
    return watch.entry.node.error(
        f"The watch {quoted(watch.id)} {cause}, {kept}.",
        f"Undo the change, or set `version: {row.version + 1}` to start a new analysis.",
    )


def _keep_within_budgets(connection: Connection, config: Config, changes: ConfigChanges) -> None:
    """Refuse, whole, each key whose new watches do not fit their family.

    That leaves its old analyses holding their shares, so the others are weighed again.
    """
    while config.families:
        budgets = shares.budgets(connection, {row.id for row in changes.retire})
        joining = defaultdict(int, dict.fromkeys(config.screens.keys() - changes.refused.keys(), 0))
        for watch in changes.start:
            joining[watch.entry.name] += 1
        refused = {}
        for entry in config.entries.values():
            if entry.family is None or entry.name not in joining:
                continue
            budget = budgets.setdefault(entry.family.name, shares.Budget(entry.family.family))
            if objection := budget.objection(entry.family, joining[entry.name]):
                cause = f"The watch {quoted(entry.name)} cannot start as written. {objection[0]}"
                refused[entry.name] = entry.node.error(cause, objection[1])
            else:
                budget.take(entry.family, joining[entry.name])
        if not refused:
            return
        changes.refused |= refused
        changes.hold_back(refused)


def synchronise(runtime: Runtime) -> list[InputError]:
    """Start, resume and retire analyses as the config says. Returns the changes refused."""
    config, before = runtime.config, runtime.applied
    with runtime.transaction() as connection:
        runtime.catalogue.refresh(connection)
        feeds.register(connection, runtime.now(), config.feeds)
        instances.put(connection, runtime.instance())
        rivals = retiring.rivals(runtime, connection)
        changes = compare(
            connection, config, lambda row: not rivals or retiring.is_edited(before, config, row)
        )
        retire(runtime, connection, changes.retire, CONFIG_CHANGED, audit.SERVICE)
        for scan in config.scans.values():
            if scan.groups:
                scans.add_groups(connection, digest_of_groups(scan.groups), scan.groups)
        start(runtime, connection, map(unstarted, changes.start), CONFIG_CHANGED)
        resume(runtime, connection, changes.resume)

        running = screening.running(connection)
        guarded = running if rivals or config.seems_cut_short else []
        held = {one.name for one in guarded if not retiring.may_change(before, config, one)}
        _store_screens(runtime, connection, changes.refused, held)
        screening.catch_up(runtime, connection)
        _announce_refusals(runtime, connection, changes.refused)

        ended = {screen.name for screen in running} - config.screens.keys() - held
        retiring.tell_of_stop(runtime, connection, _names(changes.gone, ended))
        refusal = retiring.refusal(config, _names(changes.spared, held), rivals)
        retiring.tell_of_refusal(runtime, connection, refusal)
    runtime.applied, runtime.awaits_others = config, bool(refusal and rivals)
    with runtime.database.write() as connection:
        analyses.retry_failed(connection)
    return [*changes.refused.values(), *filter(None, [refusal])]


def _names(rows: list[StoredAnalysis], screens: set[str]) -> list[str]:
    """The names for a notice: these watches, and any of these screens with none among them."""
    return [row.watch for row in rows] + sorted(screens - {row.entry for row in rows})


def _store_screens(
    runtime: Runtime, connection: Connection, refused: Mapping[str, InputError], held: set[str]
) -> None:
    """Store the config's screens. One that is held, or refused a change, goes on as stored."""
    wanted, stored = runtime.config.screens, screens.stored(connection)
    for name in sorted((wanted.keys() | stored.keys()) - held):
        before = stored.get(name)
        if name in wanted and name not in refused:
            left_out = before.left_out if before else 0
            now = StoredScreen(name, wanted[name].model_dump_json(), True, left_out)
        elif before:
            now = before._replace(active=name in wanted)
        else:
            continue
        if now != before:
            screens.put(connection, now)
            action = "screen.started" if now.active else "screen.retired"
            data = screening.read(now.definition).model_dump(mode="json") if now.active else {}
            runtime.record(connection, audit.Deed(action, f"watch:{name}", data))
            if not now.active:
                troubles.end(connection, "screen.full", f"watch:{name}")
                troubles.end(connection, "design.biased", f"screen:{name}")


def _announce_refusals(
    runtime: Runtime, connection: Connection, refused: Mapping[str, InputError]
) -> None:
    for trouble in troubles.open_ones(connection, "watch.refused"):
        if trouble.subject.removeprefix("watch:") not in refused:
            troubles.end(connection, trouble.type, trouble.subject)
    for entry, error in refused.items():
        data = {"reason": str(error)}
        alert = notices.about_watch(runtime.config, "watch.refused", entry, entry, data)
        notices.announce(runtime, connection, alert)
