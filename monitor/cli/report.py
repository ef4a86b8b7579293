"""`aemonitor report`."""

from pathlib import Path

import click

from monitor.cli.options import analyses_of, config_argument, opened, require_store
from monitor.errors import InputError
from monitor.reporting.report import IN_FULL, report


@click.command()
@config_argument
@click.argument("watch", required=False)
@click.option("-o", "--output", type=click.Path(dir_okay=False, path_type=Path), help="The file.")
@click.option("--all", "every", is_flag=True, help="Include earlier versions and voided analyses.")
@click.option(
    "--in-full",
    default=IN_FULL,
    show_default=True,
    type=click.IntRange(0),
    help="How many watches get a section, signals first. The others get a line.",
)
def command(path: Path, watch: str | None, output: Path | None, every: bool, in_full: int) -> None:
    """Write a self-contained, printable HTML report on one watch, or on all.

    Without --output it goes to standard output.
    """
    with opened(path) as runtime:
        require_store(runtime)
        rows = analyses_of(runtime, watch)
        if not every:
            rows = list({row.watch: row for row in rows if row.active or watch}.values())
        if not rows:
            raise InputError("There is no watch to report on yet.", "`aemonitor run` starts them.")
        html = report(runtime, rows, in_full).encode()
    if output:
        output.write_bytes(html)
        click.echo(f"Wrote {output}.", err=True)
    else:
        click.echo(html)
