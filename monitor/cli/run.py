"""`aemonitor run`."""

import sys
from pathlib import Path

import click

from monitor.cli.options import config_argument
from monitor.cli.output import print_note
from monitor.cli.progress_bar import progress_bar
from monitor.config import load
from monitor.service import logs
from monitor.service.process.once import run_once
from monitor.service.process.system import catch_signals
from monitor.service.runtime import Runtime, serving, stored_methods
from monitor.store import outbox, overview


@click.command()
@config_argument
@click.option(
    "--once", is_flag=True, help="Poll each feed, judge, try each due delivery, and exit."
)
def run_command(path: Path, once: bool) -> None:
    """Run the service until SIGTERM or Ctrl-C. SIGHUP reloads the config."""
    caught = None if once else catch_signals()
    config = load(path, discreet=not sys.stderr.isatty(), stored_methods=stored_methods)
    with serving(config) as runtime:
        logs.configure(config.settings.log, runtime.hide)
        if caught is None:
            raise click.exceptions.Exit(_once(runtime))

        from monitor.web.serving.server import attend, running

        with running(runtime) as service:
            attend(service, caught)


def _once(runtime: Runtime) -> int:
    with progress_bar():
        result = run_once(runtime)
    with runtime.database.read() as connection:
        watches, alerts = overview.standing_counts(connection), outbox.status_counts(connection)
    print_note(f"Watches: {_counts(dict(sorted(watches.items())))}. Alerts: {_counts(alerts)}.")
    for note in result.waiting:
        print_note(note, err=True)
    for problem in *result.bad_input, *result.failures:
        print_note(f"Error: {problem}", err=True)
    return 2 if result.bad_input else 1 if result.failures else 0


def _counts(counts: dict[str, int]) -> str:
    return ", ".join(f"{number:,} {name}" for name, number in counts.items() if number) or "none"
