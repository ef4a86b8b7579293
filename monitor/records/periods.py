"""Periods: the steps in which a watch moves forward."""

from datetime import date, timedelta
from typing import Literal, NamedTuple

CalendarUnit = Literal["day", "week", "month", "quarter"]
PeriodUnit = Literal["number", "day", "week", "month", "quarter"]


class Period(NamedTuple):
    """A day, an ISO week, a month, a quarter or a plain number. Periods of one unit sort.

    >>> str(Period.containing(date(1999, 3, 4), "week"))
    '1999-W09'
    """

    unit: PeriodUnit
    ordinal: int  # consecutive periods differ by one

    @classmethod
    def containing(cls, day: date, unit: CalendarUnit) -> "Period":
        if unit == "day":
            return cls(unit, day.toordinal())
        if unit == "week":
            return cls(unit, (day.toordinal() - 1) // 7)  # day 1 of the calendar is a Monday
        months = day.year * 12 + day.month - 1
        return cls(unit, months if unit == "month" else months // 3)

    @property
    def first_day(self) -> date:
        if self.unit == "number":
            raise ValueError("A numbered period has no dates.")
        if self.unit == "day":
            return date.fromordinal(self.ordinal)
        if self.unit == "week":
            return date.fromordinal(self.ordinal * 7 + 1)
        year, month = divmod(self.ordinal * (1 if self.unit == "month" else 3), 12)
        return date(year, month + 1, 1)

    @property
    def last_day(self) -> date:
        return Period(self.unit, self.ordinal + 1).first_day - timedelta(days=1)

    def __str__(self) -> str:
        if self.unit == "number":
            return str(self.ordinal)
        day = self.first_day
        if self.unit == "week":
            year, week, _ = day.isocalendar()
            return f"{year:04}-W{week:02}"
        if self.unit == "quarter":
            return f"{day.year:04}-Q{(day.month + 2) // 3}"
        return day.isoformat()[: 7 if self.unit == "month" else 10]
