"""The audit trail: `audit` and `verify`."""

from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path

import click

from monitor.cli.options import analyses_of, config_argument, day_type, end_of, json_option, opened
from monitor.cli.output import print_json, print_note, print_table
from monitor.config import Protocol
from monitor.service.queries.verification import Verification, verify
from monitor.store import audit
from monitor.store.encoding import to_json

_ENTRY = ("entry", "at", "action", "subject", "actor", "software", "data")
_DATA_WIDTH = 80
_SHOWN = 50


@click.command()
@config_argument
@click.argument("watch", required=False)
@click.option("--since", type=day_type, help="From the start of this day (UTC).")
@click.option("--until", type=day_type, help="To the end of this day (UTC).")
@click.option("--jsonl", is_flag=True, help="Stream one JSON entry on each line.")
@json_option
def audit_command(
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
            print_table(_ENTRY, map(_row, entries))


def _row(entry: audit.AuditEntry) -> list[object]:
    data = entry.data if len(entry.data) <= _DATA_WIDTH else f"{entry.data[:_DATA_WIDTH]}…"
    at = f"{entry.at:%Y-%m-%d %H:%M:%S}"
    return [entry.entry, at, entry.action, entry.subject, entry.actor, entry.software, data]


@click.command()
@config_argument
@json_option
def verify_command(path: Path, as_json: bool) -> None:
    """Compute every stored look again from the stored records, and check the audit trail.

    Exits with 1 on any difference.
    """
    with opened(path, must_exist=True) as runtime:
        result = verify(runtime)
    if as_json:
        print_json({"ok": not result.differences, **asdict(result)})
    else:
        _print_result(result)
    raise click.exceptions.Exit(1 if result.differences else 0)


def _print_result(result: Verification) -> None:
    for difference in result.differences[:_SHOWN]:
        print_note(difference)
    verdict = (
        f"Differences: {len(result.differences):,}." if result.differences else "No difference."
    )
    click.echo(
        f"{verdict} Checked {result.looks:,} looks, {result.batches:,} batches and "
        f"{result.audit_entries:,} audit entries.\nThe trail ends with hash {result.audit_hash}."
    )
    if result.looks_before_erasure:
        click.echo(
            f"{result.looks_before_erasure:,} more looks were made before a case was erased, "
            "and were checked against their digests alone."
        )
    if result.looks_of_earlier_releases:
        click.echo(
            f"{result.looks_of_earlier_releases:,} of the looks were made by an earlier release, "
            "and were checked against their digests alone."
        )
