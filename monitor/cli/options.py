"""Arguments and set-up that many commands share."""

import getpass
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path

import click

from monitor.cli.output import print_note
from monitor.config import Config, load
from monitor.errors import InputError, nearest, quoted
from monitor.service import logs
from monitor.service.process.system import writes_to_journal
from monitor.service.runtime import Runtime, beside, database_url, missing_store, stored_methods
from monitor.service.secrets import Mask
from monitor.store import analyses
from monitor.store.analyses import StoredAnalysis


def _config_file(context: click.Context, parameter: click.Parameter, path: Path) -> Path:
    return path / "aemonitor.yaml" if path.is_dir() else path


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "unknown"


config_argument = click.argument(
    "path", metavar="CONFIG", type=click.Path(path_type=Path), callback=_config_file
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
who_option = click.option("--by", "who", default=_user, help="Who does this. [default: your login]")
why_option = click.option("--why", required=True, help="The reason, for the audit trail.")
all_option = click.option(
    "--all", "every", is_flag=True, help="Include earlier versions and voided analyses."
)
day_type = click.DateTime(["%Y-%m-%d"])


def end_of(day: date) -> datetime:
    """The moment at which a day ends, in UTC."""
    return datetime.combine(day, time(), UTC) + timedelta(days=1)


def load_quietly(path: Path, *, secrets: bool = False) -> Config:
    """Load the config and log only errors, for a command whose own output says the rest."""
    config = load(
        path, secrets=secrets, discreet=writes_to_journal(), stored_methods=stored_methods
    )
    logs.configure(config.settings.log.model_copy(update={"level": "error"}), Mask.of(config))
    return config


@contextmanager
def opened(path: Path, *, secrets: bool = False, must_exist: bool = False) -> Iterator[Runtime]:
    """The store of a config, whether or not its service runs. An empty one stands in for none."""
    with beside(load_quietly(path, secrets=secrets)) as runtime:
        is_missing = runtime.database.url != database_url(runtime.config)
        if is_missing and (must_exist or not runtime.config.settings.create_database):
            raise missing_store(runtime.config)
        yield runtime
        if is_missing:
            print_note(f"Warning: {missing_store(runtime.config)}", err=True)


def analyses_of(runtime: Runtime, watch: str | None, every: bool = True) -> list[StoredAnalysis]:
    """The analyses of a watch, a config key or all watches: `every` one, or only the latest."""
    with runtime.database.read() as connection:
        stored = analyses.stored(connection)
    found = [row for row in stored if watch in (None, row.watch, row.entry)]
    known = {*runtime.config.watches, *runtime.config.entries, *(row.watch for row in stored)}
    if watch is not None and not found and watch not in known:
        hint = f"Did you mean {quoted(nearest(watch, known))}?" if known else ""
        raise InputError(f"There is no watch {quoted(watch)}.", hint)
    latest = {row.watch: row for row in found if row.active or watch}
    return found if every else list(latest.values())
