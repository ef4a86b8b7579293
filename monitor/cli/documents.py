"""Files for reviewers: `report` and `export`."""

import shutil
import tempfile
from pathlib import Path
from typing import get_args

import click

from monitor.cli.options import all_option, analyses_of, config_argument, opened
from monitor.errors import InputError
from monitor.reporting.exports import ExportName, Form, export
from monitor.reporting.report import IN_FULL, report
from monitor.wording import counted


@click.command()
@config_argument
@click.argument("watch", required=False)
@click.option("-o", "--output", type=click.Path(dir_okay=False, path_type=Path), help="The file.")
@all_option
@click.option(
    "--in-full",
    default=IN_FULL,
    show_default=True,
    type=click.IntRange(0),
    help="How many watches get a section, signals first. The others get a line.",
)
def report_command(
    path: Path, watch: str | None, output: Path | None, every: bool, in_full: int
) -> None:
    """Write a self-contained, printable HTML report on one watch, or on all.

    Without --output it goes to standard output.
    """
    with opened(path, must_exist=True) as runtime:
        rows = analyses_of(runtime, watch, every)
        if not rows:
            raise InputError("There is no watch to report on yet.", "`aemonitor run` starts them.")
        html = report(runtime, rows, in_full).encode()
    if output:
        output.write_bytes(html)
        click.echo(f"Wrote {output}.", err=True)
    else:
        click.echo(html)


@click.command()
@config_argument
@click.argument("table", type=click.Choice(get_args(ExportName)))
@click.argument("watch", required=False)
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    help="A .csv or .xlsx file. [default: CSV on standard output]",
)
@all_option
def export_command(
    path: Path, table: ExportName, watch: str | None, output: Path | None, every: bool
) -> None:
    """Write a table about one watch, or about all, as CSV or xlsx.

    Signals and decisions always include those of earlier analyses.
    """
    if output and output.suffix.lower() not in (".csv", ".xlsx"):
        raise click.BadParameter("End the name in .csv or .xlsx.", param_hint="--output")
    form: Form = "xlsx" if output and output.suffix.lower() == ".xlsx" else "csv"
    with opened(path, must_exist=True) as runtime, tempfile.TemporaryFile() as draft:
        rows = analyses_of(runtime, watch, every or table in ("signals", "decisions"))
        count = export(runtime, table, rows, form, draft)
        draft.seek(0)
        with click.open_file(output or "-", "wb") as file:
            shutil.copyfileobj(draft, file)
    if output:
        click.echo(f"Wrote {counted(count, 'row')} to {output}.", err=True)
