"""A case series in summary, beside the reports that it is compared with."""

from collections import Counter
from functools import partial
from typing import NamedTuple

import numpy as np

from monitor.designs.cases.profiles import Profile
from monitor.designs.shared.calendar import NO_LIMIT, days_of, periods_of
from monitor.designs.shared.exposure_series import ExposureTotal
from monitor.records.cases.rows import NO_ROW
from monitor.records.periods import Period
from monitor.service.series.listing import Series
from monitor.wording import case_noun, counted

FEWEST = 5  # a summary of fewer cases would come close to describing one patient
LEAST_SHOWN = 3


class Summary(NamedTuple):
    profiles: dict[str, Profile]
    """The cases first, and then each comparator, by its heading."""
    by_period: dict[Period, int]
    """The cases that were first received in each."""
    exposure: ExposureTotal | None


def summary(series: Series) -> Summary:
    step, found = series.step, series.counted()
    cases, unit = step.cases, step.calendar.unit
    own, periods = found.places[~found.control], periods_of(cases.received, unit)
    profiles = {"These cases": Profile.of_cases(cases, own)}
    if found.control.any():
        profiles["Onset in the control window"] = Profile.of_cases(
            cases, found.places[found.control]
        )
    both = Profile.of_cases(cases, np.flatnonzero(periods <= series.last_period))
    for heading, grouping in {
        "This event after other products": step.patients("event"),
        "Other events after this product": step.patients("product"),
    }.items():
        others = Profile.of_patients(step.population.of(grouping), series.last_period).without(both)
        profiles |= {heading: others} if others.reports else {}
    last_day = step.newest
    if series.last_period != NO_LIMIT:
        last_day = min(last_day, days_of(Period(unit, series.last_period))[1] - 1)
    return Summary(
        profiles,
        {Period(unit, one): n for one, n in sorted(Counter(periods[own].tolist()).items())},
        series.analysis.protocol.design.exposure_through(step, last_day),
    )


def in_two_lines(series: Series) -> list[str]:
    """For an alert. It gives no age, date or count that could be one patient's."""
    step, found = series.step, series.counted()
    repeats = int((step.repeated(found)[~found.control] != NO_ROW).sum())
    found = found.only(~found.control)
    reports, counts = Profile.of_cases(step.cases, found.places)
    if reports - repeats < FEWEST:
        return []
    few = partial(_few, reports)
    ages, sexes, outcomes = counts["age"], counts["sex"], counts["outcome"]
    band = max(list(ages)[:-1], key=ages.__getitem__)
    who = [f"{few(sexes[sex])} {sex}" for sex in ("female", "male")]
    who += [f"{few(ages[band])} aged {band} (the commonest band)"] * (ages[band] >= LEAST_SHOWN)
    who += [f"{few(ages['unknown'])} of unknown age"] * bool(ages["unknown"])

    what = []
    if counts["seriousness"]["unknown"] < reports:
        what.append(f"{few(counts['seriousness']['serious'])} serious")
    if outcomes["unknown"] < reports:
        what += f"{few(outcomes['death'])} died", f"{few(outcomes['hospital'])} in hospital"
    if len(days := (found.onset - found.given)[found.dated]) - repeats >= FEWEST:
        what.append(f"a median of {np.median(days):g} days to onset")
    what.append(f"{few(repeats)} likely duplicates")
    lead = counted(reports, case_noun(series.analysis.protocol.design.type))
    return [f"Of {lead}: {', '.join(who)}.", f"Among them: {', '.join(what)}."]


def _few(total: int, count: int) -> str:
    """A count, unless it or the rest is small."""
    if 0 < count < LEAST_SHOWN:
        return f"under {LEAST_SHOWN}"
    return "nearly all" if 0 < total - count < LEAST_SHOWN else f"{count:,}"
