"""Where a watch stands, in plain words."""

from dataclasses import replace

from monitor.designs import Design, Totals
from monitor.designs.shared.totals import restore_totals
from monitor.methods import detectable_rr, more_cases_to_signal
from monitor.reporting.watch_details import MethodLooks, WatchDetails
from monitor.store.looks import LookJson, expected_cases
from monitor.wording import counts, estimate_of, figure, percent

POWER = 0.8


def standing(details: WatchDetails) -> str:
    """One sentence: the totals, how many more cases would signal, and what could be detected."""
    method, design = details.lead, details.protocol.design
    if not (method.looks and details.state["latest"]):
        return "No data have been judged yet, so this watch cannot warn you."
    latest, stop = method.looks[-1], method.stop
    totals, estimate = counts(latest | {"design": design.type}), estimate_of(design.type, latest)
    if text := estimate.text(latest):
        totals += f" ({text})"
    now = "with" if stop is latest else f"and by period {latest['period']} the count is"
    if stop and method.signalled:
        what = "Its family signalled" if "family_signal" in stop else "The boundary was crossed"
        return f"{what} at look {stop['look']} (period {stop['period']}), {now} {totals}."
    if stop:
        parts = [f"Surveillance ended with no signal at look {stop['look']}, {now} {totals}"]
    else:
        parts = [f"No signal up to period {latest['period']}, with {totals}"]
    if not stop and details.analysis.active:
        family = details.protocol.family
        sooner = ", and its family may signal sooner" if family and family.decides else ""
        parts.append(_distance(details) + sooner)
    if risk := _detectable(details, method, stop or latest):
        noun = estimate_of(design.type, {}).noun
        parts.append(
            f"by {'then' if stop else 'now'} a {noun} of {figure(risk)} would "
            f"have been detected at least {percent(POWER)} of the time"
        )
    return f"{'; '.join(parts)}."


def _distance(details: WatchDetails) -> str:
    design = details.protocol.design
    going = [method for method in details.deciding if not method.stop]
    replays = details.state["latest"].get("methods")  # an earlier release kept none
    if design.needs_margins or replays is None or any(c.settings.unavailable for c in going):
        # A new report joins a new period's table, whose other counts are not known yet.
        limits = [n for method in going if (n := method.looks[-1]["cases_to_signal"])]
        if limits:
            short = max(min(limits) - going[0].looks[-1]["cases"], 0)
            return f"that is {short:,} short of the boundary"
    else:
        totals = restore_totals(details.state["latest"]["totals"])
        # A replay stops where it first crosses, but the watch may not have.
        states = {key: {**replay[0], "stopped": False} for key, replay in replays.items()}
        found = [more_cases_to_signal(c.settings, design, states[c.key], totals) for c in going]
        if more := [number for number in found if number is not None]:
            noun = design.case_noun + ("" if min(more) == 1 else "s")
            return f"{min(more):,} more {noun} now would signal"
    return "no count can signal until more data have come"


def _detectable(details: WatchDetails, method: MethodLooks, last: LookJson) -> float | None:
    """The relative risk detectable with `POWER`, at the latest look that had a limit."""
    if not method.settings.limit_bounds_power:
        return None
    design = details.protocol.design
    for look in reversed(method.looks[: last["look"]]):
        if look["cases_to_signal"] is not None:
            totals = _totals_at(design, look, details)
            return detectable_rr(design, totals, look["cases_to_signal"], POWER) if totals else None
    return None


def _totals_at(design: Design, look: LookJson, details: WatchDetails) -> Totals | None:
    """The totals of a look, where it and the latest totals are enough to tell."""
    latest = restore_totals(details.state["latest"]["totals"])
    if look["look"] == details.state["looks"]:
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
