"""`aemonitor batches`."""

from pathlib import Path

import click

from monitor.cli.options import config_argument, json_option, opened
from monitor.cli.output import print_json, print_table
from monitor.store import batches

_COLUMNS = (
    *("batch", "stored_at", "feed", "name"),
    *("new", "revised", "unchanged", "set_aside", "voided_by"),
)


@click.command()
@config_argument
@click.option("--feed", help="List only this feed's.")
@click.option("--limit", default=100, type=click.IntRange(1), help="List the newest so many.")
@json_option
def command(path: Path, feed: str | None, limit: int, as_json: bool) -> None:
    """List the stored batches, the newest first."""
    with opened(path) as runtime, runtime.database.read() as connection:
        found = batches.latest(connection, [feed] if feed else None, limit)
    rows = [batches.described(batch) | {"voided_by": batch.voided_by} for batch in found]
    if as_json:
        print_json(rows)
    else:
        brief = (row | {"stored_at": str(row["stored_at"])[:19]} for row in rows)
        print_table(_COLUMNS, ([row[key] for key in _COLUMNS] for row in brief))
