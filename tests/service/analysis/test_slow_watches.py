"""One slow watch delays no other, and makes the same looks however its work is sliced."""

import multiprocessing
import threading
from collections import Counter
from types import SimpleNamespace

import pytest

from monitor.service import parallel, pipeline
from monitor.service.analysis import engine, judging, pace, slow_steps
from monitor.service.analysis.slow_steps import SlowSteps
from tests.support import cases, h1n1
from tests.support.receivers import alarming
from tests.support.site import Site, as_csv, eventually, push, watch


def weeks_of(product, weeks=h1n1.WEEKS):
    return [week | {"product": product} for week in weeks]


def signalled(site):
    return {alert["product"] for alert in site.alerts("signal.raised")}


def each_its_own(site, *products):
    site.configure(watches={product: watch(product=product) for product in products})


@pytest.fixture
def gate(monkeypatch):
    """Steps with data hang for the products that start with "slow", until it is opened."""
    gate = SimpleNamespace(opened=threading.Event(), begun=[], fault=None)

    def judge(job, real=engine.judge):
        if job.analysis.product.startswith("slow") and job.update.new:
            gate.begun.append(job.analysis.product)
            gate.opened.wait()
            if fault := gate.fault:
                raise fault
        return real(job)

    monkeypatch.setattr(engine, "judge", judge)
    monkeypatch.setattr(slow_steps, "STUCK_SECONDS", 0.2)
    yield gate
    gate.opened.set()


@pytest.fixture
def every_long_step_is_slow(monkeypatch):
    monkeypatch.setattr(pace, "TRIAL_SECONDS", -1)
    monkeypatch.setattr(pace, "SLOW_SECONDS", -1)


def test_watches_that_are_stuck_in_a_look_hold_up_no_other(site, gate):
    slow = ["slow 1", "slow 2", "slow 3"]
    each_its_own(site, *slow, "with them", "later")
    with site.serve() as client:
        push(client, [row for product in (*slow, "with them") for row in weeks_of(product)[:20]])
        push(client, weeks_of("slow 1")[20:])
        eventually(lambda: signalled(site) == {"with them"})
        push(client, alarming("later"))
        eventually(lambda: signalled(site) == {"with them", "later"})
        gate.opened.set()
        eventually(lambda: len(site.looks("slow 1")) == 24 and len(signalled(site)) == 5)
        eventually(lambda: not site.service.runner.slow_steps.steps)
    assert Counter(gate.begun) == {"slow 1": 2, "slow 2": 1, "slow 3": 1}  # none is done twice
    assert site.json("verify")["looks"] == 24 + 3 * 20 + 1


def test_an_entrys_watches_do_not_all_compute_the_boundary_that_they_share(sqlite_site, gate):
    site, slow = sqlite_site, [f"slow {number}" for number in range(8)]
    site.configure(watches={"many": watch(product=None, products=slow), "B": watch(product="B")})
    with site.serve() as client:
        push(client, alarming(*slow, "B"))
        eventually(lambda: signalled(site) == {"B"})
        assert len(gate.begun) == slow_steps.STUCK_ALIKE
        gate.opened.set()
        eventually(lambda: signalled(site) == {*slow, "B"})


def test_a_step_that_fails_in_the_background_is_told_and_tried_again(sqlite_site, gate):
    site, gate.fault = sqlite_site, RuntimeError("a fault")
    each_its_own(site, "slow")
    with site.serve() as client:
        push(client, alarming("slow"))
        eventually(lambda: gate.begun and site.service.runner.slow_steps.steps)
        gate.opened.set()
        eventually(lambda: site.alerts("watch.failing"))
        gate.fault = None
        site.clock.jump(minutes=2)
        eventually(lambda: signalled(site) and site.alerts("watch.recovered"))


def test_a_step_begun_before_an_erasure_is_not_used(sqlite_site, gate):
    site = sqlite_site
    cases.watching(site, product="slow")
    rows = [row | {"product": "slow"} for row in cases.table("a", 1, 5, 5, 0, 0)]
    site.drop("1.csv", as_csv(rows + cases.table("b", 1, 0, 0, 5, 40)))
    with site.serve():
        eventually(lambda: gate.begun and site.service.runner.slow_steps.steps)
        site.cli("erase", "reports", "a-0", "--by", "an officer", "--why", "asked", "--yes")
        gate.opened.set()
        eventually(lambda: site.looks() and not site.sql("SELECT * FROM marks"))
    assert {look["cases"] for look in site.looks()} == {4}
    site.cli("verify")


@pytest.mark.parametrize("where", ["process", "thread"])
def test_a_long_step_is_done_elsewhere_and_gives_the_same_looks(
    sqlite_site, tmp_path, every_long_step_is_slow, monkeypatch, where
):
    site, reference, sent = sqlite_site, Site(tmp_path / "reference"), []
    revised = [row | {"cases": row["cases"] + 1} for row in h1n1.WEEKS[2:6]]
    for number, rows in enumerate([h1n1.WEEKS[:1], h1n1.WEEKS[1:20], revised, h1n1.WEEKS[20:]]):
        for one in site, reference:
            one.drop(f"{number}.csv", rows)
    reference.once()

    def send_away(self, work, job, real=SlowSteps._send_away):
        future = real(self, work, job)
        sent.append(self._processes_work)
        return future

    monkeypatch.setattr(SlowSteps, "_send_away", send_away)
    if where == "thread":  # which cannot be sent to a process
        monkeypatch.setattr(engine, "judge", lambda job, real=engine.judge: real(job))
    others = set(multiprocessing.active_children())
    with site.serve():
        eventually(lambda: len(site.looks()) == len(reference.looks()))
        eventually(lambda: set(multiprocessing.active_children()) <= others)
    assert site.looks() == reference.looks()
    assert sent == [True] * 3 if where == "process" else sent == [True, False, False, False]


def test_processes_end_in_the_middle_of_a_job():
    processes = parallel.ChildProcesses(1)
    job = processes.submit(exec, "while True: pass")
    eventually(job.running)
    processes.close()
    assert job.exception(90)


@pytest.mark.parametrize("limit", ["time", "steps"])
def test_a_backlog_of_batches_does_not_come_before_another_watchs_one(site, monkeypatch, limit):
    each_its_own(site, "A", "B")
    site.once()
    for row in weeks_of("A")[:6]:
        site.drop(f"a-{row['period']}.csv", [row])
    site.drop("b.csv", alarming("B"))
    with monkeypatch.context() as paused:
        paused.setattr("monitor.service.pipeline.judge_all", lambda *_: None)
        site.once()
    monkeypatch.setattr(slow_steps, "SLICE_SECONDS", 0 if limit == "time" else 600)
    monkeypatch.setattr(judging, "STEPS_AT_ONCE", 1 if limit == "steps" else 600)
    monkeypatch.setattr(slow_steps, "STUCK_SECONDS", 600)
    with site.runtime() as runtime:
        slow = SlowSteps(runtime.pool, lambda: None)
        pipeline.judge(runtime, slow)
        assert (len(site.looks("A")), signalled(site)) == (1, {"B"})
        while pipeline.judge(runtime, slow):
            pass
    assert [look["cases"] for look in site.looks("A")] == h1n1.CASES[:6]
