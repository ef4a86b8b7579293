import os

import pytest

from monitor.service import parallel
from monitor.service.parallel import ProcessPool
from tests.support.h1n1 import WEEKS
from tests.support.site import watch


@pytest.fixture(autouse=True)
def _spread_any_work(monkeypatch):
    monkeypatch.setattr(parallel, "usable_cores", lambda: 2)
    monkeypatch.setattr(parallel, "LIGHTEST_JOB", 0)
    monkeypatch.setattr(parallel, "LEAST_WORK", 0)


def test_looks_made_on_other_cores_are_the_same(sqlite_site, monkeypatch):
    site, spread, real = sqlite_site, [], ProcessPool._spread
    products = [f"product {n}" for n in range(parallel.SAMPLE + 4)]
    methods = {
        "bayes": {"type": "modified-bayes", "prior": {"epsilon": 0.1, "delta": 0.55}},
        "spending": {"type": "maxsprt", "horizon": 260, "spending": {"type": "pocock"}},
    }
    site.configure(watches={"w": watch(product=None, products=products, methods=methods)})
    site.drop("1.csv", [week | {"product": name} for name in products for week in WEEKS])

    def noting(self, work, jobs, patience):
        spread.extend(results := real(self, work, jobs, patience))
        return results

    monkeypatch.setattr(ProcessPool, "_spread", noting)
    site.once()
    assert sum(len(made.looks) for made in spread) == 4 * 2 * 24
    monkeypatch.setattr(parallel, "usable_cores", lambda: 1)
    assert site.json("verify")["looks"] == len(products) * 2 * 24


def test_work_that_cannot_be_sent_is_done_here():
    pool = ProcessPool()
    results = pool.map(lambda n: (os.getpid(), 1 / (n - 7)), range(9))
    assert isinstance(results.pop(7), ZeroDivisionError)
    assert {pid for pid, _ in results} == {os.getpid()}
