"""`aemonitor check`."""

from pathlib import Path

import click

from monitor.cli.options import config_argument, json_option, load_quietly
from monitor.cli.output import print_json, print_note
from monitor.service.queries.checking import check
from monitor.wording import counted

MOST_ERRORS = 20


@click.command()
@config_argument
@json_option
def check_command(path: Path, as_json: bool) -> None:
    """Validate a config, warn of unsound designs, and refuse changes to running watches."""
    config = load_quietly(path, secrets=True)
    result = check(config)
    if as_json:
        refused = [str(error) for error in result.refused]
        counts = {"watches": len(config.watches), "feeds": len(config.feeds)}
        found = {"warnings": result.warnings, "notes": result.notes, "errors": refused}
        outlook = {"expected": result.outlook.expected, "is_bound": result.outlook.is_bound}
        print_json({"ok": not refused, **counts, **found, "false_alarms": outlook})
    else:
        for warning in result.warnings:
            print_note(f"Warning: {warning}")
        for note in result.notes:
            print_note(note)
    for error in result.refused[:MOST_ERRORS]:
        print_note(f"Error: {error}", err=True)
    if more := result.refused[MOST_ERRORS:]:
        print_note(f"Error: and {len(more):,} more, which --json lists.", err=True)
    if result.refused:
        raise click.exceptions.Exit(2)
    if not as_json:
        feeds = counted(len(config.feeds), "feed")
        notifiers = counted(len(config.notifiers), "notifier")
        watches = f"{len(config.watches):,} watch{'' if len(config.watches) == 1 else 'es'}"
        watches += f", {counted(len(config.screens), 'screen')}" if config.screens else ""
        watches += f", {counted(len(config.scans), 'scan')}" if config.scans else ""
        print_note(f"{path} is valid: {watches}, {feeds}, {notifiers}.")
