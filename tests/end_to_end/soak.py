"""Kill the service at random moments while data arrive and notifiers flap, and check what is left.

    python -m tests.end_to_end.soak --kills 250                 # one process on SQLite
    python -m tests.end_to_end.soak --kills 250 --instances 3   # PostgreSQL, restarted once

The seed fixes the data, the victims and the delays. Threads are still scheduled as they come.
"""

import argparse
import json
import multiprocessing
import os
import queue
import random
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx2

from monitor.cli.main import main
from tests.end_to_end.soak_checks import check
from tests.support import h1n1
from tests.support.http import HttpServer, Reply
from tests.support.postgres import Postgres, free_port
from tests.support.site import FEEDS, Site, eventually, push, watch
from tests.support.smtp import SmtpServer

PERIODS_OF_A_WATCH = 6
MOMENTS = ("start-up", "push sent", "push answered", "file dropped", "alert arrived")
WEIGHTS = (1, 3, 3, 2, 3)

# Instances are forked from a process that has done the imports, so that they die at work.
_FORKS = multiprocessing.get_context("forkserver")
_PRELOADED = ["monitor.cli.run", "monitor.charts.png", "tests.support.site", "pytest"]


def rows_of(seed, feed, period):
    """A period's rows for the products in use, some with a raised risk, and at times a revision."""
    rng = random.Random(f"{seed} {feed} {period}")
    products = range(max(1, period - PERIODS_OF_A_WATCH + 1), period + 1)
    rows = []
    for number in products:
        cases, controls = rng.randint(2, 14 if number % 3 else 6), rng.randint(1, 5)
        rows.append(h1n1.row(period, cases, controls, product=f"product {number}"))
    if period % 4 == 0:
        rows.append(h1n1.row(period - 1, 20, 3, product=f"product {period - 1}"))
    return rows


def new_site(folder, periods, database="sqlite:///aemonitor.db"):
    methods = {
        "maxsprt": {"type": "maxsprt", "horizon": 40},
        "bayes": {"type": "bayes", "prior": "uniform"},
    }
    products = [f"product {number}" for number in range(1, periods + 1)]
    site = Site(folder, database)
    site.configure(
        feeds=FEEDS | {"weekly": FEEDS["weekly"] | {"every": "0.1s"}},
        watches={
            feed: watch(feed=feed, product=None, products=products, methods=methods)
            for feed in FEEDS
        },
    )
    return site


def undisturbed(folder, seed, periods):
    site = new_site(folder, periods)
    site.configure(notifiers={"nobody": {"type": "log"}}, log={"level": "error"})
    instance = Instance(site)
    with instance.alive():
        for period in range(1, periods + 1):
            site.drop(f"week-{period}.csv", rows_of(seed, "weekly", period))
            push(instance.client, rows_of(seed, "clinics", period)).raise_for_status()
        eventually(lambda: is_done(site, periods), timeout=900)
    return site


def is_done(site, periods):
    ((stored, unjudged, pending),) = site.sql(
        "SELECT (SELECT count(*) FROM batches WHERE feed = 'weekly'), (SELECT count(*) FROM marks),"
        " (SELECT count(*) FROM deliveries WHERE status = 'pending')"
    )
    time.sleep(0.3)
    return stored >= periods and not unjudged and not pending


def _serve(path, port):
    log = os.open(path.with_name("service.log"), os.O_WRONLY | os.O_APPEND | os.O_CREAT)
    os.dup2(log, 2)
    sys.stderr = open(2, "w", buffering=1)  # noqa: SIM115
    os.environ["AEMONITOR_HTTP__LISTEN"] = f"127.0.0.1:{port}"
    main(["run", str(path)])


class Instance:
    def __init__(self, site):
        _FORKS.set_forkserver_preload(_PRELOADED)
        self.site = site
        self.process = None
        self.client = httpx2.Client(timeout=90, trust_env=False)

    def start(self):
        port = free_port()
        self.client.base_url = f"http://127.0.0.1:{port}"
        self.process = _FORKS.Process(target=_serve, args=(self.site.path, port), daemon=True)
        self.process.start()

    def wait_until_ready(self):
        def answers():
            if not self.process.is_alive():  # as a supervisor would, if the database was down
                assert self.process.exitcode == 1, self.site.log()[-2000:]
                self.start()
            try:
                return self.client.get("/readyz").is_success
            except httpx2.TransportError:
                return False

        eventually(answers, timeout=300)

    def kill(self):
        self.process.kill()
        self.process.join()

    @contextmanager
    def alive(self):
        self.start()
        try:
            self.wait_until_ready()
            yield self
        finally:
            self.kill()
            self.client.close()


class Soak:
    """A sender, two unreliable receivers and some instances."""

    def __init__(self, site, seed, stack, instances):
        self.site, self.seed, self.rng = site, seed, random.Random(seed)
        self.flapping = True
        self.accepted = []  # the webhooks that were answered with 200
        self.acknowledged = []  # the periods whose pushes were
        self.happened = {moment: threading.Event() for moment in MOMENTS}
        self.to_push = queue.Queue()
        self.pushing = False
        self.period = 0
        self.figures = Counter()
        self.hook = stack.enter_context(HttpServer(default=self._answer))
        self.smtp = stack.enter_context(SmtpServer())
        mail = {"from": "monitor@example.org", "to": "safety@example.org", **self.smtp.settings}
        hook = {"type": "webhook", "url": self.hook.url}
        site.configure(notifiers={"mail": {"type": "email", **mail}, "hook": hook})
        self.instances = [stack.enter_context(Instance(site).alive()) for _ in range(instances)]
        threading.Thread(target=self._push_all, daemon=True).start()
        stack.callback(self.to_push.put, None)

    def _answer(self, request):
        self.happened["alert arrived"].set()
        if self.flapping and random.Random(f"{self.seed} {len(self.hook.requests)}").random() < 0.2:
            return Reply(500)
        self.accepted.append(request)
        return Reply()

    def _push_all(self):
        """As a sender should: in order, and each again under its key until it is acknowledged."""
        rng = random.Random(self.seed)
        for period in iter(self.to_push.get, None):
            rows, key = rows_of(self.seed, "clinics", period), {"Idempotency-Key": str(period)}
            while period not in self.acknowledged:
                self.pushing = True
                self.happened["push sent"].set()
                try:
                    reply = push(rng.choice(self.instances).client, rows, **key)
                except httpx2.TransportError:
                    reply = None
                self.pushing = False
                if reply and reply.is_success:
                    self.figures["pushes replayed"] += "idempotent-replayed" in reply.headers
                    self.acknowledged.append(period)
                    self.happened["push answered"].set()
                else:
                    time.sleep(0.05)

    def send_next_period(self):
        self.period += 1
        for event in self.happened.values():
            event.clear()
        self.site.drop(f"week-{self.period}.csv", rows_of(self.seed, "weekly", self.period))
        self.happened["file dropped"].set()
        self.to_push.put(self.period)

    def kill_one(self):
        rng = self.rng
        victim, (moment,) = rng.choice(self.instances), rng.choices(MOMENTS, WEIGHTS)
        self._set_mail(rng.choices(["up", "busy", "down"], [6, 1, 1])[0])
        if moment != "start-up":
            victim.wait_until_ready()
        self.send_next_period()
        if moment != "start-up":
            self.happened[moment].wait(2)
        time.sleep(rng.uniform(0, 0.8 if moment in ("start-up", "file dropped") else 0.06))
        pushing = self.pushing
        victim.kill()
        self.figures["kills"] += 1
        self.figures[f"kills {self._work_in_hand(moment, pushing)}"] += 1
        victim.start()

    def _work_in_hand(self, moment, pushing):
        journal = self.site.folder / "aemonitor.db-journal"
        if journal.exists() and journal.stat().st_size:  # left for the service to roll back
            return "inside a SQLite transaction"
        if moment == "start-up":
            return "timed from start-up"
        if pushing:
            return "with a push unanswered"
        if self.site.sql("SELECT 1 FROM marks LIMIT 1"):
            return "with batches to judge"
        if self.site.sql("SELECT 1 FROM deliveries WHERE status = 'pending' AND attempts = 0"):
            return "with new alerts to send"
        return "with nothing new in hand"

    def _set_mail(self, state):
        self.smtp.data_reply = "451 Try later" if state == "busy" else "250 OK"
        self.smtp.stop()
        if state != "down":
            self.smtp.start()

    def settle(self):
        self.flapping = False
        self._set_mail("up")
        for instance in self.instances:
            instance.wait_until_ready()
        eventually(lambda: len(self.acknowledged) == self.period, timeout=300)
        eventually(lambda: is_done(self.site, self.period), timeout=600)


def soak(folder, kills, seed, instances=1):
    """Returns the run's figures, or raises AssertionError."""
    periods = kills + (instances > 1)
    with ExitStack() as stack:
        server = stack.enter_context(Postgres()) if instances > 1 else None
        database = server.new_database() if server else "sqlite:///aemonitor.db"
        run = Soak(new_site(folder / "killed", periods, database), seed, stack, instances)
        for number in range(kills):
            run.kill_one()
            if server and number == kills // 2:
                run.send_next_period()
                run.happened["push answered"].wait(2)
                server.stop()
                server.start()
                run.figures["database restarts"] += 1
        run.settle()
        return dict(run.figures) | check(run, undisturbed(folder / "undisturbed", seed, periods))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=250)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--instances", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="work in this new folder, and leave it")
    options = parser.parse_args()
    if options.keep:
        options.keep.mkdir()
    began = time.monotonic()
    with tempfile.TemporaryDirectory() as scratch:
        found = soak(options.keep or Path(scratch), options.kills, options.seed, options.instances)
    print(json.dumps(found | {"seconds": round(time.monotonic() - began)}, indent=2))
