"""`aemonitor erase`."""

from pathlib import Path

import click

from monitor.cli.options import config_argument, opened, require_store, who_option, why_option
from monitor.cli.output import print_note
from monitor.errors import quoted
from monitor.service.review.erasure import erase


@click.command()
@config_argument
@click.argument("feed")
@click.argument("case")
@why_option
@who_option
@click.confirmation_option(prompt="An erasure cannot be undone. Go on?")
def command(path: Path, feed: str, case: str, why: str, who: str) -> None:
    """Erase the case with the id CASE from FEED, for good.

    Watches count it as withdrawn, and a later download does not bring it back.
    """
    with opened(path) as runtime:
        require_store(runtime)
        done = erase(runtime, feed, case, who, why)
    print_note(f"Erased, as batch {done.batch}. Backups and the source's files still hold it.")
    for other in done.other_feeds:
        print_note(f"The feed {quoted(other)} has a case with the same id. It was not erased.")
    if done.entries:
        entries = ", ".join(map(str, done.entries[:20]))
        print_note(f"The id itself is also in audit entries, which cannot change: {entries}.")
    if not done.purged:
        print_note(
            "The database still keeps an old copy. On SQLite it goes when the service stops. "
            "On PostgreSQL, have the table's owner run VACUUM FULL case_blocks."
        )
