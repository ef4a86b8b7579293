"""A watch's line listing: `cases`."""

from pathlib import Path
from typing import Any

import click

from monitor.cli.options import analyses_of, config_argument, json_option, opened
from monitor.cli.output import print_json, print_note, print_table
from monitor.errors import InputError, quoted
from monitor.reporting.exports import export_cases
from monitor.service.active import Analysis
from monitor.service.analysis import case_cache
from monitor.service.runtime import Runtime
from monitor.service.scans import ranking
from monitor.service.series import listing
from monitor.service.series.listing import CaseLine
from monitor.wording import counted

_COLUMNS = ("id", "received", "age", "sex", "serious", "outcomes", "dose", "days_to_onset")


@click.command()
@config_argument
@click.argument("watch")
@click.option("--look", type=click.IntRange(1, 2**31 - 1), help="The cases as this look had them.")
@click.option("--product", help="With --event, a pair of the scan WATCH.")
@click.option("--event", help="With --product, a pair of the scan WATCH.")
@click.option("--all", "every", is_flag=True, help="Include controls, and cases ruled out.")
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write every field to a .csv or .xlsx file.",
)
@json_option
def cases_command(
    path: Path,
    watch: str,
    look: int | None,
    every: bool,
    output: Path | None,
    as_json: bool,
    **pair: str | None,
) -> None:
    """List the cases of WATCH, the earliest first. This shows patients' details."""
    if output and output.suffix.lower() not in (".csv", ".xlsx"):
        raise InputError(f"{output} is neither .csv nor .xlsx.", "Give it one of those endings.")
    with opened(path) as runtime:
        lines = [line for line in _lines(runtime, watch, look, **pair) if every or line.counts]
        case_cache.save(runtime)
    if output:
        output.touch(0o600)
        with output.open("wb") as file:
            export_cases(lines, "csv" if output.suffix.lower() == ".csv" else "xlsx", file)
        print_note(f"Wrote {counted(len(lines), 'line')} to {output}.", err=as_json)
    if as_json:
        print_json([line.as_json() for line in lines])
    elif not output:
        _print(lines)


def _lines(runtime: Runtime, watch: str, look: int | None, **pair: str | None) -> list[CaseLine]:
    found = analyses_of(runtime, watch, every=False)
    if len(found := [row for row in found if row.watch == watch] or found) > 1:
        raise InputError(
            f"{quoted(watch)} has {len(found):,} watches.",
            f"Name one, such as {quoted(found[0].watch)}.",
        )
    if not found:
        return []
    with runtime.database.read() as connection:
        analysis = ranking.of_pair(runtime, connection, Analysis.from_stored(found[0]), **pair)
        with listing.series_of(runtime, connection, analysis, look) as series:
            if series.may_lack_erased:
                print_note(listing.ERASED, err=True)
            return listing.lines(series)


def _print(lines: list[CaseLine]) -> None:
    if lines:
        print_table((*_COLUMNS, "note"), map(_row, lines))
    cases = [line for line in lines if line.counts]
    print_note(
        f"{counted(len(cases), 'case')}. "
        f"Likely duplicates: {sum(line.duplicate_of is not None for line in cases):,}. "
        f"With no patient details: {sum(line.lacks_details for line in cases):,}."
    )


def _row(line: CaseLine) -> list[Any]:
    own = line.as_json()
    own["outcomes"] = None if own["outcomes"] is None else ", ".join(own["outcomes"]) or "none"
    own["age"] = own["age"] and round(own["age"], 2)
    notes = {
        "ruled out": line.ruled_out,
        "control": line.window == "control",
        f"duplicate of {own['duplicate_of']}?": line.duplicate_of,
    }
    return [*(own[key] for key in _COLUMNS), ", ".join(filter(notes.get, notes))]
