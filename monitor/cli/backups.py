"""Copies of the store: `backup` and `restore`."""

from contextlib import closing
from pathlib import Path

import click

from monitor.cli.options import config_argument, load_quietly, who_option
from monitor.cli.output import print_note
from monitor.service.process.system import unwinding_on_sigterm
from monitor.service.runtime import database_url
from monitor.store.copying import back_up, restore
from monitor.store.database import Database


@click.command()
@config_argument
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
def backup_command(path: Path, file: Path) -> None:
    """Copy the store to a new FILE. The service may run meanwhile."""
    with unwinding_on_sigterm(), closing(Database(database_url(load_quietly(path)))) as database:
        head = back_up(database, file)
    print_note(f"Wrote {file}. Its audit trail ends at entry {head.entry}, with hash {head.hash}.")


@click.command()
@config_argument
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@who_option
def restore_command(path: Path, file: Path, who: str) -> None:
    """Fill the config's empty database from FILE: a backup, or a stopped SQLite store."""
    with unwinding_on_sigterm(), closing(Database(database_url(load_quietly(path)))) as database:
        head = restore(file, database, who)
    print_note(f"Restored the store up to audit entry {head.entry}, with hash {head.hash}.")
    print_note("Check it with `aemonitor verify`, and have later pushes sent again.")
