"""Plans as text for a person."""

from collections.abc import Iterable, Sequence
from dataclasses import astuple
from textwrap import wrap

import click

from monitor.cli.output import cell, print_note, print_table
from monitor.planning import Comparison, NormalPlan, Performance, Plan

_MOST_ROWS = 60
_PERFORMANCE = ("rr", "power", "time to signal", "length")


def print_plan(found: Plan) -> None:
    _title(found.description)
    value = found.critical_value
    held = value if value is None else f"{value:.7g} ({found.method.statistic_name})"
    details = {name.replace("_", " "): figure for name, figure in found.details.items()}
    details.pop("threshold", None)
    horizon = found.horizon and f"{found.horizon:,.7g} {found.design.unit}"
    figures = {"critical value": held, **details, "horizon": horizon}
    _figures({**figures, "false alarm": found.false_alarm})
    if found.grouped:
        _print_looks(found)
    print_performance(found, f"Performance (times in {found.design.unit})")
    columns = [row.distribution for row in found.performance if row.distribution]
    if columns:
        names = [f"rr {row.rr:g}" for row in found.performance]
        rows = ((cases, *row) for cases, row in enumerate(zip(*columns, strict=True)))
        _table(["cases", *names], rows, "Probability of each count at the horizon")
    _notes(found.assumptions)


def print_performance(found: Plan, title: str) -> None:
    if found.performance:
        _table(_PERFORMANCE, map(_row, found.performance), title)
    if late := [row for row in found.performance if row.late_power is not None]:
        rows = ((row.rr, row.late_power, row.late_time_to_signal) for row in late)
        _table(_PERFORMANCE[:3], rows, "For a risk that starts late (times from its start)")


def _print_looks(found: Plan) -> None:
    columns = ["look", found.design.unit, "expected", "cases to signal", "ends at or under"]
    rows = [(look, *point) for look, point in enumerate(found.boundary, 1)]
    kept = [0, 1, 2, 3] if found.design.has_whole_information else [0, 1, 3]
    if found.design.information_is_cases:
        columns[2], kept = "signals if expected is at most", [0, 1, 2]
    if any(point.accept_at_most is not None for point in found.boundary):
        kept.append(4)
    every = -(-len(rows) // _MOST_ROWS)
    title = "Limits" if every == 1 else f"Limits (one look in {every}; --json has all)"
    shown = ([row[i] for i in kept] for row in rows[::-every][::-1])
    _table([columns[i] for i in kept], shown, title)


def print_comparison(watches: Sequence[str], comparison: Comparison) -> None:
    plans = comparison.plans
    more = f" and {len(watches) - 3:,} more with the same methods" if len(watches) > 3 else ""
    _title(", ".join(watches[:3]) + more)
    _table(
        ["method", "rule", "critical value", "false alarm"],
        ((name, p.description, p.critical_value, p.false_alarm) for name, p in plans.items()),
    )
    rows = [(name, *_row(row)) for name, found in plans.items() for row in found.performance]
    unit = next(iter(plans.values())).design.unit
    rows.sort(key=lambda row: row[1])
    _table(["method", *_PERFORMANCE], rows, f"Performance (times in {unit})")
    if len(plans) > 1:
        figure = f"{'' if comparison.exact else 'at most '}{comparison.false_alarm:.6g}"
        print_note("")
        print_note(f"The chance of a false alarm from any method that alerts is {figure}.")
    owners: dict[str, list[str]] = {}
    for name, found in plans.items():
        for note in found.assumptions:
            owners.setdefault(note, []).append(name)
    _notes(
        note if len(names) == len(plans) else f"{', '.join(names)}: {note}"
        for note, names in owners.items()
    )


def print_normal(found: NormalPlan) -> None:
    _title(f"{found.method}, {found.design}, {len(found.looks)} group looks")
    horizon = found.horizon and f"{found.horizon:,.7g} observations in each sample"
    value, size = found.critical_value, found.false_alarm
    _figures({"critical value": value, "horizon": horizon, "false alarm": size})
    columns: dict[str, Sequence[float]] = {
        "look": range(1, len(found.looks) + 1),
        "observations" if horizon else "fraction": found.looks,
        "critical z": found.critical_z,
    }
    if found.effect_to_signal:
        columns["effect to signal"] = found.effect_to_signal
    _table(list(columns), zip(*columns.values(), strict=True), "Limits")
    if found.performance:
        rows = map(astuple, found.performance)
        _table(["effect", *_PERFORMANCE[1:]], rows, "Performance (times in observations)")


def _row(row: Performance) -> tuple[float, float, float | None, float]:
    return row.rr, row.power, row.time_to_signal, row.length


def _title(text: str) -> None:
    click.secho(cell(text), bold=True)


def _figures(figures: dict[str, object]) -> None:
    print_note("")
    width = max(map(len, figures))
    for name, figure in figures.items():
        if figure is not None:
            print_note(f"{name:{width}}  {cell(figure)}")


def _table(
    columns: Sequence[str], rows: Iterable[Sequence[object]], title: str | None = None
) -> None:
    print_note("")
    print_table(columns, rows, title)


def _notes(notes: Iterable[str]) -> None:
    print_note("")
    _title("Assumptions")
    for note in notes:
        for line in wrap(note, 96, initial_indent="- ", subsequent_indent="  "):
            print_note(line)
