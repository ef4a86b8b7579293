"""Deliveries: `alerts` and `test-notifier`."""

from pathlib import Path
from typing import Any

import click

from monitor.cli.options import config_argument, json_option, opened, who_option
from monitor.cli.output import print_json, print_note, print_table
from monitor.errors import InputError
from monitor.service.alerting.resending import resend, send_test
from monitor.store import outbox
from monitor.store.encoding import to_second
from monitor.store.outbox import DELIVERED, FAILED, PENDING, Delivery

_DELIVERY = ("alert", "created_at", "type", "subject", "notifier", "status", "attempts", "error")


@click.command()
@config_argument
@click.option("--status", type=click.Choice([PENDING, DELIVERED, FAILED]), help="List only these.")
@click.option("--limit", default=100, type=click.IntRange(1), help="List the newest so many.")
@click.option("--resend", "again", metavar="ID", help='Send an alert again, or all "failed" ones.')
@click.option("--to", metavar="NOTIFIER", help="Resend by this notifier.")
@who_option
@json_option
def alerts_command(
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
                found = outbox.listed(connection, status=[status] if status else None, limit=limit)
    rows = [_as_json(delivery) for delivery in found]
    if as_json:
        print_json(rows)
    else:
        print_table(_DELIVERY, ([row[key] for key in _DELIVERY] for row in rows))


def _as_json(delivery: Delivery) -> dict[str, Any]:
    row = {key: getattr(delivery, key) for key in (*_DELIVERY, "digest", "data")}
    for key in "created_at", "last_attempt", "next_attempt":
        row[key] = to_second(getattr(delivery, key))
    return row


@click.command()
@config_argument
@click.argument("names", metavar="[NOTIFIER]...", nargs=-1)
def test_notifier_command(path: Path, names: tuple[str, ...]) -> None:
    """Send a test alert through the outbox, by the named notifiers or by all."""
    failed = False
    with opened(path, secrets=True) as runtime:
        if not runtime.config.notifiers:
            raise InputError("The config has no notifiers.", "Add one.", file=str(path))
        for name in names or runtime.config.notifiers:
            result = send_test(runtime, name)
            failed |= result.status != DELIVERED
            print_note(f"{name}: {result.status}. {result.error or ''}".strip())
    raise click.exceptions.Exit(1 if failed else 0)
