"""`aemonitor set-aside`."""

import json
from pathlib import Path
from typing import Any

import click
from sqlalchemy import Connection

from monitor.cli.options import config_argument, json_option, opened
from monitor.cli.output import print_json, print_note, print_table
from monitor.service.queries.assigning import named_feed
from monitor.store import audit, batches

_FILE = "batch", "feed", "file", "read", "used", "left_out", "set_aside"
_ROW = "batch", "file", "line", "column", "reason"


@click.command()
@config_argument
@click.option("--feed", help="List only this feed's.")
@click.option("--batch", type=click.IntRange(1, 2**62), help="List only this batch's.")
@json_option
def command(path: Path, feed: str | None, batch: int | None, as_json: bool) -> None:
    """List the rows of case reports that could not be used, and why.

    For each file, rows read = used + left out (by the feed's settings) + set aside.
    """
    with opened(path) as runtime, runtime.database.read() as connection:
        if feed is not None:
            named_feed(runtime.config, feed)
        rows = batches.rows_set_aside(connection, feed, batch)
        files = _files(connection, feed, batch)
    if as_json:
        print_json({"files": files, "rows": rows})
        return
    if shown := [file for file in files if batch or file["set_aside"]]:
        print_table(_FILE, ([file[key] for key in _FILE] for file in shown))
        click.echo()
    if rows:
        print_table(_ROW, ([row[key] for key in _ROW] for row in rows))
        click.echo()
    sums = [sum(file[key] for file in files) for key in _FILE[3:]]
    print_note("Rows: {:,} read = {:,} used + {:,} left out + {:,} set aside.".format(*sums))


def _files(connection: Connection, feed: str | None, batch: int | None) -> list[dict[str, Any]]:
    subjects = None if feed is None else [f"feed:{feed}"]
    entries = audit.entries(connection, subjects=subjects, actions=["batch.stored"])
    return [
        {"batch": data["batch"], "feed": data["feed"], **file}
        for data in (json.loads(entry.data) for entry in entries)
        if batch in (None, data["batch"])
        for file in data.get("files", ())
    ]
