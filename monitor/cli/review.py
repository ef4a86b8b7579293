"""`aemonitor review`."""

from pathlib import Path

import click

from monitor.cli.options import config_argument, json_option, opened, who_option, why_option
from monitor.cli.output import print_json, print_note
from monitor.service.review import reviewing
from monitor.wording import pair


@click.command()
@config_argument
@click.argument("signal", type=click.IntRange(1, 2**62))
@click.argument("status", metavar="STATUS", type=click.Choice(reviewing.STATUSES[1:]))
@why_option
@who_option
@json_option
def command(path: Path, signal: int, status: str, why: str, who: str, as_json: bool) -> None:
    """Move SIGNAL, a number from `aemonitor signals`, to its next STATUS.

    \b
    new                                 -> acknowledged
    acknowledged or reopened            -> validated or not-validated
    validated                           -> confirmed or refuted
    confirmed, refuted or not-validated -> closed
    closed                              -> reopened
    """
    with opened(path) as runtime:
        decided = reviewing.decide(runtime, signal, status, who, why)
    if as_json:
        print_json(decided)
    else:
        print_note(f"Signal {signal}, {pair(decided)}, is now {status}.")
