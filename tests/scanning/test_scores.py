"""A scan's figures and signals against plain loops over the reports, and in simulation."""

from collections import Counter, defaultdict
from math import exp, log

import numpy as np
import pytest

import monitor
from monitor.scanning import finding, incidence, sequence, totals
from monitor.scanning.result import Scan
from monitor.scanning.settings import ScanSettings
from monitor.scanning.tallies import Tallies
from monitor.scanning.triage import Priorities
from monitor.stats import scan_evidence
from monitor.stats.false_discovery import step_up
from tests.support import scanning
from tests.support.site import as_csv

RISKS = ("A", "Fit", 0.06), ("C", "E20", 0.08), ("D", "E25", 0.12), ("E", "Rare", 0.015)
ROWS = scanning.made_up(1, risks=RISKS)
GRID = 1.25, 1.5, 2, 3, 5, 10, 30, 100


def tables_of(rows):
    """By month and age, the reports in all, with each name, and with each pair."""
    found = defaultdict(Counter)
    for row in rows:
        products, events = row["product"].split(";"), row["event"].split(";")
        pairs = [(product, event) for product in products for event in events]
        found[row["received"].month, row["age"]].update(["all", *products, *events, *pairs])
    return found


def evidence(tables, product, event, through=12):
    own = [one for (month, _), one in tables.items() if month <= through]
    logs = (
        sum(
            t[product, event] * log(r) - t[event] * log(1 + t[product] / t["all"] * (r - 1))
            for t in own
        )
        for r in GRID
    )
    return log(sum(map(exp, logs)) / len(GRID))


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    path = tmp_path_factory.mktemp("scan") / "reports.csv"
    path.write_text(as_csv(ROWS))
    return monitor.scan(path)


def test_every_pair_has_the_figures_of_a_plain_count(found):
    tables = tables_of(ROWS)
    whole, serious = (sum(tables_of(own).values(), Counter()) for own in (ROWS, ROWS[::5]))
    assert {(one.product, one.event) for one in found} == {
        key for key in whole if type(key) is tuple
    }
    assert len(found) == len(found.pairs)
    for one in found:
        product, event = pair = one.product, one.event
        cells = [
            (a, t[product] - a, t[event] - a, t["all"] - t[product] - t[event] + a, t["all"])
            for t in (*tables.values(), whole)
            for a in [t[pair]]
        ]
        a, b, c, d, n = cells.pop()
        below = sum(b * c / n for _, b, c, _, n in cells)
        assert one.as_dict() == one.as_dict() | {
            "cases": a,
            "serious": serious[pair],
            "expected": pytest.approx(sum((a + b) * (a + c) / n for a, b, c, _, n in cells)),
            "odds_ratio": pytest.approx(sum(a * d / n for a, _, _, d, n in cells) / below)
            if below
            else None,
            "prr": pytest.approx(a / (a + b) / (c / (c + d))) if c else None,
            "ror": pytest.approx(a * d / (b * c)) if b * c else None,
            "ic": pytest.approx(log((a + 0.5) / ((a + b) * (a + c) / n + 0.5), 2)),
            "log_evidence": pytest.approx(evidence(tables, product, event)),
        }


def test_the_signals_are_those_of_e_bh_on_every_pair_after_every_month(found):
    tables, first = tables_of(ROWS), {}
    for (month, _), table in sorted(tables.items()):
        first = {name: month for name in table if type(name) is str and name != "all"} | first
    products, events = (
        [name for name in first if (len(name) == 1) == kind] for kind in (True, False)
    )
    weight = {}
    for names, room in (products, 32), (events, 500):
        weight |= zip(
            names, scan_evidence.shares(np.array([first[n] for n in names]), room), strict=True
        )
    stopped, expected = {}, {}
    for month in range(1, 13):
        now = {
            (p, e): 1 / (0.05 * weight[p] * weight[e] * exp(evidence(tables, p, e, month)))
            for p in products
            for e in events
            if sum(t[p, e] for (m, _), t in tables.items() if m <= month) >= 3
        } | stopped
        rejected = step_up(now.values()).rejected
        stopped = {pair: hurdle for pair, hurdle in now.items() if hurdle < rejected}
        expected = dict.fromkeys(stopped, f"2021-{month:02}") | expected
    assert {(one.product, one.event): one.signal_period for one in found.signals} == expected
    assert expected.keys() >= {("A", "Fit"), ("B", "Fit"), ("D", "E25")}
    assert len(set(expected.values())) > 2


def test_a_bystander_is_marked_and_goes_last_among_the_signals(found):
    marked = {
        (one.product, one.event): one.explained_by for one in found.signals if one.explained_by
    }
    assert marked == {("B", "Fit"): "A"}
    assert found.signals[-1].product == "B"
    statuses = [one.status for one in found]
    assert statuses == sorted(statuses, key=["signal", "approaching", None].index)


def test_small_pieces_that_come_and_go_in_any_order_give_the_same(found, monkeypatch):
    for module, name, value in (
        (sequence, "_CELLS_AT_ONCE", 100),
        (totals, "_CELLS_AT_ONCE", 100),
        (finding, "_PAIRS_AT_ONCE", 100),
        (incidence, "_SMALL", 900),
    ):
        monkeypatch.setattr(module, name, value)
    margins, block, rng = scanning.new_margins(), scanning.as_block(ROWS), np.random.default_rng(0)
    tallies, wrong = Tallies(margins), scanning.shuffled(block, rng)
    parts = np.array_split(rng.permutation(len(ROWS)), 6)
    steps = [(wrong, parts[0], 1), *((block, some, 1) for some in parts), (wrong, parts[0], -1)]
    for month, (source, some, sign) in enumerate(steps, 2021 * 12 + 4):
        margins.reports.add(scanning.as_slice(source.take(some), sign))
        tallies.extend(month)
        again = Scan(
            tallies, totals.strong(margins), sequence.from_the_start(margins), Priorities()
        )
    theirs = {(one.product, one.event): one.as_dict() | {"serious": 0} for one in found}
    for one in again:
        own = theirs.pop((one.product, one.event))
        assert one.as_dict() == own | {
            k: pytest.approx(v, rel=1e-4) for k, v in own.items() if type(v) is float
        }
    assert not theirs


def test_looking_month_by_month_gives_the_signals_of_one_pass():
    margins, standing = scanning.new_margins(), {}
    margins.reports.add(scanning.as_slice(scanning.as_block(ROWS)))
    for month in range(12):
        margins.extend(2021 * 12 + month)
        standing = sequence.going_on(Tallies(margins), totals.strong(margins), standing)
    assert standing == sequence.from_the_start(margins) != {}


def test_a_null_odds_ratio_leaves_only_the_larger_excesses():
    block = scanning.as_block(ROWS)
    usual, wide = (
        {
            (one.product, one.event)
            for one in scanning.at_once(block, ScanSettings(null_rr=ratio)).pairs()
        }
        for ratio in (1, 3)
    )
    assert ("A", "Fit") in wide < usual
    assert ("D", "E25") in usual - wide


def test_shuffled_products_raise_no_signal_even_with_follow_ups():
    block = scanning.as_block(ROWS)
    assert scanning.with_follow_ups(block, np.random.default_rng(0)).signals
    for rng in map(np.random.default_rng, range(20)):
        null = scanning.shuffled(block, rng)
        assert scanning.at_once(null).signals == scanning.with_follow_ups(null, rng).signals == {}
