"""The settings that say how a feed's tables are laid out."""

import re
from collections.abc import Iterable, Mapping
from itertools import chain
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, StringConstraints, model_validator

from monitor.errors import SettingError, nearest, quoted
from monitor.records.cells import as_cell
from monitor.records.dates import DateOrder
from monitor.records.names import name_key
from monitor.records.numbers import DecimalMark
from monitor.records.text import Encoding
from monitor.records.types import RecordKind
from monitor.settings import OneOrMany, Pairs, Settings, Text, as_pairs

REQUIRED: dict[RecordKind, tuple[str, ...]] = {
    "counts": ("period", "product", "event", "cases"),
    "exposure": ("period", "product"),
    "cases": ("received", "id", "product", "event"),
}
OPTIONAL: dict[RecordKind, tuple[str, ...]] = {
    "counts": ("stratum", "controls", "expected", "person_time", "patients", "ratio", "doses"),
    "exposure": ("stratum", "doses", "person_time"),
    "cases": ("version", "role", "given", "onset", "dose", "age", "sex", "serious", "nullified"),
}
# Files had such columns before they were read, so an odd cell in one never costs a report.
LENIENT = ("outcomes", "lot", "numbers", "country", "reporter")
DETAILS = {"product": ("role", "given", "dose", "lot"), "event": ("onset",)}
DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|"}


def header_key(header: str) -> str:
    """A header without its letter case or the way its words are spaced.

    >>> header_key(" Person-Time ") == header_key("person_time") == header_key("PersonTime")
    True
    """
    return re.sub(r"[-_. ]", "", name_key(header[:500]))


def named_columns(columns: Iterable[tuple[str, str | tuple[str, ...]]]) -> dict[str, str]:
    return {
        name if number == 1 else f"{name} {number}": header
        for name, headers in columns
        for number, header in enumerate([headers] if isinstance(headers, str) else headers, 1)
    }


def _as_text(value: object) -> object:
    return value if isinstance(value, list | tuple | Mapping) else str(as_cell(value))


def _headers(value: object) -> str | tuple[str, ...]:
    several = value if isinstance(value, list | tuple) else [value]
    headers = tuple(str(one).strip() for one in several if isinstance(one, str | int))
    if not headers or len(headers) < len(several) or not all(headers):
        raise SettingError("This is not a header.", "Give one, or a list of them.")
    return headers if len(headers) > 1 else headers[0]


def _delimiter(value: object) -> str:
    character = (DELIMITERS | {"\\t": "\t"}).get(str(value).lower(), str(value))
    if len(character) != 1 or character in '"\r\n\0' or character.isalnum():
        raise SettingError(
            f"{quoted(value)} is not a delimiter.",
            "Give one character in quotes, or comma, semicolon, tab or pipe.",
        )
    return character


def _decimal_mark(value: object) -> object:
    return {".": "point", ",": "comma"}.get(str(value), value)


Cell = Annotated[str, BeforeValidator(_as_text)]
Recoding = Annotated[tuple[tuple[Cell, Cell], ...], BeforeValidator(as_pairs)]
Mark = Annotated[str, StringConstraints(strip_whitespace=False, min_length=1)]
Headers = Annotated[Any, BeforeValidator(_headers)]
"""One header, or a tuple of those that are read as one column."""


class JoinedTable(Settings):
    """A further file of case reports, with a row for each product or event."""

    file: Text
    columns: Pairs[Headers]
    constants: Pairs[Cell] = ()
    where: Pairs[OneOrMany[Cell]] = ()
    exclude: Pairs[OneOrMany[Cell]] = ()
    recode: Pairs[Recoding] = ()

    @property
    def gives(self) -> set[str]:
        return {name for name, _ in (*self.columns, *self.constants)}

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        own = self.gives - {"id", "version"}
        fits = any(name in own and own <= {name, *more} for name, more in DETAILS.items())
        if not fits or "id" not in dict(self.columns):
            raise SettingError(
                "A joined table has `id`, and either `product` or `event`.",
                "It may add `version`; `role`, `given`, `dose` and `lot` to a product; or `onset`.",
                key="columns",
            )
        return self


class TableLayout(Settings):
    """The settings of the format `table`, for `read_tables`. A format may inherit them."""

    records: RecordKind = Field("counts", description="What each row is.")
    columns: Pairs[Headers] = Field((), description="Our name for a column, and the file's.")
    constants: Pairs[Cell] = Field((), description="Our name, and its value in every row.")
    where: Pairs[OneOrMany[Cell]] = Field((), description="Keep only rows with these values.")
    exclude: Pairs[OneOrMany[Cell]] = Field((), description="Leave out rows with these values.")
    recode: Pairs[Recoding] = Field((), description="For a column, values to read as others.")
    strata: OneOrMany[Text] = Field((), description="Further columns to keep for each case.")
    rows_add_up: bool = Field(False, description="A case's rows may come in several batches.")
    separator: OneOrMany[Mark] = Field(
        (";", "|", "\n"), description="What parts several products or events in a case's cell."
    )
    encoding: Encoding | None = None
    delimiter: Annotated[Mark, BeforeValidator(_delimiter)] | None = None
    decimal: Annotated[DecimalMark, BeforeValidator(_decimal_mark)] | None = None
    date_order: DateOrder | None = None
    serial_dates: bool | None = Field(None, description="Read a period such as 44241 as a date.")
    sheet: Text | None = Field(None, description="The sheet of a workbook.")
    json_list: Text | None = Field(None, description="The key of the rows, such as data.rows.")
    members: Text | None = Field(None, description="Which files of a zip to read, as a glob.")
    header: bool = Field(True, description="If false, the columns are called 1, 2, 3 and so on.")
    file: Text | None = Field(None, description="With `join`, the file of reports, as a glob.")
    join: tuple[JoinedTable, ...] = Field((), description="Files of their products and events.")

    @property
    def names(self) -> tuple[str, ...]:
        """Our names for all the columns that such a table may have."""
        more = LENIENT if self.records == "cases" else ()
        listed = set(map(header_key, self.strata))
        own = (name for name in more if name not in listed)
        return (*REQUIRED[self.records], *OPTIONAL[self.records], *self.strata, *own)

    @property
    def kept_strata(self) -> tuple[str, ...]:
        """Those that are listed, and the two that need not be."""
        unlisted = (name for name in self.names if name in ("country", "reporter"))
        return tuple(dict.fromkeys((*self.strata, *unlisted)))

    @property
    def required(self) -> dict[str, str]:
        """Our name and the file's for each column that the file must have.

        Where several make one, the second is under "NAME 2", and so on.
        """
        given = {*dict(self.constants), *(name for one in self.join for name in one.gives - {"id"})}
        found = {
            name: name for name in (*REQUIRED[self.records], *self.strata) if name not in given
        }
        return found | named_columns(self.columns)

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        if bool(self.join) != bool(self.file) or (self.join and self.records != "cases"):
            raise SettingError(
                "`join`, `file` and `records: cases` go together.",
                "Name the file of reports under `file`, and the others under `join`.",
                key="join" if self.join else "file",
            )
        for name, headers in chain(self.columns, *(one.columns for one in self.join)):
            lists = (
                ("product", "event", "outcomes", "numbers")
                if self.records == "cases"
                else ("stratum",)
            )
            if isinstance(headers, tuple) and name not in lists:
                raise SettingError(
                    f"{quoted(name)} cannot come from several columns.",
                    f"Give one. Only {', '.join(lists)} can.",
                    key="columns",
                )
        return self

    @model_validator(mode="after")
    def _names_are_ours(self) -> Self:
        if self.strata and self.records != "cases":
            raise SettingError(
                "Only case reports have `strata`.",
                "Set `records: cases`, or name one column with `columns: {stratum: ...}`.",
                key="strata",
            )
        if len(set(map(header_key, self.names))) < len(self.names):
            raise SettingError(
                "`strata` repeats a name, or has one that every case report has already.",
                "List only further columns, once each.",
                key="strata",
            )
        for key, pairs in (("columns", self.columns), ("constants", self.constants)):
            for name, _ in pairs:
                if name not in self.names:
                    raise SettingError(
                        f"{quoted(name)} is not a column of `records: {self.records}`.",
                        f"Did you mean {quoted(nearest(name, self.names))}? Our name goes on "
                        f"the left, and is one of {', '.join(self.names)}.",
                        key=key,
                    )
        for name, _ in self.constants:
            if name in dict(self.columns):
                raise SettingError(
                    f"{quoted(name)} is in both `columns` and `constants`.",
                    "Remove one of them.",
                    key="constants",
                )
        if not self.required:
            raise SettingError(
                "`constants` leaves nothing to read.",
                "Name the file's columns in `columns`.",
                key="constants",
            )
        return self


class NamedColumns(TableLayout):
    """A table with the columns that are named for it, and no others. Use `model_construct`."""

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict(self.columns))

    @property
    def required(self) -> dict[str, str]:
        return named_columns(self.columns)
