"""`aemonitor alerts`."""

from pathlib import Path
from typing import Any

import click

from monitor.cli.options import config_argument, json_option, opened, who_option
from monitor.cli.output import print_json, print_note, print_table
from monitor.service.alerting.resending import resend
from monitor.store import outbox
from monitor.store.outbox import DELIVERED, FAILED, PENDING, Delivery

_COLUMNS = ("alert", "created_at", "type", "subject", "notifier", "status", "attempts", "error")


@click.command()
@config_argument
@click.option("--status", type=click.Choice([PENDING, DELIVERED, FAILED]), help="List only these.")
@click.option("--limit", default=100, type=click.IntRange(1), help="List the newest so many.")
@click.option("--resend", "again", metavar="ID", help='Send an alert again, or all "failed" ones.')
@click.option("--to", metavar="NOTIFIER", help="Resend by this notifier.")
@who_option
@json_option
def command(
    path: Path,
    status: str | None,
    limit: int,
    again: str | None,
    to: str | None,
    who: str,
    as_json: bool,
) -> None:
    """List each alert's deliveries, the newest first, or queue some to be sent again."""
    if to and not again:
        raise click.UsageError("--to goes with --resend.")
    with opened(path) as runtime:
        if again:
            found = resend(runtime, again, to, who)
            print_note(f"Queued {len(found)}. The service, or `run --once`, sends them.", err=True)
        else:
            with runtime.database.read() as connection:
                found = outbox.listed(
                    connection, statuses=[status] if status else None, limit=limit
                )
    rows = [_as_json(delivery) for delivery in found]
    if as_json:
        print_json(rows)
    else:
        print_table(_COLUMNS, ([row[key] for key in _COLUMNS] for row in rows))


def _as_json(delivery: Delivery) -> dict[str, Any]:
    row = {key: getattr(delivery, key) for key in (*_COLUMNS, "digest", "data")}
    for key in "created_at", "last_attempt", "next_attempt":
        moment = getattr(delivery, key)
        row[key] = moment and moment.isoformat(timespec="seconds")
    return row
