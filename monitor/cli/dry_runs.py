"""Trying files out, with nothing stored: `inspect` and `replay`."""

from collections.abc import Iterator
from datetime import datetime
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

import click

from monitor.cli.options import config_argument, day_type, json_option, load_quietly
from monitor.cli.output import print_json, print_looks, print_note, print_table
from monitor.cli.progress_bar import progress_bar
from monitor.errors import InputError, quoted
from monitor.service.queries.inspection import inspect
from monitor.service.queries.replay import replay
from monitor.service.queries.status import quoted_pair

_KINDS = {"cases": "Case reports", "counts": "Count rows", "exposure": "Exposure rows"}
_ROWS = "file", "read", "used", "left_out", "set_aside"
_COUNTS = "watch", "rows", "periods"
_CASES = (
    *("watch", "reports", "filtered_out", "with_product", "with_event", "with_both"),
    *("cases", "controls"),
)


@click.command()
@config_argument
@click.argument("files", nargs=-1, required=True)
@click.option("--feed", help="Read the files as this feed, not as each watch's first.")
@json_option
def inspect_command(path: Path, files: tuple[str, ...], feed: str | None, as_json: bool) -> None:
    """Show how FILES are understood, what each watch would count, and what is left out.

    Nothing is stored. Write FEED=FILE to name one file's feed.
    """
    config = load_quietly(path)
    with progress_bar():
        report = inspect(config, files, feed)
    if as_json:
        print_json(report)
    else:
        for batch in report["batches"]:
            _print_batch(batch)
        _print_watches(report)
    if rejected := [batch["rejected"] for batch in report["batches"] if batch["rejected"]]:
        raise InputError(rejected[0])


def _print_batch(batch: dict[str, Any]) -> None:
    summary = f"{_KINDS[batch['kind']]} for the feed {batch['feed']}: {batch['records']:,}"
    if batch["first"]:
        summary += f", from {batch['first']} to {batch['last']}"
    if batch["removals"]:
        summary += f"; and {batch['removals']:,} removals"
    print_note(f"{summary}.")
    for doubt in batch.get("doubts", ()):
        print_note(doubt)
    if batch["replaces"] and not batch.get("doubts"):
        print_note(f"They replace any earlier set for {', '.join(batch['replaces'])}.")
    if batch["rejected"]:
        print_note("The service would reject this batch.")
    elif batch["revised"] or batch["unchanged"]:
        print_note("{new:,} new, {revised:,} revised, {unchanged:,} unchanged.".format(**batch))
    click.echo()
    _table(_ROWS, batch["files"])
    for file, remarks in groupby(batch["remarks"], key=itemgetter("file")):
        print_note(Path(file).name)
        for remark in remarks:
            print_note(f"  {remark['topic']}: {remark['value']}")
    if batch["remarks"]:
        click.echo()
    _table(("rows", "file", "line", "column", "reason"), batch["set_aside"], "Set aside")


def _print_watches(report: dict[str, Any]) -> None:
    watches = report["watches"]
    _table(_COUNTS, [watch for watch in watches if "rows" in watch])
    _table(_CASES, [watch for watch in watches if "reports" in watch])
    for watch in watches:
        for text in _sentences(watch):
            print_note(f"{watch['watch']}: {text}")
    for stray in report["unmatched"]:
        near = stray["nearest"]
        print_note(
            f"No watch counts {quoted_pair(stray)} (rows: {stray['rows']:,})."
            + (f" The nearest watched is {quoted_pair(near)}." if near else "")
        )
    for note in report["notes"]:
        print_note(note)


def _sentences(watch: dict[str, Any]) -> Iterator[str]:
    for what in ("product", "event"):
        if terms := watch.get(f"{what}_terms"):
            listed = ", ".join(f"{quoted(term)} ({reports:,})" for term, reports in terms.items())
            yield f"The {what} matches {listed}."
    for why, cases in watch.get("left_out", {}).items():
        yield f"{cases:,} left out: {why}."
    yield from watch["notes"]


def _table(columns: tuple[str, ...], rows: list[dict[str, Any]], title: str | None = None) -> None:
    if rows:
        print_table(columns, ([_brief(key, row[key]) for key in columns] for row in rows), title)
        click.echo()


def _brief(key: str, value: Any) -> Any:
    return Path(value).name if key == "file" else value


@click.command()
@config_argument
@click.argument("files", nargs=-1, required=True)
@click.option("--feed", help="Read the files as this feed, not as each watch's first.")
@click.option("--today", type=day_type, help="Judge what had closed by this day, YYYY-MM-DD.")
@json_option
def replay_command(
    path: Path, files: tuple[str, ...], feed: str | None, today: datetime | None, as_json: bool
) -> None:
    """Run the real engine on FILES, and print the looks. Nothing is stored or sent.

    Count rows are taken file by file, and case reports period by period, by date received.
    Write FEED=FILE to name one file's feed.
    """
    config = load_quietly(path)
    with progress_bar():
        result = replay(config, files, feed, today.date() if today else None)
    (print_json if as_json else print_looks)(result.looks)
    for note in result.notes:
        print_note(note, err=True)
