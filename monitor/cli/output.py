"""Results on standard output: one JSON document, or tables that a person can read."""

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import click
from rich.cells import cell_len

_LOOK = (
    *("look", "period", "cases", "controls", "expected", "odds_ratio", "rr"),
    *("statistic", "threshold", "since"),
    *("posterior_null", "p_value", "verdict", "cases_to_signal", "false_alarm", "decision"),
)


def print_json(data: Any) -> None:
    click.echo(json.dumps(data, indent=2, allow_nan=False))


def print_table(
    columns: Sequence[str], rows: Iterable[Sequence[Any]], title: str | None = None
) -> None:
    """Numbers are set to the right. No cell is ever cut short, wrapped or read as markup."""
    values = list(rows)
    cells = [list(columns), *([cell(value) for value in row] for row in values)]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    numeric = [any(isinstance(row[i], int | float) for row in values) for i in range(len(columns))]
    cells.insert(1, ["-" * width * bool(name) for name, width in zip(columns, widths, strict=True)])
    if title:
        click.secho(printable(title), bold=True)
    click.echo("\n".join("  ".join(map(_pad, row, widths, numeric)).rstrip() for row in cells))


def print_note(text: str, *, err: bool = False) -> None:
    click.echo(printable(text), err=err)


def cell(value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.0f}" if 1e6 <= abs(value) < 1e15 else f"{value:.6g}"
    return printable(str(value))


def printable(text: str) -> str:
    """Users' text with no line ends or terminal controls."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _pad(text: str, width: int, right: bool) -> str:
    room = " " * (width - cell_len(text))
    return room + text if right else text + room


def print_looks(looks: Iterable[dict[str, Any]]) -> None:
    tables = defaultdict(list)
    for look in looks:
        if "family_signal" in look:
            look = look | {"decision": "signal (family)"}
        if look.get("restated"):
            look = look | {"decision": f"{look['decision']} (restated)"}
        if "odds_ratio" in look:
            look = look | {"odds_ratio": leading_estimate(look), "rr": None}
        analysis = f" (analysis {look['analysis']})" if "analysis" in look else ""
        tables[f"{look['watch']}{analysis}: {look['method']}"].append(look)
    for number, (title, rows) in enumerate(tables.items()):
        columns = [name for name in _LOOK if any(row.get(name) is not None for row in rows)]
        click.echo("\n" if number else "", nl=False)
        print_table(columns, ([_short(row.get(name)) for name in columns] for row in rows), title)
    if not tables:
        click.echo("No looks yet.")


def leading_estimate(look: dict[str, Any]) -> Any:
    """The stratified odds ratio, where the look has one, and else the relative risk."""
    if look.get("odds_ratio_interval") and look["odds_ratio"] is None:
        return "unbounded"
    return look.get("odds_ratio", look["rr"])


def _short(value: Any) -> Any:
    if isinstance(value, float):
        return round(value, 2) if abs(value) >= 10 else float(f"{value:.4g}")
    return value
