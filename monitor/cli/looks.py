"""`aemonitor looks`."""

from datetime import datetime
from pathlib import Path
from typing import Any

import click

from monitor.cli.look_table import print_looks
from monitor.cli.options import analyses_of, config_argument, day_type, end_of, json_option, opened
from monitor.cli.output import print_json
from monitor.store import audit, looks


@click.command()
@config_argument
@click.argument("watch", required=False)
@click.option("--all", "every", is_flag=True, help="Include earlier versions and voided analyses.")
@click.option("--as-of", type=day_type, help="Only what was known by the end of this day (UTC).")
@json_option
def command(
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
