"""How watches stand: `status` and `looks`."""

from datetime import datetime
from pathlib import Path
from typing import Any

import click

from monitor.cli.options import (
    all_option,
    analyses_of,
    config_argument,
    day_type,
    end_of,
    json_option,
    opened,
)
from monitor.cli.output import leading_estimate, print_json, print_looks, print_note, print_table
from monitor.service.queries import status
from monitor.store import audit, looks

_FIRST = ("signal", "watching", "no-data", "ended")
_WATCH = ("watch", "standing", "coverage", "looks", "period", "cases", "expected")
_FEED = (
    "feed",
    "type",
    "health",
    "last_poll",
    "last_data",
    "records",
    "unmatched_rows",
    "rejected",
)


@click.command()
@config_argument
@json_option
def status_command(path: Path, as_json: bool) -> None:
    """Show how watches, feeds and alerts stand. It works beside the running service."""
    with opened(path) as runtime:
        report = status.status(runtime)
    (print_json if as_json else _print_report)(report)


def _print_report(report: dict[str, Any]) -> None:
    watches = sorted(report["watches"], key=lambda watch: _FIRST.index(watch["standing"]))
    click.echo(f"{report['coverage']['text']}\n")
    print_table((*_WATCH, "estimate"), map(_row, watches), "Watches")
    click.echo()
    print_table(_FEED, ([feed[key] for key in _FEED] for feed in report["feeds"]), "Feeds")
    counts = ", ".join(f"{number:,} {state}" for state, number in report["alerts"].items())
    click.echo(f"\nAlerts: {counts}.")
    for note in status.notes(report):
        print_note(note)


def _row(watch: dict[str, Any]) -> list[object]:
    latest = next(iter(watch["methods"].values()), watch)
    return [*(watch[key] for key in _WATCH), leading_estimate(latest)]


@click.command()
@config_argument
@click.argument("watch", required=False)
@all_option
@click.option("--as-of", type=day_type, help="Only what was known by the end of this day (UTC).")
@json_option
def looks_command(
    path: Path, watch: str | None, every: bool, as_of: datetime | None, as_json: bool
) -> None:
    """Print the stored looks of one watch, or of all."""
    found: list[dict[str, Any]] = []
    with opened(path) as runtime, runtime.database.read() as connection:
        rows, entry = analyses_of(runtime, watch), None
        if as_of:
            entry = audit.last_before(connection, end_of(as_of))
            rows = [row for row in rows if row.started_at < end_of(as_of)]
        if every:
            for row in rows:
                about = {"analysis": row.id, "version": row.version}
                found += (lk | about for lk in looks.bodies(connection, [row.id], entry))
        else:
            latest = {row.watch: row.id for row in rows if row.active or watch or as_of}
            found += looks.bodies(connection, sorted(latest.values()), entry)
    (print_json if as_json else print_looks)(found)
    for name in (name for name in runtime.config.scans if watch in (None, name)):
        print_note(f"{name} is a scan, with no looks. See `status` and `signals`.", err=True)
