"""Which case reports a watch counts, and which it compares with each other."""

from datetime import date
from typing import Annotated, Literal, Self

from pydantic import Field, PositiveInt, field_validator, model_validator

from monitor.errors import SettingError, quoted
from monitor.records.countries import country_code
from monitor.records.types import Role, Sex
from monitor.settings import OneOrMany, Settings, Text

Years = Annotated[float, Field(ge=0, le=200)]


class AgeRange(Settings):
    at_least: Years = 0
    under: Years = 200
    unknown: bool = False
    """Whether to keep reports that give no age."""

    @model_validator(mode="after")
    def _is_not_empty(self) -> Self:
        if self.under <= self.at_least:
            raise SettingError("No age is in this range.", "Raise `under`.", key="under")
        return self


class CaseFilter(Settings):
    """A watch's `filter`. A key that is left out keeps everything."""

    # The next five choose which reports count, among the comparators too.
    age: AgeRange | None = None
    sex: OneOrMany[Sex] = ()
    serious: bool | None = None
    received_from: date | None = None
    country: OneOrMany[Text] = ()
    # `dose` and `role` narrow which of a report's products can match the watch's.
    dose: OneOrMany[PositiveInt] = ()
    role: OneOrMany[Role] = ()

    same_id: Literal["if-same-day", "always", "never"] = "if-same-day"
    """When two feeds' reports with one id are one case. The day is that of first receipt."""

    @field_validator("country")
    @classmethod
    def _as_codes(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        for name in names:
            if not country_code(name):
                raise SettingError(f"{quoted(name)} is no country.", "Give its ISO code, as in US.")
        return tuple(sorted({str(country_code(name)) for name in names}))

    @field_validator("sex", "dose", "role")
    @classmethod
    def _in_one_order(cls, values: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(sorted(set(values)))


class Strata(Settings):
    """Reports are compared only with those that are alike in these. Unknown is a value too."""

    age: OneOrMany[Years] = ()
    """The ages at which a new band starts."""
    sex: bool = False
    serious: bool = False
    named: OneOrMany[Text] = ()
    """Further strata that the feed keeps with each case, such as `state` or `country`."""

    @field_validator("age")
    @classmethod
    def _rise(cls, edges: tuple[float, ...]) -> tuple[float, ...]:
        if list(edges) != sorted(set(edges)):
            raise SettingError("The edges of the age bands must rise.", "Write [1, 2, 18, 65].")
        return edges
