"""How families, screens and negative controls stand."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from sqlalchemy import Connection

from monitor.service.families import negative_controls as controls
from monitor.service.families import shares
from monitor.service.runtime import Runtime
from monitor.service.watches import screening
from monitor.store import families as stored_families
from monitor.store import overview
from monitor.store import screens as stored_screens
from monitor.wording import counted, percent


def report(runtime: Runtime, connection: Connection) -> dict[str, Any]:
    return {
        "families": families(runtime, connection),
        "screens": screens(runtime, connection),
        "negative_controls": [one.as_json() for one in controls.studies(runtime, connection)],
    }


def families(runtime: Runtime, connection: Connection) -> list[dict[str, Any]]:
    """Each family, with its terms in force, the weight given out, and its running watches."""
    unstarted = {name: shares.Budget(one) for name, one in runtime.config.families.items()}
    running = Counter(one.family for one in stored_families.all_members(connection) if one.active)
    signals = stored_families.signal_counts(connection)
    return [
        {"family": name, **budget.family.model_dump(), "held": float(budget.held)}
        | {"watches": running[name], "signals": signals.get(name, 0)}
        for name, budget in (unstarted | shares.budgets(connection)).items()
        if name in unstarted or running[name]
    ]


def screens(runtime: Runtime, connection: Connection) -> list[dict[str, Any]]:
    found = []
    for row in stored_screens.stored(connection).values():
        if row.active:
            family = screening.read(row.definition).protocol.family
            standings = overview.standing_counts(connection, overview.Selection(entry=row.name))
            found.append(
                {"screen": row.name, "family": family.name if family else None}
                | {"pairs": sum(standings.values()), "signals": standings.get("signal", 0)}
                | {"left_out": row.left_out}
            )
    return found


def notes(status: dict[str, Any]) -> Iterator[str]:
    """A report in sentences."""
    for one in status["families"]:
        yield (
            f"Family {one['family']} ({one['type']}, alpha {one['alpha']:g}): "
            f"{one['signals']:,} of {one['watches']:,} watches have signalled; "
            f"{one['held']:,.10g} of its capacity of {one['capacity']:,.10g} is given out."
        )
    for one in status["screens"]:
        left_out = f", and no room for {one['left_out']:,} more" if one["left_out"] else ""
        yield f"Screen {one['screen']}: {counted(one['pairs'], 'pair')}{left_out}."
    for one in status["negative_controls"]:
        rates = (
            f"{percent(rate['observed_rate'])} have signalled under {method}, "
            f"against a nominal {percent(rate['nominal_rate'])}"
            for method, rate in one["methods"].items()
        )
        error = ""
        if one["mean"] is not None:
            error = f" Systematic error: mean {one['mean']:.3f}, sd {one['sd']:.3f}."
        controls = counted(one["controls"], "negative control")
        yield f"Watch {one['watch']}: of {controls}, {'; '.join(rates)}.{error}"
