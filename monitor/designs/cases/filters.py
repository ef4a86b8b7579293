"""Which case reports a watch counts, and which it compares with each other."""

import re
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PositiveInt, field_validator, model_validator

from monitor.errors import SettingError, quoted
from monitor.records.countries import country_code
from monitor.records.names import name_key
from monitor.records.types import Outcome, Role, Sex
from monitor.settings import OneOrMany, Pairs, Settings, Text

Years = Annotated[float, Field(ge=0, le=200)]

_REPORTERS = {"md": "physician", "doctor": "physician", "ph": "pharmacist", "cn": "consumer"}
_REPORTERS |= {"lw": "lawyer", "hp": "other health professional"}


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

    # These choose which reports count, among the comparators too.
    age: AgeRange | None = None
    sex: OneOrMany[Sex] = ()
    serious: bool | None = None
    received_from: date | None = None
    country: OneOrMany[Text] = ()
    outcome: OneOrMany[Outcome] = ()
    strata: Pairs[OneOrMany[Text]] = ()
    """For some of the strata that the feed keeps, such as `reporter`, the values to keep."""
    # These narrow which of a report's products can match the watch's.
    lot: OneOrMany[Text] = ()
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

    @field_validator("sex", "dose", "role", "outcome")
    @classmethod
    def _in_one_order(cls, values: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(sorted(set(values)))

    @field_validator("lot")
    @classmethod
    def _as_lots(cls, lots: tuple[str, ...]) -> tuple[str, ...]:
        if not all(any(map(str.isalnum, lot)) for lot in lots):
            raise SettingError("A lot has no letter or digit.", "Give its number, as in EL1284.")
        return tuple(sorted(set(map(lot_key, lots))))

    @field_validator("strata")
    @classmethod
    def _as_keys(cls, pairs: Any) -> Any:
        keys = ((name_key(name), {stratum_key(name, one) for one in own}) for name, own in pairs)
        return tuple(sorted((name, tuple(sorted(own))) for name, own in keys))

    @property
    def with_any_dose(self) -> "CaseFilter":
        """A dose of another number or lot is still an exposure."""
        return self.model_copy(update={"dose": (), "lot": ()}) if self.dose or self.lot else self

    @property
    def fields(self) -> list[str]:
        """The fields of a report that it goes by."""
        used = {
            "age": self.age,
            "sex": self.sex,
            "seriousness": self.serious is not None,
            "country": self.country,
            "outcome": self.outcome,
            "lot": self.lot,
            "dose number": self.dose,
            "product's role": self.role,
        }
        return [*filter(used.get, used), *dict(self.strata)]

    def has_lot(self, text: str) -> bool:
        """Whether a report's lot is one of the filter's. It may list several.

        >>> [CaseFilter(lot="EL1284").has_lot(one) for one in ("el 1284", "A1, EL1284", "EL12845")]
        [True, True, False]
        """
        return not {*map(lot_key, [text, *re.split(r"[\s,;/&#:]+", text)])}.isdisjoint(self.lot)


def stratum_key(name: str, value: str) -> str:
    """The same for every way of writing one value.

    >>> stratum_key("Country", "U.S.A."), stratum_key("reporter", "MD"), stratum_key("state", "MD")
    ('us', 'physician', 'md')
    """
    name, key = name_key(name), name_key(value)
    if name == "country":
        return name_key((key and country_code(key)) or key)
    return _REPORTERS.get(key, key) if name == "reporter" else key


def lot_key(lot: str) -> str:
    return re.sub(r"[\W_]", "", name_key(lot)) or lot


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
