"""Where a watch stands, in plain words."""

from dataclasses import replace

from monitor.designs import Design, Totals
from monitor.designs.totals import restore_totals
from monitor.methods import detectable_rr, more_cases_to_signal
from monitor.reporting.dossier import Course, Dossier
from monitor.service.analysis.looking import Look, expected_cases
from monitor.wording import counts, estimate_of, figure, percent

POWER = 0.8


def standing(dossier: Dossier) -> str:
    """One sentence: the totals, how many more cases would signal, and what could be detected."""
    course, design = dossier.lead, dossier.protocol.design
    if not (course.looks and dossier.state["latest"]):
        return "No data have been judged yet, so this watch cannot warn you."
    latest, stop = course.looks[-1], course.stop
    totals, estimate = counts(latest | {"design": design.type}), estimate_of(design.type, latest)
    if text := estimate.text(latest):
        totals += f" ({text})"
    now = "with" if stop is latest else f"and by period {latest['period']} the count is"
    if stop and course.signalled:
        what = "Its family signalled" if "family_signal" in stop else "The boundary was crossed"
        return f"{what} at look {stop['look']} (period {stop['period']}), {now} {totals}."
    if stop:
        parts = [f"Surveillance ended with no signal at look {stop['look']}, {now} {totals}"]
    else:
        parts = [f"No signal up to period {latest['period']}, with {totals}"]
    if not stop and dossier.analysis.active:
        family = dossier.protocol.family
        sooner = ", and its family may signal sooner" if family and family.decides else ""
        parts.append(_distance(dossier) + sooner)
    if risk := _detectable(dossier, course, stop or latest):
        noun = estimate_of(design.type, {}).noun
        parts.append(
            f"by {'then' if stop else 'now'} a {noun} of {figure(risk)} would "
            f"have been detected at least {percent(POWER)} of the time"
        )
    return f"{'; '.join(parts)}."


def _distance(dossier: Dossier) -> str:
    design = dossier.protocol.design
    going = [course for course in dossier.deciding if not course.stop]
    replays = dossier.state["latest"].get("methods")  # an earlier release kept none
    if design.needs_margins or replays is None or any(c.method.unavailable for c in going):
        # A new report joins a new period's table, whose other counts are not known yet.
        limits = [n for course in going if (n := course.looks[-1]["cases_to_signal"])]
        if limits:
            short = max(min(limits) - going[0].looks[-1]["cases"], 0)
            return f"that is {short:,} short of the boundary"
    else:
        totals = restore_totals(dossier.state["latest"]["totals"])
        # A replay stops where it first crosses, but the watch may not have.
        states = {key: {**replay[0], "stopped": False} for key, replay in replays.items()}
        found = [more_cases_to_signal(c.method, design, states[c.key], totals) for c in going]
        if more := [number for number in found if number is not None]:
            noun = design.case_noun + ("" if min(more) == 1 else "s")
            return f"{min(more):,} more {noun} now would signal"
    return "no count can signal until more data have come"


def _detectable(dossier: Dossier, course: Course, last: Look) -> float | None:
    """At the latest look that had a limit."""
    if not course.method.limit_bounds_power:
        return None
    design = dossier.protocol.design
    for look in reversed(course.looks[: last["look"]]):
        if look["cases_to_signal"] is not None:
            totals = _totals_at(design, look, dossier)
            return detectable_rr(design, totals, look["cases_to_signal"], POWER) if totals else None
    return None


def _totals_at(design: Design, look: Look, dossier: Dossier) -> Totals | None:
    """The totals of a look, where it and the latest totals are enough to tell."""
    latest = restore_totals(dossier.state["latest"]["totals"])
    if look["look"] == dossier.state["looks"]:
        return latest
    if len(latest.events_by_ratio) > 1 or latest.pooled_events:
        return None
    expected = expected_cases(look)
    return replace(
        latest,
        information=look["information"],
        expected=expected,
        person_time=latest.person_time
        and latest.person_time * (expected or 0) / (latest.expected or 1),
        events_by_ratio=tuple((r, int(look["information"])) for r, _ in latest.events_by_ratio),
    )
