"""A folder with a config, an inbox and a database, as a user has one.

site.configure(watches={"h1n1": watch(methods={...})})  # other sections keep their defaults
site.drop("week-1.csv", rows)
site.once()                                             # as `aemonitor run --once`
site.looks(), site.alerts("signal.raised"), site.cli("status").stdout
with site.serve() as client: ...                        # the service, in this process
with site.spawn() as process: ...                       # the service, as a real process
"""

import csv
import io
import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import httpx2
import yaml
from click.testing import CliRunner
from sqlalchemy import text

from monitor.cli.main import main
from monitor.config import load
from monitor.service import logs
from monitor.service.process.once import run_once
from monitor.service.runtime import beside, serving
from monitor.store import outbox
from monitor.web.serving.server import running
from tests.support import h1n1
from tests.support.postgres import free_port

PUSH_TOKEN = "push-token-for-tests"
FEEDS = {
    "weekly": {"type": "files", "path": "inbox/*", "every": "1s"},
    "clinics": {"type": "push", "token": PUSH_TOKEN},
}


def watch(**changes):
    """The H1N1 watch, whose method `primary` signals at look 18. None removes a key."""
    settings = {
        "product": h1n1.PRODUCT,
        "event": h1n1.EVENT,
        "feed": ["weekly", "clinics"],
        "design": {"type": "controls", "ratio": 1},
        "methods": {"primary": {"type": "bayes", "prior": "uniform"}},
    }
    return {key: value for key, value in (settings | changes).items() if value is not None}


def _without_waiting(feed):
    """`drop` renames a finished file into place, so a feed need not watch it for a while."""
    if feed.get("type") != "files" or "complete_after" in feed:
        return feed
    return feed | {"complete_after": 0}


def as_csv(rows):
    stream = io.StringIO()
    writer = csv.DictWriter(stream, list(rows[0]))
    writer.writeheader()
    writer.writerows(rows)
    return stream.getvalue()


def eventually(probe, timeout=90):
    """The first true result of `probe`. The time limit only ends a test that has failed."""
    deadline = time.monotonic() + timeout
    while not (result := probe()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return result


class Clock:
    """The real time, moved by however much a test has jumped."""

    def __init__(self):
        self.offset = timedelta()

    def __call__(self):
        return datetime.now(UTC) + self.offset

    def jump(self, **amount):
        self.offset += timedelta(**amount)

    def set(self, moment):
        self.offset = datetime.fromisoformat(moment).replace(tzinfo=UTC) - datetime.now(UTC)


class Site:
    def __init__(self, folder, database="sqlite:///aemonitor.db"):
        self.folder = folder
        self.path = folder / "aemonitor.yaml"
        self.clock = Clock()
        self.settings = {
            "database": database,
            "http": {"listen": "127.0.0.1:0"},
            "feeds": FEEDS,
            "notifiers": {"console": {"type": "log"}},
            "watches": {"h1n1": watch()},
        }
        (folder / "inbox").mkdir(parents=True, exist_ok=True)
        self.configure()

    def configure(self, **sections):
        self.settings |= sections
        feeds = {name: _without_waiting(feed) for name, feed in self.settings["feeds"].items()}
        settings = self.settings | {"feeds": feeds}
        self.path.write_text(yaml.safe_dump(settings, sort_keys=False), encoding="utf-8")

    def drop(self, name, content, folder="inbox"):
        """Put rows, text or bytes in the inbox, as a file that was finished a while ago."""
        content = as_csv(content) if isinstance(content, list) else content
        path, unfinished = self.folder / folder / name, self.folder / ".unfinished"
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished.write_bytes(content.encode() if isinstance(content, str) else content)
        os.utime(unfinished, (time.time() - 60,) * 2)
        return unfinished.replace(path)

    def once(self):
        with self._serving() as runtime:
            return run_once(runtime)

    @contextmanager
    def runtime(self):
        with beside(load(self.path)) as runtime:
            runtime.now = self.clock
            yield runtime

    def cli(self, command, *arguments, status=0):
        """Run `aemonitor COMMAND CONFIG ARGUMENTS` in this process, and check its exit status."""
        words = [command, str(self.path), *map(str, arguments)]
        result = CliRunner().invoke(main, words, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    def json(self, command, *arguments, status=0):
        return json.loads(self.cli(command, *arguments, "--json", status=status).stdout)

    def looks(self, *arguments):
        return self.json("looks", *arguments)

    def deliveries(self, kind=None):
        """The outbox's deliveries, the oldest first."""
        with self.runtime() as runtime, runtime.database.read() as connection:
            return [one for one in outbox.listed(connection)[::-1] if kind in (None, one.type)]

    def alerts(self, kind=None):
        """The data of each alert, once, the oldest first."""
        return list({one.alert: one.data for one in self.deliveries(kind)}.values())

    def sql(self, statement, **values):
        with self.runtime() as runtime, runtime.database.write() as connection:
            result = connection.execute(text(statement), values)
            return result.all() if result.returns_rows else result.rowcount

    @contextmanager
    def serve(self, **client_options):
        """The service in this process, and an HTTP client. `site.service` is what runs."""
        with self._serving() as runtime, running(runtime) as self.service:
            options = {"base_url": self.service.url, "timeout": 90, "trust_env": False}
            with httpx2.Client(**options | client_options) as client:
                yield client

    @contextmanager
    def spawn(self, *, port=None, wait=True, **options):
        """`aemonitor run` as a process with a `client`. Its output goes to service.log."""
        listen = f"127.0.0.1:{port or free_port()}"
        with (self.folder / "service.log").open("ab") as log:
            process = subprocess.Popen(
                [sys.executable, "-m", "monitor", "run", self.path],
                env=os.environ | {"AEMONITOR_HTTP__LISTEN": listen},
                stdout=log,
                stderr=log,
                **options,
            )
        process.client = httpx2.Client(base_url=f"http://{listen}", timeout=90, trust_env=False)
        try:
            if wait:
                eventually(lambda: self._answers(process))
            yield process
        finally:
            process.kill()
            process.wait()
            process.client.close()

    def log(self):
        return (self.folder / "service.log").read_text()

    @contextmanager
    def _serving(self):
        with serving(load(self.path), self.clock) as runtime:
            logs.configure(runtime.config.settings.log, runtime.hide)
            yield runtime

    def _answers(self, process):
        assert process.poll() is None, self.log()
        try:
            return process.client.get("/readyz").status_code == 200
        except httpx2.TransportError:
            return False


def push(client, rows, feed="clinics", **headers):
    headers = {"Authorization": f"Bearer {PUSH_TOKEN}"} | headers
    return client.post(f"/api/feeds/{feed}/records", json=rows, headers=headers)
