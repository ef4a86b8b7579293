"""Spontaneous reports against all other reports: hypergeometric under the null."""

from typing import Literal

from pydantic import field_validator

from monitor.designs.base import Design
from monitor.designs.filters import Years
from monitor.errors import SettingError
from monitor.records.types import RecordKind
from monitor.settings import OneOrMany, Settings, Text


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


class Reports(Design):
    type: Literal["reports"] = "reports"
    strata: Strata = Strata()

    unit = "reports of the event"
    case_settings = ("strata",)

    def check_case_feeds(self, kinds: set[RecordKind]) -> None:
        self._needs(kinds, {"cases"})
