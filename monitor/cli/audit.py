"""`aemonitor audit`."""

from datetime import UTC, datetime
from pathlib import Path

import click

from monitor.cli.options import analyses_of, config_argument, day_type, end_of, json_option, opened
from monitor.cli.output import print_json, print_table
from monitor.config import Protocol
from monitor.store import audit
from monitor.store.encoding import to_json

_COLUMNS = ("entry", "at", "action", "subject", "actor", "software", "data")
_DATA_WIDTH = 80


@click.command()
@config_argument
@click.argument("watch", required=False)
@click.option("--since", type=day_type, help="From the start of this day (UTC).")
@click.option("--until", type=day_type, help="To the end of this day (UTC).")
@click.option("--jsonl", is_flag=True, help="Stream one JSON entry on each line.")
@json_option
def command(
    path: Path,
    watch: str | None,
    since: datetime | None,
    until: datetime | None,
    jsonl: bool,
    as_json: bool,
) -> None:
    """Print the audit trail: all of it, or what concerns one watch and its feeds."""
    with opened(path) as runtime, runtime.database.read() as connection:
        subjects = None
        if watch is not None:
            rows = analyses_of(runtime, watch)
            feeds = {feed for row in rows for feed in Protocol.from_json(row.protocol).feeds}
            watches = {f"watch:{row.watch}" for row in rows}
            subjects = ["config", *watches, *(f"feed:{feed}" for feed in feeds)]
        entries = audit.entries(
            connection,
            subjects=subjects,
            since=since and since.replace(tzinfo=UTC),
            until=until and end_of(until),
        )
        if jsonl:
            for entry in entries:
                click.echo(to_json(entry.as_json()))
        elif as_json:
            print_json([entry.as_json() for entry in entries])
        else:
            print_table(_COLUMNS, map(_row, entries))


def _row(entry: audit.AuditEntry) -> list[object]:
    data = entry.data if len(entry.data) <= _DATA_WIDTH else f"{entry.data[:_DATA_WIDTH]}…"
    at = f"{entry.at:%Y-%m-%d %H:%M:%S}"
    return [entry.entry, at, entry.action, entry.subject, entry.actor, entry.software, data]
