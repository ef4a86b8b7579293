"""`analyse`: run a method over your own periods, with the code of a watch but no service."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby
from typing import Any

from monitor.designs import Design
from monitor.designs.base.given import GivenRow
from monitor.errors import InputError, SettingError, quoted
from monitor.methods import Method, estimate
from monitor.methods.look import Look
from monitor.planning.request import plain, split, validated


def analyse(
    method: str | Method, design: str | Design, periods: Any, **settings: Any
) -> list[Look]:
    """Judge each period in turn, and return one look for each.

    `periods` holds each period's own counts, in order: a list of dicts, a dict of columns, or a
    pandas or Polars data frame. Columns are named as in a feed. Rows next to each other with the
    same `period` add up, as strata do. A period that cannot be judged yet, because nothing is
    expected so far, is carried into the next look. `settings` are the method's and the design's.

    >>> weeks = {"cases": [2, 5, 9], "expected": [1.5, 2.0, 2.5]}
    >>> looks = analyse("maxsprt", "expected", weeks, horizon=20)
    >>> [(look.cases, look.cases_to_signal, look.decision) for look in looks]
    [(2, 6, 'continue'), (7, 10, 'continue'), (16, 14, 'signal')]
    """
    (method_class, method_values), (design_class, design_values) = split(method, design, settings)
    design, method = validated(design_class, design_values), validated(method_class, method_values)
    method.check(design)
    looks: list[Look] = []
    state = None
    for totals in design.totals_of_given(_periods(design, periods)):
        judged, state = method.checked_step(design, state, totals)
        looks.append(Look.of(len(looks) + 1, totals, estimate(design, totals), judged))
    return looks


def _records(periods: Any) -> list[Any]:
    if hasattr(periods, "to_dict"):
        periods = {name: list(periods[name]) for name in periods.columns}
    if isinstance(periods, Mapping) and all(map(_is_column, periods.values())):
        columns = {name: list(values) for name, values in periods.items()}
        if len({len(values) for values in columns.values()}) > 1:
            lengths = ", ".join(f"{name} has {len(values)}" for name, values in columns.items())
            raise InputError(f"The columns differ in length: {lengths}.", "Make them equal.")
        periods = [
            dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        ]
    records = list(periods) if _is_column(periods) else [periods]
    if not all(isinstance(record, Mapping) for record in records):
        raise InputError(
            "The periods are not a table.", "Give a list of dicts, a dict of lists or a data frame."
        )
    return records


def _is_column(values: object) -> bool:
    return isinstance(values, Iterable) and not isinstance(values, str | bytes | Mapping)


def _periods(design: Design, periods: Any) -> Iterator[tuple[str, list[GivenRow]]]:
    numbered = enumerate(_records(periods), 1)
    seen = set()
    for period, group in groupby(numbered, lambda pair: str(pair[1].get("period", pair[0]))):
        records = list(group)
        if period in seen:
            cause = f"The period {quoted(period)} comes again after a later one."
            raise InputError(cause, "Sort the rows by period.", line=records[0][0], unit="row")
        seen.add(period)
        yield period, [_row(design, number, record) for number, record in records]


def _row(design: Design, number: int, record: Mapping[str, object]) -> GivenRow:
    cells = {name: record.get(name) for name in GivenRow.model_fields}
    if not getattr(design, "rate_unit", None):
        del cells["doses"]
    try:
        row = validated(
            GivenRow,
            {name: plain(name, cell) for name, cell in cells.items() if not _is_blank(cell)},
        )
        design.check_given(row)
    except SettingError as error:
        where: dict[str, Any] = {"line": number, "column": error.key, "unit": "row"}
        raise InputError(error.cause, error.remedy, **where) from None
    return row


def _is_blank(cell: object) -> bool:
    """None, NaN and pandas' NA all stand for an empty cell."""
    return cell is None or str(cell) in ("", "nan", "<NA>")
