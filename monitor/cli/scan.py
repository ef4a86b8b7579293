"""Every product and event in some files: `scan`."""

import json
import re
import sys
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

import click
import yaml

from monitor.cli.options import day_type, json_option
from monitor.cli.output import cell, print_note, print_table
from monitor.cli.progress_bar import progress_bar
from monitor.config.loading import LogSettings
from monitor.errors import InputError, quoted
from monitor.reporting import exports, scan_report
from monitor.scanning.result import Scan
from monitor.scanning.triage import PairScores
from monitor.service import logs
from monitor.service.queries.scanning import scan
from monitor.wording import figure, scan_certainty, scan_remarks, scan_result, scan_scope

WIDTH = 100

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_COLUMNS = ("product", "event", "cases", "serious", "expected", "odds ratio", "EB05", "since", "")
_ENDINGS = (".html", ".xlsx", ".csv")


@click.command()
@click.argument("files", nargs=-1, required=True)
@click.option("--period", default="month", show_default=True, help="day, week, month or quarter.")
@click.option("--age", default="1,2,18,65", show_default=True, help="Where bands start, or none.")
@click.option("--strata", default="", help="Also compare within these, such as sex,country.")
@click.option("--filter", "filters", multiple=True, help="As in a watch, such as 'serious: true'.")
@click.option("--product", "products", multiple=True, help="Test only this one. It may repeat.")
@click.option("--until", type=day_type, help="The last day of receipt, YYYY-MM-DD.")
@click.option("--alpha", default=0.05, show_default=True, help="The false-discovery rate.")
@click.option("--null-rr", default=1.0, show_default=True, help="The odds ratio that is no excess.")
@click.option("--definitions", type=_FILE, help="Groups, in YAML as a config's `definitions:`.")
@click.option("--meddra", type=click.Path(exists=True, file_okay=False), help="MedDRA's folder.")
@click.option("--hierarchy", "hierarchies", type=_FILE, multiple=True, help="A child,parent table.")
@click.option("--known", type=_FILE, help="A product,event table of what is labelled already.")
@click.option("--important", type=_FILE, help="Events that always matter, one on each line.")
@click.option("--config", type=click.Path(exists=True), help="Read the files as this config does.")
@click.option("--feed", help="With --config, the feed whose settings to use.")
@click.option("--top", default=20, type=click.IntRange(1), show_default=True, help="Lines to show.")
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write .html, .xlsx or .csv.",
)
@json_option
def scan_command(
    files: tuple[str, ...], top: int, output: Path | None, as_json: bool, **given: Any
) -> None:
    """Find the products and events that are reported together unusually often.

    FILES are case reports in any format, or folders of them. No config is needed.
    """
    if output and (output.suffix.lower() not in _ENDINGS or not output.parent.is_dir()):
        raise InputError(f"{output} cannot be written.", "Name a .html, .xlsx or .csv in a folder.")
    read = *files, *given["hierarchies"], *filter(None, (given["known"], given["important"]))
    if output and output.resolve() in {Path(one).resolve() for one in read}:
        raise InputError(f"{output} is one of the files to read.", "Give the output another name.")
    logs.configure(LogSettings(level="error"), str)
    given["age"] = [] if given["age"].strip().lower() == "none" else _items(given["age"])
    given["strata"], given["filter"] = _items(given["strata"]), _filter(given.pop("filters"))
    given["until"] = given["until"] and given["until"].date()
    with progress_bar():
        found = scan(files, **{key: value for key, value in given.items() if value is not None})
    if as_json:
        _print_json(found)
    else:
        _print(found, top)
    for note in found.notes:
        print_note(note, err=True)
    if output:
        _write(found, output)
        print_note(f"Wrote {output}.", err=as_json)


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def _filter(texts: Iterable[str]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for text in texts:
        key, _, value = re.sub("[=:]", ":", text, count=1).partition(":")
        try:
            found[key.strip()] = yaml.load(value, yaml.BaseLoader)  # which keeps NO as text
        except yaml.YAMLError:
            value = ""
        if not value.strip():
            remedy = "Write KEY: VALUE, as in 'sex: female' or 'age: {under: 18}'."
            raise InputError(f"{quoted(text)} is not a filter.", remedy)
    return found


def _print_json(found: Scan) -> None:
    """A pair on each line, as it is scored: there may be millions."""
    stream = sys.stdout
    stream.write("[")
    for number, pair in enumerate(found):
        stream.write(("," if number else "") + "\n" + json.dumps(pair.as_dict(), allow_nan=False))
    stream.write("\n]\n")


def _print(found: Scan, top: int) -> None:
    print_note(scan_scope(found.scope()))
    related = Counter((pair.product, pair.related_to) for pair in found.signals)
    leads = [pair for pair in found.signals if not pair.related_to]
    for title, pairs, most in ("Signals", leads, top), ("On the way", found.approaching, top // 4):
        if shown := pairs[: max(most, top - len(leads))]:
            click.echo()
            rows = [_row(pair, related[pair.product, pair.event]) for pair in shown]
            first = f" (the first {len(shown):,})" if len(shown) < len(pairs) else ""
            print_table(_COLUMNS, _narrow(rows), title + first)
    click.echo()
    print_note(scan_result(found.scope()))
    click.echo(scan_certainty(found.settings.alpha).replace(". ", ".\n", 1))


def _row(pair: PairScores, related: int) -> list[object]:
    ratios = ("inf" if one is None else one for one in (pair.expected, pair.odds_ratio, pair.eb05))
    figures = (
        one if isinstance(one, str) else float(figure(one).replace(",", "")) for one in ratios
    )
    remarks = scan_remarks(pair.as_dict(), related)
    counts = pair.product, pair.event, pair.cases, pair.serious
    return [*counts, *figures, pair.signal_period, ", ".join(remarks)]


def _narrow(rows: list[list[object]]) -> Iterator[list[object]]:
    """The rows within a line's width: long names go on below, and so do remarks with no room."""
    widths = [max(map(len, map(cell, column))) for column in zip(_COLUMNS, *rows, strict=True)]
    room = WIDTH - sum(width + 2 for width in widths[2:-1]) - 2
    first = min(widths[0], max(room - widths[1], room // 3))
    for product, event, *figures, remarks in rows:
        events = textwrap.wrap(cell(event), room - first)
        if remarks and first + widths[1] + 2 + len(str(remarks)) > room:
            events, remarks = events + textwrap.wrap(f"  ({remarks})", room - first), ""
        names = zip_longest(textwrap.wrap(cell(product), first), events, fillvalue="")
        for line, own in enumerate(names):
            yield [*own, *([""] * (len(figures) + 1) if line else [*figures, remarks])]


def _write(found: Scan, output: Path) -> None:
    with output.open("wb") as file:
        if (ending := output.suffix.lower()) == ".html":
            file.write(scan_report.as_html(found).encode(errors="replace"))
        elif ending == ".csv":
            exports.write_rows((pair.as_dict() for pair in found), "scan", (), "csv", file)
        else:
            rows = (pair.as_dict() for pair in islice(found, exports.SHEET_ROWS - 1))
            exports.write_rows(rows, "scan", (), "xlsx", file)
