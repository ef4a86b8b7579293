"""`aemonitor backup`."""

from contextlib import closing
from pathlib import Path

import click

from monitor.cli.options import config_argument, load_quietly
from monitor.cli.output import print_note
from monitor.service.process.stop_signals import unwinding_on_sigterm
from monitor.service.runtime import database_url
from monitor.store.copying import back_up
from monitor.store.database import Database


@click.command()
@config_argument
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
def command(path: Path, file: Path) -> None:
    """Copy the store to a new FILE. The service may run meanwhile."""
    with unwinding_on_sigterm(), closing(Database(database_url(load_quietly(path)))) as database:
        head = back_up(database, file)
    print_note(f"Wrote {file}. Its audit trail ends at entry {head.entry}, with hash {head.hash}.")
