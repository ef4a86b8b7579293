"""Refusing a row that a watch could not use, before it is stored."""

from monitor.designs.shared.calendar import settled_on
from monitor.errors import InputError, quoted
from monitor.records.types import CountRow, ExposureRow, Place
from monitor.service.active import Analysis, row_design


def check_fit(analysis: Analysis, row: CountRow | ExposureRow) -> None:
    """Raise InputError if a watch could not use this row."""
    design, settle = row_design(analysis.protocol), analysis.protocol.settle
    if design is None or not isinstance(row, CountRow):
        return
    column = None if analysis.protocol.exposure else design.missing_column(row)
    if column:
        raise row_error(
            row,
            column,
            f"This is missing{' or not a number' * (column == 'doses')}, "
            f"and the watch {quoted(analysis.watch)} needs it "
            f"for its design, {design.type}.",
            "Add the column and fill in every row, or name it under the feed's `columns`.",
        )
    try:
        design.check_period(row.period)
        if settle:
            settled_on(row.period, settle)
    except InputError as error:
        raise row_error(row, "period", error.cause, error.remedy) from None


def row_error(
    row: CountRow | ExposureRow, column: str | None, cause: str, remedy: str
) -> InputError:
    file, line, unit = row.place or Place("", 0)
    return InputError(cause, remedy, file=file, line=line or None, column=column, unit=unit)
