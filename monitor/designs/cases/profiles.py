"""Who some reports are about, and what became of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from monitor.designs.cases.filters import CaseFilter
from monitor.designs.cases.groupings import Grouping
from monitor.designs.cases.pairs import PairCases
from monitor.designs.cases.slices import CaseSlice
from monitor.designs.shared.calendar import periods_of
from monitor.designs.shared.terms import Terms
from monitor.records.arrays import Array
from monitor.records.cases.blocks import OUTCOMES, OUTCOMES_KNOWN, SERIOUSNESS, SEXES, What
from monitor.records.cases.histograms import Entries, Histogram
from monitor.records.periods import PeriodUnit

_EDGES = 2, 12, 18, 45, 65, 75
AGES = (
    f"under {_EDGES[0]}",
    *(f"{low} to {high - 1}" for low, high in pairwise(_EDGES)),
    f"{_EDGES[-1]} or over",
    "unknown",
)


@dataclass(frozen=True)
class Patients(Grouping):
    """The reports that count as having some terms, by `period` and by what a `Profile` counts."""

    what: What
    terms: Terms
    filter: CaseFilter
    unit: PeriodUnit

    def entries(self, cases: CaseSlice) -> Entries:
        own = cases.counted(self.what, self.terms, self.filter)
        keys = {name: cases.column(name)[own] for name in ("sex", "serious", "outcomes")}
        keys["period"] = periods_of(cases.column("received")[own], self.unit)
        return Entries(own, keys | {"band": _bands(cases.column("age")[own])})


class Profile(NamedTuple):
    reports: int
    counts: dict[str, dict[str, int]]
    """For age, sex, seriousness and outcome, the reports with each value."""

    @classmethod
    def of_cases(cls, cases: PairCases, places: Array) -> "Profile":
        keys = {name: getattr(cases, name)[places] for name in ("sex", "serious", "outcomes")}
        return cls._of(keys | {"band": _bands(cases.age[places])}, np.ones(len(places), int))

    @classmethod
    def of_patients(cls, patients: Histogram, last_period: int) -> "Profile":
        return cls._of(patients, patients["now"] * (patients["period"] <= last_period))

    @classmethod
    def _of(cls, keys: Mapping[str, Array] | Histogram, reports: Array) -> "Profile":
        def each(key: str, names: tuple[str, ...]) -> dict[str, int]:
            return {name: int(reports[keys[key] == n].sum()) for n, name in enumerate(names)}

        met = keys["outcomes"]
        outcomes = {name: int(reports[met >> n & 1 > 0].sum()) for n, name in enumerate(OUTCOMES)}
        serious = each("serious", tuple(_SERIOUS[one] for one in SERIOUSNESS))
        counts = {
            "age": each("band", AGES),
            "sex": each("sex", SEXES),
            "seriousness": {name: serious[name] for name in _SERIOUS.values()},
            "outcome": outcomes | {"unknown": int(reports[met < OUTCOMES_KNOWN].sum())},
        }
        return cls(int(reports.sum()), counts)

    def without(self, other: "Profile") -> "Profile":
        counts = {
            topic: {name: number - other.counts[topic][name] for name, number in own.items()}
            for topic, own in self.counts.items()
        }
        return Profile(self.reports - other.reports, counts)


_SERIOUS = {True: "serious", False: "not serious", None: "unknown"}


def _bands(ages: Array) -> Array:
    return np.where(np.isnan(ages), len(AGES) - 1, np.searchsorted(_EDGES, ages, "right"))
