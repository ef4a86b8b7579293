"""What the feeds have brought: `batches` and `set-aside`."""

import json
from pathlib import Path
from typing import Any

import click
from sqlalchemy import Connection

from monitor.cli.options import config_argument, json_option, opened, who_option
from monitor.cli.output import print_json, print_note, print_table
from monitor.service.feeding import quarantine
from monitor.service.queries.assigning import named_feed
from monitor.store import audit, batches, suspects
from monitor.store.encoding import to_second

_BATCH = (
    *("batch", "stored_at", "feed", "name"),
    *("new", "revised", "unchanged", "set_aside", "voided_by"),
)
_FILE = "batch", "feed", "file", "read", "used", "left_out", "set_aside"
_ROW = "batch", "file", "line", "column", "reason"
_WHOLE = "feed", "name", "retry_at", "reason"


@click.command()
@config_argument
@click.option("--feed", help="List only this feed's.")
@click.option("--limit", default=100, type=click.IntRange(1), help="List the newest so many.")
@json_option
def batches_command(path: Path, feed: str | None, limit: int, as_json: bool) -> None:
    """List the stored batches, the newest first."""
    with opened(path) as runtime, runtime.database.read() as connection:
        found, _ = batches.page(connection, feed, limit)
    rows = [batches.described(batch) | {"voided_by": batch.voided_by} for batch in found]
    if as_json:
        print_json(rows)
    else:
        brief = (row | {"stored_at": str(row["stored_at"])[:19]} for row in rows)
        print_table(_BATCH, ([row[key] for key in _BATCH] for row in brief))


@click.command()
@config_argument
@click.option("--feed", help="List only this feed's.")
@click.option("--batch", type=click.IntRange(1, 2**62), help="List only this batch's.")
@click.option("--retry", metavar="NAME", help="Have the next poll try this batch again.")
@who_option
@json_option
def set_aside_command(
    path: Path, feed: str | None, batch: int | None, retry: str | None, who: str, as_json: bool
) -> None:
    """List the rows of case reports that could not be used, and batches that killed their reader.

    For each file, rows read = used + left out (by the feed's settings) + set aside.
    """
    with opened(path) as runtime:
        if feed is not None:
            named_feed(runtime.config, feed)
        if retry is not None:
            quarantine.retry(runtime, feed, retry, who)
            if not as_json:
                print_note(f"The next poll will try {retry} again.")
                return
        with runtime.database.read() as connection:
            rows = batches.rows_set_aside(connection, feed, batch)
            files = _files(connection, feed, batch)
            whole = [] if batch else _whole(connection, feed)
    if as_json:
        print_json({"files": files, "rows": rows, "batches": whole})
        return
    if whole:
        print_table(_WHOLE, ([one[key] for key in _WHOLE] for one in whole))
        click.echo()
    if shown := [file for file in files if batch or file["set_aside"]]:
        print_table(_FILE, ([file[key] for key in _FILE] for file in shown))
        click.echo()
    if rows:
        print_table(_ROW, ([row[key] for key in _ROW] for row in rows))
        click.echo()
    sums = [sum(file[key] for file in files) for key in _FILE[3:]]
    print_note("Rows: {:,} read = {:,} used + {:,} left out + {:,} set aside.".format(*sums))


def _whole(connection: Connection, feed: str | None) -> list[dict[str, Any]]:
    return [
        {"feed": one.feed, "name": one.name, "retry_at": at, "reason": one.reason}
        for one in suspects.listed(connection, feed)
        if (at := to_second(one.retry_at))
    ]


def _files(connection: Connection, feed: str | None, batch: int | None) -> list[dict[str, Any]]:
    subjects = None if feed is None else [f"feed:{feed}"]
    entries = audit.entries(connection, subjects=subjects, actions=["batch.stored"])
    return [
        {"batch": data["batch"], "feed": data["feed"], **file}
        for data in (json.loads(entry.data) for entry in entries)
        if batch in (None, data["batch"])
        for file in data.get("files", ())
    ]
