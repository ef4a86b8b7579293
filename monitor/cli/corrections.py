"""Putting the record right: `void`, `restart`, `rule-out` and `erase`."""

from pathlib import Path

import click

from monitor.cli.options import config_argument, opened, who_option, why_option
from monitor.cli.output import print_note
from monitor.errors import quoted
from monitor.service.review.case_review import other_feeds_with, rule_out
from monitor.service.review.corrections import restart, void
from monitor.service.review.erasure import erase


@click.command()
@config_argument
@click.argument("batch", type=click.IntRange(1, 2**62))
@why_option
@who_option
def void_command(path: Path, batch: int, why: str, who: str) -> None:
    """Take back BATCH, a number from `aemonitor batches`.

    Its watches are restated without it. Their earlier looks and signals stay on the record.
    """
    with opened(path) as runtime:
        click.echo(void(runtime, batch, who, why))


@click.command()
@config_argument
@click.argument("watch")
@why_option
@who_option
def restart_command(path: Path, watch: str, why: str, who: str) -> None:
    """Judge WATCH anew, period by period, on the data as they now stand.

    Its protocol stays, and no other watch is touched. Its earlier looks and signals stay on the
    record. If any period crosses the boundary, a new signal is raised.
    """
    with opened(path) as runtime:
        restart(runtime, watch, who, why)
    click.echo(f"The watch {watch} starts anew at the service's next round.")


@click.command()
@config_argument
@click.argument("feed")
@click.argument("case")
@click.option("--event", help="A term or a definition. Without it, all of the case's events.")
@click.option("--undo", is_flag=True, help="Count the case again.")
@why_option
@who_option
def rule_out_command(
    path: Path, feed: str, case: str, event: str | None, undo: bool, why: str, who: str
) -> None:
    """Record that chart review has ruled out the case with the id CASE in FEED.

    It is a revision like any other: each watch that counted the case makes one more look.
    """
    with opened(path, must_exist=True) as runtime:
        terms = None if event is None else runtime.config.definitions.terms(event)
        batch = rule_out(runtime, feed, case, who, why, event=terms, undo=undo)
        others = other_feeds_with(runtime, feed, case)
    print_note(f"The case is {'counted again' if undo else 'ruled out'}, as of batch {batch}.")
    for other in others:
        print_note(
            f"The feed {quoted(other)} has a case with the same id, which a watch on both may go "
            "by. If it is the same case, do this there too."
        )


@click.command()
@config_argument
@click.argument("feed")
@click.argument("case")
@why_option
@who_option
@click.confirmation_option(prompt="An erasure cannot be undone. Go on?")
def erase_command(path: Path, feed: str, case: str, why: str, who: str) -> None:
    """Erase the case with the id CASE from FEED, for good.

    Watches count it as withdrawn, and a later download does not bring it back.
    """
    with opened(path, must_exist=True) as runtime:
        done = erase(runtime, feed, case, who, why)
    print_note(f"Erased, as batch {done.batch}. Backups and the source's files still hold it.")
    for other in done.other_feeds:
        print_note(f"The feed {quoted(other)} has a case with the same id. It was not erased.")
    for other, id_ in done.linked[:20]:
        print_note(
            f"The case {quoted(id_)} of the feed {quoted(other)} gives this one's id or one of its "
            "numbers, so it may be the same person's. It was not erased."
        )
    if done.entries:
        entries = ", ".join(map(str, done.entries[:20]))
        print_note(f"The id itself is also in audit entries, which cannot change: {entries}.")
    if not done.purged:
        print_note(
            "The database still keeps an old copy. On SQLite it goes when the service stops. "
            "On PostgreSQL, have the tables' owner run VACUUM FULL."
        )
