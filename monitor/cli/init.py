"""`aemonitor init`."""

import shlex
from importlib.resources import files
from pathlib import Path

import click

from monitor.errors import InputError

SAMPLES = files("monitor.cli") / "samples"
_WRITTEN = {"aemonitor.yaml": "starter.yaml", "inbox/h1n1.csv": "h1n1.csv"}


@click.command()
@click.argument(
    "folder", metavar="DIR", default=".", type=click.Path(file_okay=False, path_type=Path)
)
def init_command(folder: Path) -> None:
    """Write a starter config, aemonitor.yaml, and sample data into DIR."""
    for name in _WRITTEN:
        if (folder / name).exists():
            raise InputError(
                "This file exists, and was left alone.",
                "Choose another folder.",
                file=str(folder / name),
            )
    (folder / "inbox").mkdir(parents=True, exist_ok=True)
    for name, sample in _WRITTEN.items():
        (folder / name).write_bytes((SAMPLES / sample).read_bytes())
    config = shlex.quote(str(folder / "aemonitor.yaml"))
    click.echo(
        f"Wrote {config} and sample data. Next:\n"
        f"  aemonitor run {config} --once\n"
        f"  aemonitor looks {config}"
    )
