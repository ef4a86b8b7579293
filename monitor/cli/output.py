"""Results on standard output: one JSON document, or a table that a person can read."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

import click
from rich.cells import cell_len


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
    cells.insert(1, ["-" * width for width in widths])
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
