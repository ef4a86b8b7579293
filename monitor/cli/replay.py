"""`aemonitor replay`."""

from pathlib import Path

import click

from monitor.cli.look_table import print_looks
from monitor.cli.options import config_argument, json_option, load_quietly
from monitor.cli.output import print_json, print_note
from monitor.service.replay import replay


@click.command()
@config_argument
@click.argument(
    "files", nargs=-1, required=True, type=click.Path(exists=True, dir_okay=False, path_type=Path)
)
@click.option("--feed", help="Read the files as this feed, not as each watch's first.")
@json_option
def command(path: Path, files: tuple[Path, ...], feed: str | None, as_json: bool) -> None:
    """Run the real engine on FILES, in order, and print the looks. Nothing is stored or sent."""
    result = replay(load_quietly(path), files, feed)
    (print_json if as_json else print_looks)(result.looks)
    for note in result.notes:
        print_note(note, err=True)
