"""The `aemonitor` command. A subcommand's module is imported only when it runs."""

import gc
import io
import os
import signal
import sys
import threading
from importlib import import_module

import click

from monitor.errors import InputError

# Each command's module and summary. With these, `--help` imports neither scipy nor the web stack.
COMMANDS = {
    "demo": ("demo", "Run the whole service on the H1N1 vaccine data."),
    "scan": ("scan", "Find what is reported unusually often in files of case reports."),
    "init": ("init", "Write a starter config and sample data."),
    "check": ("check", "Validate a config, and warn of unsound designs."),
    "plan": ("plan", "Boundary, power and time to signal, before any data."),
    "inspect": ("dry_runs", "Show how a file is understood, and what each watch counts."),
    "replay": ("dry_runs", "Run the engine on files, storing and sending nothing."),
    "run": ("run", "Run the service."),
    "status": ("watches", "Show how watches, feeds and alerts stand."),
    "looks": ("watches", "Print the stored looks."),
    "cases": ("cases", "List a watch's cases, with likely duplicates."),
    "signals": ("signals", "List signals."),
    "review": ("signals", "Record a decision on a signal."),
    "report": ("documents", "Write a printable HTML report."),
    "export": ("documents", "Write looks, signals or watches as CSV or xlsx."),
    "alerts": ("alerts", "List alerts, and send them again."),
    "test-notifier": ("alerts", "Send a test alert by the real path."),
    "batches": ("batches", "List the stored batches."),
    "set-aside": ("batches", "List the rows and files that were set aside, and retry a file."),
    "void": ("corrections", "Take a batch back."),
    "restart": ("corrections", "Judge one watch anew, from its first period."),
    "rule-out": ("corrections", "Rule a case out after chart review."),
    "erase": ("corrections", "Erase one person's case."),
    "audit": ("audit", "Export the audit trail."),
    "verify": ("audit", "Compute every stored look again, and check the audit trail."),
    "backup": ("backups", "Copy the store while the service runs."),
    "restore": ("backups", "Put a backup, or a SQLite store, into an empty database."),
}


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        if cmd_name == "run" and threading.current_thread() is threading.main_thread():
            # A reload asked for during the imports must not end a service that has yet to read
            # its config.
            signal.signal(signal.SIGHUP, signal.SIG_IGN)
        module = import_module(f"monitor.cli.{COMMANDS[cmd_name][0]}")
        command: click.Command = getattr(module, f"{cmd_name.replace('-', '_')}_command")
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary) for name, (_, summary) in COMMANDS.items()])

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(0)
        except InputError as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(2)
        except OSError as error:
            raise click.ClickException(str(error)) from None
        except Exception as error:
            from monitor.store.database import DatabaseError, explain

            if isinstance(error, DatabaseError):
                raise click.ClickException(f"The database failed: {explain(error)}") from None
            raise


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="aemonitor")
def main() -> None:
    """Sequential drug and vaccine safety monitoring.

    Exit status: 0 done, signal or not; 2 bad usage, config or input; 1 anything else.
    """
    gc.set_threshold(50_000)  # collect less often, or a large batch rescans every watch many times
    if isinstance(sys.stdout, io.TextIOWrapper):  # a locale need not have every letter of a name
        sys.stdout.reconfigure(errors="backslashreplace")
