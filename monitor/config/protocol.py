"""The part of a watch that its error guarantee rests on, and that is frozen once it runs."""

import json
from collections.abc import Mapping
from datetime import timedelta
from functools import lru_cache
from typing import Any, Literal

from pydantic import SerializeAsAny, field_validator

from monitor.config.families import Membership
from monitor.designs import DESIGNS, Design
from monitor.designs.cases.filters import CaseFilter
from monitor.designs.exposure.exposed import Exposed
from monitor.designs.shared.terms import Terms
from monitor.methods.installed import Missing, is_usable, method_types
from monitor.methods.shared.method import Method
from monitor.records.periods import CalendarUnit
from monitor.settings import Duration, Settings


class ScanProtocol(Settings):
    """What a scan freezes besides."""

    products: dict[str, Terms]
    definitions: dict[str, Terms]
    groups: str | None = None
    """The digest of its groups from dictionaries."""
    alpha: float
    null_rr: float
    min_cases: int


class Protocol(Settings):
    """A watch's frozen settings. With the ledger, they are all that `verify` needs."""

    product: Terms
    event: Terms
    feeds: tuple[str, ...]
    records: Literal["counts", "cases"] = "counts"
    cumulative: tuple[str, ...] = ()
    """The feeds whose rows are running totals."""
    exposure: tuple[str, ...] = ()
    """Beside count rows, the feeds that give their doses or person-time."""
    design: SerializeAsAny[Design]
    methods: dict[str, SerializeAsAny[Method]]
    """Each with `alert` at its default, since who is told may change at any time."""
    settle: Duration | None = None
    period: CalendarUnit = "week"
    filter: CaseFilter = CaseFilter()
    family: Membership | None = None
    scan: ScanProtocol | None = None

    @field_validator("design", mode="before")
    @classmethod
    def _as_design(cls, design: Any) -> Any:
        return (
            _shared(DESIGNS[design["type"]], json.dumps(design))
            if isinstance(design, dict)
            else design
        )

    @field_validator("methods", mode="before")
    @classmethod
    def _as_methods(cls, methods: Mapping[str, Any]) -> Any:
        return {key: _as_method(method) for key, method in methods.items()}

    @property
    def timed(self) -> bool:
        """Whether time alone can make a look."""
        return self.records == "cases" or (self.settle or timedelta()) > timedelta()

    @property
    def rows_meet_exposure(self) -> bool:
        """Whether count rows are held against doses or an exposure feed, matched up by day."""
        by_doses = isinstance(self.design, Exposed) and self.design.measure == "doses"
        return self.records == "counts" and (by_doses or bool(self.exposure))

    def to_json(self) -> str:
        return self.model_dump_json()

    @staticmethod
    def from_json(text: str) -> "Protocol":
        return Protocol.model_validate(json.loads(text))

    def differences(self, other: "Protocol") -> list[str]:
        """The config keys in which two protocols differ."""
        keys = [key for key in Protocol.model_fields if getattr(self, key) != getattr(other, key)]
        if self.scan and other.scan:
            keys = ["strata" if key == "design" else key for key in keys if key != "scan"]
            keys += (key for key, value in self.scan if value != getattr(other.scan, key))
        return keys


def _as_method(settings: Any) -> Any:
    if not isinstance(settings, dict):
        return settings
    kind = method_types(settings)[settings["type"]] if is_usable(settings["type"]) else Missing
    return _shared(kind, json.dumps(settings))


@lru_cache(maxsize=4096)
def _shared(model: type[Settings], text: str) -> Settings:
    """One object for the many watches that have the same settings."""
    return model.model_validate(json.loads(text))
