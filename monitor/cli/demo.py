"""`aemonitor demo`."""

import base64
import json
import os
import queue
import secrets
import socket
import tempfile
import textwrap
import time
from pathlib import Path
from typing import Any

import click

from monitor.cli.demo_inbox import Inbox, local_inbox
from monitor.cli.init import SAMPLES
from monitor.config import load
from monitor.config.http import HttpSettings
from monitor.service import logs
from monitor.service.process.system import catch_signals
from monitor.service.runtime import Runtime, serving
from monitor.store import looks
from monitor.web.serving.server import attend, running

PATIENCE = 60.0  # seconds to wait for any one step


@click.command()
@click.option("--once", is_flag=True, help="Exit when the alerts have arrived.")
def demo_command(once: bool) -> None:
    """Run the whole service on 24 weeks of H1N1 vaccine data, with a local inbox and webhook."""
    token = secrets.token_urlsafe(12)
    with tempfile.TemporaryDirectory(prefix="aemonitor-demo-") as name, local_inbox() as inbox:
        folder = Path(name)
        config = load(_write_config(folder, inbox, token))
        with serving(config) as runtime:
            logs.configure(config.settings.log, runtime.hide)
            with running(runtime) as service:
                _feed_weeks(runtime, folder / "inbox")
                _show_alerts(inbox)
                if not once:
                    caught = catch_signals()
                    click.echo(f"\nTo review the signal, sign in with the token {token}")
                    click.echo(f"Ctrl-C stops the demo. The dashboard is at {service.url}/")
                    attend(service, caught)


def _write_config(folder: Path, inbox: Inbox, token: str) -> Path:
    # The demo must never write to the real database that the environment may name.
    for name in [name for name in os.environ if name.upper().startswith("AEMONITOR_")]:
        if name != "AEMONITOR_HTTP__LISTEN":
            del os.environ[name]
    os.environ.update(
        DEMO_LISTEN=f"127.0.0.1:{_free_port(HttpSettings().port)}",
        DEMO_TOKEN=token,
        DEMO_SMTP_PORT=str(inbox.smtp_port),
        DEMO_HOOK_URL=inbox.hook_url,
        DEMO_HOOK_SECRET=f"whsec_{base64.b64encode(secrets.token_bytes(24)).decode()}",
    )
    (folder / "inbox").mkdir()
    path = folder / "aemonitor.yaml"
    path.write_bytes((SAMPLES / "demo.yaml").read_bytes())
    return path


def _free_port(preferred: int) -> int:
    try:
        probe = socket.create_server(("127.0.0.1", preferred))
    except OSError:
        probe = socket.create_server(("127.0.0.1", 0))
    with probe:
        return int(probe.getsockname()[1])


def _feed_weeks(runtime: Runtime, inbox: Path) -> None:
    header, *weeks = (SAMPLES / "h1n1.csv").read_text(encoding="utf-8").splitlines()
    click.secho("Neurological symptoms after H1N1 vaccine, 2009-10: one file a week\n", bold=True)
    click.echo("week  cases  controls  relative risk  cases to signal  false alarm  decision")
    for number, row in enumerate(weeks, 1):
        draft = inbox / ".draft"
        draft.write_text(f"{header}\n{row}\n", encoding="utf-8")
        draft.replace(inbox / f"week-{number:02}.csv")
        look = _wait_for_look(runtime, number)
        limit = look["cases_to_signal"] or "-"
        click.secho(
            f"{number:4}  {look['cases']:5}  {look['controls']:8}  {look['rr']:13.2f}  "
            f"{limit:>15}  {look['false_alarm']:11.2%}  {look['decision']}",
            bold=look["decision"] == "signal",
        )


def _wait_for_look(runtime: Runtime, number: int) -> dict[str, Any]:
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        with runtime.database.read() as connection:
            latest = looks.latest(connection, [1])[1]
        if latest and latest[0]["look"] == number:
            return latest[0]
        time.sleep(0.02)
    raise click.ClickException(f"The service did not judge week {number}.")


def _show_alerts(inbox: Inbox) -> None:
    try:
        mail = inbox.emails.get(timeout=PATIENCE)
        headers, body = inbox.requests.get(timeout=PATIENCE)
    except queue.Empty:
        raise click.ClickException("An alert did not arrive.") from None
    click.secho("\nThe local mail server received:\n", bold=True)
    part = mail.get_body(("plain",))
    text = part.get_content() if part else ""
    heading = [f"{name}: {mail[name]}" for name in ("From", "To", "Subject")]
    for line in *heading, "", *text.splitlines():
        click.echo(textwrap.fill(line, 96, initial_indent="  ", subsequent_indent="  "))
    click.secho("\nThe local webhook received:\n", bold=True)
    for name in "webhook-id", "webhook-signature":
        click.echo(f"  {name}: {headers[name]}")
    click.echo(textwrap.indent(json.dumps(json.loads(body), indent=2), "  "))
