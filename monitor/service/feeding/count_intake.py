"""Appending count and exposure rows to the ledger, and taking a batch of them back."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby

from sqlalchemy import Connection

from monitor.errors import quoted
from monitor.records.names import name_key
from monitor.records.periods import PeriodUnit
from monitor.records.types import CountRow, ExposureRow
from monitor.service.active import ActiveAnalyses, Analysis, Catalogue
from monitor.service.runtime import Runtime
from monitor.service.watches.row_checks import check_fit, row_error
from monitor.store import batches, counts
from monitor.store.batches import Appended
from monitor.store.counts import WITHDRAWN, Key, Series, Values, Version

LONGEST_NAME = 500

Row = CountRow | ExposureRow


def append(
    runtime: Runtime, connection: Connection, feed: str, batch: int, rows: Sequence[Row]
) -> Appended:
    """Store the rows that are new or revised, or raise InputError if any row is unsound."""
    runtime.catalogue.refresh(connection)
    active = runtime.active(connection)
    series, given = _by_key(runtime.catalogue, feed, batch, rows)
    watchers = {one.id: _watchers(active, one) for one in series.values()}
    for key, row in given.items():
        for analysis in watchers[key.series]:
            check_fit(analysis, row)
    counts.add_series(connection, (one for one in series.values() if one.first_batch == batch))
    _keep_to_one_unit(runtime.catalogue, connection, batch, given, watchers)

    standing: dict[Key, Version] = {}
    for _, keys in groupby(sorted(given, key=lambda key: key.unit), key=lambda key: key.unit):
        same_unit = list(keys)
        periods = [key.period for key in same_unit]
        ids = {key.series for key in same_unit}
        standing |= counts.current(connection, ids, batch, first=min(periods), last=max(periods))

    changed, repeated = [], []
    for key, row in given.items():
        if key in standing and standing[key].values == _values(row):
            repeated.append(key)
        else:
            changed.append((key, _values(row)))
    counts.append(connection, batch, changed)
    counts.note_repeats(connection, batch, repeated)
    revised = sum(key in standing for key, _ in changed)
    return Appended(
        new=len(changed) - revised,
        revised=revised,
        unchanged=len(rows) - len(changed),
        digest=counts.digest((series[key.series], key, values) for key, values in changed),
        touched=frozenset(analysis.id for key, _ in changed for analysis in watchers[key.series]),
        overrules=frozenset(standing[key].batch for key, _ in changed if key in standing),
    )


def undo(runtime: Runtime, connection: Connection, feed: str, voided: int, batch: int) -> Appended:
    """Append, as `batch`, what puts each row back to the last value that a sound batch gave."""
    runtime.catalogue.refresh(connection)
    active, series = runtime.active(connection), runtime.catalogue.by_id
    unsound = batches.voided_numbers(connection, feed) | {voided, None}
    history = counts.history(connection, counts.series_given_by(connection, voided))
    rows = {key: list(versions) for key, versions in groupby(history, key=lambda row: row.key)}
    last_sound = {v.key: v.batch for v in history if {v.batch, v.repeated_in} - unsound}
    for number in counts.repeating_batches(connection, feed) - unsound:
        for key in counts.repeated_by(connection, number) & rows.keys():
            last_sound[key] = max(number, last_sound.get(key, 0))
    changed = []
    for key, versions in rows.items():
        given = [v.values for v in versions if v.batch <= last_sound.get(key, 0)]
        values = given[-1] if given else WITHDRAWN
        if values != versions[-1].values:
            changed.append((key, values))
    counts.append(connection, batch, changed)
    affected = {key.series for key, _ in changed}
    return Appended(
        revised=len(changed),
        digest=counts.digest((series[key.series], key, values) for key, values in changed),
        touched=frozenset(a.id for one in affected for a in _watchers(active, series[one])),
    )


def _watchers(active: ActiveAnalyses, series: Series) -> list[Analysis]:
    """The analyses that a series' rows mark. For exposure, that is every one on the feed."""
    return active.watching(series) if series.event_key else active.on_feed(series.feed)


def _values(row: Row) -> Values:
    if isinstance(row, ExposureRow):
        return Values(0, person_time=_real(row.person_time), doses=_real(row.doses))
    expected, person_time, ratio = map(_real, (row.expected, row.person_time, row.ratio))
    return Values(
        row.cases, row.controls, expected, person_time, row.patients, ratio, _real(row.doses)
    )


def _real(value: float | None) -> float | None:
    """The value as the database will give it back: a float, and never -0.0."""
    return None if value is None else value + 0.0


def _by_key(
    catalogue: Catalogue, feed: str, batch: int, rows: Iterable[Row]
) -> tuple[dict[int, Series], dict[Key, Row]]:
    """The rows' series, numbering the new ones, and each row once."""
    named: dict[tuple[str, str], Series] = {}
    last_id = len(catalogue.by_id)
    given: dict[Key, Row] = {}
    for row in rows:
        event = row.event if isinstance(row, CountRow) else ""
        names = name_key(row.product), name_key(event)
        if names not in named:
            _check_name(row, "product", row.product)
            if isinstance(row, CountRow):
                _check_name(row, "event", event)
            known = catalogue.find(feed, *names)
            last_id += known is None
            named[names] = known or Series(last_id, feed, *names, row.product, event, batch)
        if row.stratum:
            _check_name(row, "stratum", row.stratum, may_be_empty=True)
        key = Key(named[names].id, *row.period, name_key(row.stratum))
        first = given.setdefault(key, row)
        if first is not row and _values(first) != _values(row):
            earlier = f"{first.place.unit} {first.place.line}" if first.place else "an earlier row"
            raise row_error(
                row,
                None,
                f"Period {row.period} is also on {earlier}, with other values.",
                "Keep one of the two, or tell them apart with a `stratum` column.",
            )
    return {one.id: one for one in named.values()}, given


def _check_name(row: Row, column: str, name: str, may_be_empty: bool = False) -> None:
    storable = "\0" not in name and name == name.encode(errors="replace").decode()
    if len(name) > LONGEST_NAME or not storable or not (may_be_empty or name_key(name)):
        raise row_error(
            row,
            column,
            f"{quoted(name)} is not a usable name.",
            f"Give from 1 to {LONGEST_NAME} characters of ordinary text.",
        )


def _keep_to_one_unit(
    catalogue: Catalogue,
    connection: Connection,
    batch: int,
    given: Mapping[Key, Row],
    watchers: Mapping[int, list[Analysis]],
) -> None:
    """Raise InputError if rows that add up mix kinds of period, such as dates and weeks."""
    examples: dict[int, dict[PeriodUnit, Row]] = defaultdict(dict)
    for key, row in given.items():
        examples[key.series].setdefault(key.unit, row)
    counted = {key.series for key, row in given.items() if isinstance(row, CountRow)}
    groups = _series_that_add_up(catalogue, watchers, counted)
    used = counts.units_used(connection, set().union(*groups))
    first_uses = [(n, unit) for n, rows in examples.items() for unit in rows if unit not in used[n]]
    counts.add_units(connection, first_uses)
    for series, unit in first_uses:
        used[series].add(unit)

    for ids in groups:
        if len(set().union(*(used[series] for series in ids))) == 1:
            continue
        rows = [row for series in ids for row in examples[series].values()]
        standing = counts.current(connection, ids, batch)  # a voided batch's rows no longer count
        model = next(iter(standing or rows)).period
        for row in rows:
            if row.period.unit != model.unit:
                raise row_error(
                    row,
                    "period",
                    f"{row.period} is not the same kind of period as {model}, which it would join.",
                    "Write every period the same way.",
                )


def _series_that_add_up(
    catalogue: Catalogue, watchers: Mapping[int, list[Analysis]], counted: set[int]
) -> list[set[int]]:
    """Each of a batch's series by itself, and all those of count rows of a watch that has several.

    Exposure is laid out by day, so its kind of period need not be that of the cases.
    """
    by_analysis: dict[int, set[int]] = {}
    for series, analyses in watchers.items():
        for analysis in analyses if series in counted else ():
            if analysis.id not in by_analysis:
                by_analysis[analysis.id] = {one.id for one in catalogue.of(analysis.protocol)}
            by_analysis[analysis.id].add(series)
    return [*({one} for one in watchers), *(ids for ids in by_analysis.values() if len(ids) > 1)]
