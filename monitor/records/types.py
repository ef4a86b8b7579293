"""What a format yields: the three kinds of record, and notes on the reading."""

from datetime import date
from typing import Literal, NamedTuple

from monitor.records.periods import Period

MAX_COUNT = 10**12
SUPPLEMENT = -(2**63)
"""The version of a further part of a case that cannot say when the case was first received."""

RecordKind = Literal["counts", "cases", "exposure"]
"""What a format yields: each a CountRow, a CaseReport or Nullification, or an ExposureRow."""
Role = Literal["suspect", "concomitant", "interacting", "not-given", "unknown"]
"""The part that the reporter gives a product in a case."""
Sex = Literal["female", "male", "unknown"]
"""The patient's sex, as a report gives it."""
Outcome = Literal["death", "life-threatening", "hospital", "disability", "birth-defect"]
"""What made a case serious."""


class Place(NamedTuple):
    """Where a row was read, for messages about it."""

    file: str
    line: int
    unit: str = "line"


class CountRow(NamedTuple):
    """One period's counts for a product and event. A column that the file lacks is None."""

    product: str
    event: str
    period: Period
    stratum: str
    cases: int
    controls: int | None = None
    expected: float | None = None
    person_time: float | None = None
    patients: int | None = None
    ratio: float | None = None
    place: Place | None = None
    doses: float | None = None


class ExposureRow(NamedTuple):
    """Doses given, or person-time at risk, for a product in one period and stratum.

    A negative amount corrects earlier periods.
    """

    product: str
    period: Period
    stratum: str
    doses: float | None = None
    person_time: float | None = None
    place: Place | None = None


class Product(NamedTuple):
    """A drug or vaccine in a case report."""

    names: tuple[str, ...]  # every name and code that the source gives it, the most general first
    role: Role = "unknown"
    given: date | None = None  # None too when the source has only a month or a year
    dose: int | None = None  # 1 is the first dose
    lot: str | None = None


class Event(NamedTuple):
    """An adverse event in a case report."""

    names: tuple[str, ...]  # its term, then any codes
    onset: date | None = None


class CaseReport(NamedTuple):
    """One version of one case: only what analysis needs, never a narrative.

    Among reports with the same `id` and `part`, the highest `version` counts, and the last to
    arrive wins a tie. The parts of one id add up to one case, as VAERS's later rows do. A part
    with the version `SUPPLEMENT` makes no case by itself, and waits for one to add to. One with a
    negative number counts only while no part has a higher version.
    """

    id: str
    version: int
    received: date  # when the case was first received; the earliest over its versions counts
    products: tuple[Product, ...]
    events: tuple[Event, ...]
    age: float | None = None  # years
    sex: Sex = "unknown"
    serious: bool | None = None
    strata: tuple[tuple[str, str], ...] = ()  # (name, value) pairs, such as country and reporter
    part: int = 1
    outcomes: tuple[Outcome, ...] | None = None  # None if the source does not say
    numbers: tuple[str, ...] = ()  # what authorities and senders call the case, to find duplicates


class Nullification(NamedTuple):
    """Removes a case's versions up to `version`, or all of them, past and future, if None."""

    id: str
    version: int | None = None


class Replacement(NamedTuple):
    """Yielded ahead of case reports that together replace an earlier set of the same name.

    A report of the earlier set that the new one lacks is withdrawn.
    """

    name: str
    grows: bool = False
    """Later sets have nearly all the earlier reports. So one that seems older, or lacks many,
    replaces nothing: only its later reports are taken, and people are told."""


class SetAside(NamedTuple):
    """A row that could not be used. The reason holds no detail of a patient."""

    file: str
    line: int | None
    column: str | None
    reason: str


class Remark(NamedTuple):
    """How a file was understood, such as ("encoding", "cp1252"), for `aemonitor inspect`."""

    file: str
    topic: str
    value: str


class RowsRead(NamedTuple):
    """Yielded after a file's last row. Rows read = used + left out + those set aside."""

    file: str
    read: int
    used: int
    left_out: int = 0  # rows that the feed's own settings exclude


Record = CountRow | ExposureRow | CaseReport | Nullification
Reading = Record | Replacement | SetAside | Remark | RowsRead
"""Anything that `Format.read` may yield."""
