"""Which case reports a watch counts."""

from datetime import date
from typing import Annotated, Literal, Self

from pydantic import Field, PositiveInt, field_validator, model_validator

from monitor.errors import SettingError
from monitor.records.types import Role, Sex
from monitor.settings import OneOrMany, Settings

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

    # These choose reports, the comparators too.
    age: AgeRange | None = None
    sex: OneOrMany[Sex] = ()
    serious: bool | None = None
    received_from: date | None = None
    # These say when a report has the product.
    dose: OneOrMany[PositiveInt] = ()
    role: OneOrMany[Role] = ()

    same_id: Literal["if-same-day", "always", "never"] = "if-same-day"
    """When two feeds' reports with one id are one case. The day is that of first receipt."""

    @field_validator("sex", "dose", "role")
    @classmethod
    def _in_one_order(cls, values: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(sorted(set(values)))
