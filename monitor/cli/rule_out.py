"""`aemonitor rule-out`."""

from pathlib import Path

import click

from monitor.cli.options import config_argument, opened, require_store, who_option, why_option
from monitor.cli.output import print_note
from monitor.service.review.case_review import rule_out


@click.command()
@config_argument
@click.argument("feed")
@click.argument("case")
@click.option("--event", help="A term or a definition. Without it, all of the case's events.")
@click.option("--undo", is_flag=True, help="Count the case again.")
@why_option
@who_option
def command(
    path: Path, feed: str, case: str, event: str | None, undo: bool, why: str, who: str
) -> None:
    """Record that chart review has ruled out the case with the id CASE in FEED.

    It is a revision like any other: each watch that counted the case makes one more look.
    """
    with opened(path) as runtime:
        require_store(runtime)
        terms = None if event is None else runtime.config.definitions.terms(event)
        batch = rule_out(runtime, feed, case, who, why, event=terms, undo=undo)
    print_note(f"The case is {'counted again' if undo else 'ruled out'}, as of batch {batch}.")
