"""`aemonitor test-notifier`."""

from pathlib import Path

import click

from monitor.cli.options import config_argument, opened
from monitor.cli.output import print_note
from monitor.errors import InputError
from monitor.service.alerting.resending import send_test
from monitor.store.outbox import DELIVERED


@click.command()
@config_argument
@click.argument("names", metavar="[NOTIFIER]...", nargs=-1)
def command(path: Path, names: tuple[str, ...]) -> None:
    """Send a test alert through the outbox, by the named notifiers or by all."""
    failed = False
    with opened(path, secrets=True) as runtime:
        if not runtime.config.notifiers:
            raise InputError("The config has no notifiers.", "Add one.", file=str(path))
        for name in names or runtime.config.notifiers:
            result = send_test(runtime, name)
            failed |= result.status != DELIVERED
            print_note(f"{name}: {result.status}. {result.error or ''}".strip())
    raise click.exceptions.Exit(1 if failed else 0)
