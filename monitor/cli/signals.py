"""Signals and the decisions on them: `signals` and `review`."""

from pathlib import Path

import click

from monitor.cli.options import (
    analyses_of,
    config_argument,
    json_option,
    opened,
    who_option,
    why_option,
)
from monitor.cli.output import leading_estimate, print_json, print_note, print_table
from monitor.service.review import reviewing
from monitor.store import signals
from monitor.wording import moment, pair

_SIGNAL = ("signal", "watch", "method", "period", "cases", "estimate", "false_alarm", "status")


@click.command()
@config_argument
@click.argument("watch", required=False)
@click.option("--status", type=click.Choice(["open", *reviewing.STATUSES]), help="List only these.")
@json_option
def signals_command(path: Path, watch: str | None, status: str | None, as_json: bool) -> None:
    """List the signals of one watch, or of all, the oldest first. "open" is all but closed."""
    statuses = {None: reviewing.STATUSES, "open": reviewing.OPEN}.get(status, (status,))
    with opened(path) as runtime, runtime.database.read() as connection:
        every = reviewing.of_analyses(connection, analyses_of(runtime, watch))
    found = [signal for signal in every if signal["status"] in statuses]
    if as_json:
        print_json(found)
    elif found:
        print_table((*_SIGNAL, "since", "by"), map(_row, found))
    else:
        click.echo("No signals.")


def _row(signal: signals.Signal) -> list[object]:
    last = (signal["decisions"] or [{"at": signal["raised_at"], "by": None}])[-1]
    status = f"{signal['status']}, revised" if signal["revised"] else signal["status"]
    signal = signal | {"estimate": leading_estimate(signal), "status": status}
    if "scan" in signal:
        signal["watch"] += f": {pair(signal)}"
    return [*(signal[column] for column in _SIGNAL), moment(last["at"]), last["by"]]


@click.command()
@config_argument
@click.argument("signal", type=click.IntRange(1, 2**62))
@click.argument("status", metavar="STATUS", type=click.Choice(reviewing.STATUSES[1:]))
@why_option
@who_option
@json_option
def review_command(path: Path, signal: int, status: str, why: str, who: str, as_json: bool) -> None:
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
