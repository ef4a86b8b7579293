"""Accounting for every row of a file, and for every value that could not be read."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from monitor.plugin import Event, InputError, Product, Reading, Remark, RowsRead, SetAside

Cell = TypeVar("Cell", bound=Hashable)
Value = TypeVar("Value")
Named = TypeVar("Named", Product, Event)

MAX_SET_ASIDE = 1_000_000
# So many unreadable values mean that the column is misunderstood, not that a few are mistyped.
_UNREADABLE_SHARE = 0.2
_UNREADABLE_LEAST = 10


class BadRowError(Exception):
    """A row cannot be used. The reason never quotes the row, which describes a patient."""

    def __init__(self, column: str | None, reason: str) -> None:
        super().__init__(reason)
        self.column = column
        self.reason = reason


class Tally:
    """What became of one file's rows. A reader keeps `read` and `line` up to date."""

    def __init__(self, file: str) -> None:
        self.file = file
        self.read = 0
        self.left_out = 0
        self.line = 0
        self._set_aside: list[SetAside] = []
        self._remarks: list[Remark] = []
        self._counts: Counter[tuple[str, str]] = Counter()
        self._first_lines: dict[tuple[str, str], int] = {}

    def remark(self, topic: str, value: str) -> None:
        self._remarks.append(Remark(self.file, topic, value))

    def note(self, topic: str, what: str, rows: int = 1) -> None:
        """Count the current row, or several from there on, towards one remark on all like it."""
        self._counts[topic, what] += rows
        self._first_lines.setdefault((topic, what), self.line)

    def leave_out(self, reason: str) -> None:
        self.left_out += 1
        self.note("left out", reason)

    def set_aside(self, column: str | None, reason: str) -> None:
        if len(self._set_aside) >= MAX_SET_ASIDE:
            raise InputError(
                f"Over {MAX_SET_ASIDE:,} rows cannot be used. {reason}",
                "Check the feed's format, and download the file again.",
                file=self.file,
                line=self.line,
                column=column,
            )
        self._set_aside.append(SetAside(self.file, self.line, column, reason))

    @contextmanager
    def row(self, line: int) -> Iterator[None]:
        """Counts a row, which is set aside if the block raises BadRowError."""
        self.read, self.line = self.read + 1, line
        try:
            yield
        except BadRowError as bad:
            self.set_aside(bad.column, bad.reason)

    def optional(self, column: str, parse: Callable[[Cell], Value], cell: Cell) -> Value | None:
        """The cell's value. One that `parse` refuses is unknown, and its case is kept."""
        try:
            return parse(cell)
        except ValueError:
            self.note("unreadable", column)
            return None

    def named(self, items: list[Named], kind: str) -> tuple[Named, ...]:
        """A report's products or events. Those with no name or code match nothing."""
        if not items or not all(item.names for item in items):
            self.note("kept", f"reports with an unnamed {kind}, or none")
        return tuple(item for item in items if item.names)

    def close(self) -> Iterator[Reading]:
        """The rows set aside, the remarks and the totals."""
        yield from sorted(self._set_aside, key=lambda row: row.line or 0)
        yield from self._remarks
        for (topic, what), count in self._counts.items():
            first = self._first_lines[topic, what]
            if topic == "unreadable":
                self._refuse_if_common(what, count, first)
                what += ", taken as unknown"
            yield Remark(self.file, topic, f"{what}: {count:,} (first on line {first})")
        used = self.read - self.left_out - len(self._set_aside)
        yield RowsRead(self.file, self.read, used, self.left_out)

    def _refuse_if_common(self, column: str, count: int, first: int) -> None:
        if count >= _UNREADABLE_LEAST and count > _UNREADABLE_SHARE * self.read:
            raise InputError(
                f"{count:,} values of this kind cannot be read, in {self.read:,} rows.",
                "Use the file as its publisher wrote it, or correct these values.",
                file=self.file,
                line=first,
                column=column,
            )
