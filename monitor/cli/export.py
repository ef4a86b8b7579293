"""`aemonitor export`."""

import shutil
import tempfile
from pathlib import Path
from typing import get_args

import click

from monitor.cli.options import analyses_of, config_argument, opened, require_store
from monitor.reporting.exports import ExportName, Form, export
from monitor.wording import counted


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
@click.option("--all", "every", is_flag=True, help="Include earlier versions and voided analyses.")
def command(
    path: Path, table: ExportName, watch: str | None, output: Path | None, every: bool
) -> None:
    """Write a table about one watch, or about all, as CSV or xlsx.

    Signals and decisions always include those of earlier analyses.
    """
    if output and output.suffix.lower() not in (".csv", ".xlsx"):
        raise click.BadParameter("End the name in .csv or .xlsx.", param_hint="--output")
    form: Form = "xlsx" if output and output.suffix.lower() == ".xlsx" else "csv"
    with opened(path) as runtime, tempfile.TemporaryFile() as draft:
        require_store(runtime)
        rows = analyses_of(runtime, watch)
        if not every and table in ("looks", "watches"):
            rows = list({row.watch: row for row in rows if row.active or watch}.values())
        count = export(runtime, table, rows, form, draft)
        draft.seek(0)
        with click.open_file(output or "-", "wb") as file:
            shutil.copyfileobj(draft, file)
    if output:
        click.echo(f"Wrote {counted(count, 'row')} to {output}.", err=True)
