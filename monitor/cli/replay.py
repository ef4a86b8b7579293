"""`aemonitor replay`."""

from datetime import datetime
from pathlib import Path

import click

from monitor.cli.look_table import print_looks
from monitor.cli.options import config_argument, day_type, json_option, load_quietly
from monitor.cli.output import print_json, print_note
from monitor.cli.progress_bar import progress_bar
from monitor.service.queries.replay import replay


@click.command()
@config_argument
@click.argument("files", nargs=-1, required=True)
@click.option("--feed", help="Read the files as this feed, not as each watch's first.")
@click.option("--today", type=day_type, help="Judge what had closed by this day, YYYY-MM-DD.")
@json_option
def command(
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
