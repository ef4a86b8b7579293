"""Scans of VAERS's public files, against shared/reference/ebgm.json and backtest.json."""

import csv
import json
import shutil

import numpy as np
import pytest

import monitor
from monitor.stats import gamma_poisson
from tests.support import scanning

# openEBGM 0.9.1 on 1998 and 1999, by age: product, event, N, E, EBGM, EB05 and EB95.
PRIOR = gamma_poisson.Prior(0.87127133, 0.878322682, 7.34490992, 7.26042777, 0.201217409)
PAIRS = [
    ("RV", "Intussusception", 34, 2.59299709, 9.901849, 7.42049, 12.99762),
    ("RV", "Otitis media", 2, 13.0972209, 0.22347, 0.06238, 0.60933),
    ("DTAP", "Pyrexia", 1019, 1102.2511846, 0.924552, 0.87802, 0.97301),
    ("MER", "Ear infection", 1, 0.00018467, 1.167491, 0.54586, 2.8802),
    ("CHOL", "Hepatitis", 3, 0.02938937, 2.281599, 0.87509, 7.22659),
]


def test_the_scores_are_openebgms_under_its_prior():
    cases, expected, *scores = np.array([pair[2:] for pair in PAIRS]).T
    assert np.array(gamma_poisson.scores(PRIOR, cases, expected)) == pytest.approx(
        np.array(scores), abs=1e-5
    )


def reference(shared_data, name):
    return json.loads((shared_data.parent / "reference" / name).read_text())


@pytest.mark.parametrize(("way", "age"), [("unstratified", None), ("by_age", [2, 18, 65])])
def test_the_fit_and_the_scores_are_openebgms(shared_data, tmp_path, way, age):
    """Its bands go by AGE_YRS alone, so the other column of ages is emptied."""
    for path in (shared_data / "vaers" / "release-2021").iterdir():
        shutil.copyfile(path, tmp_path / path.name)
    for path in tmp_path.glob("*DATA.csv"):
        with path.open(encoding="latin-1", newline="") as file:
            rows = [row | {"CAGE_YR": "", "CAGE_MO": ""} for row in csv.DictReader(file)]
        with path.open("w", encoding="latin-1", newline="") as file:
            writer = csv.DictWriter(file, list(rows[0]))
            writer.writeheader()
            writer.writerows(rows)
    found, theirs = (
        monitor.scan(tmp_path, age=age),
        reference(shared_data, "ebgm.json")["all_cells"][way],
    )
    ours = {(one.product, one.event): one for one in found}
    assert len(ours) == theirs["pairs_with_a_case"]
    assert sum(one.eb05 >= 2 for one in found) == theirs["pairs_with_EB05_at_least_2"]
    for product, event, cases, expected, _, *scores in theirs["pairs"]:
        one = ours[product, event]
        assert [one.cases, one.ebgm, one.eb05, one.eb95] == pytest.approx(
            [cases, *scores], rel=1e-3
        )
        given = gamma_poisson.scores(
            gamma_poisson.Prior(**theirs["prior"]), np.array([cases]), np.array([expected])
        )
        assert np.concatenate(given) == pytest.approx(scores, abs=1e-5)
    shares, events = found._margins.by_stratum
    expected = shares @ events.T
    every = gamma_poisson.Cells(
        found._margins.cases.toarray()[expected > 0],
        expected[expected > 0],
        np.ones(theirs["cells_fitted"]),
    )
    assert gamma_poisson.minus_log_likelihood(found.prior, every) == pytest.approx(
        theirs["minus_log_likelihood"], abs=1e-3
    )


def test_seventeen_years_show_the_known_risks_and_not_the_unrelated(shared_data):
    backtest = reference(shared_data, "backtest.json")
    found = monitor.scan(shared_data / "vaers" / "1990-2006", definitions=backtest["events"])
    first = next(one for one in found.signals if one.product == "RV")
    assert (first.event.lower(), first.cases, first.signal_period) == (
        "intussusception",
        124,
        "1999-06",
    )
    unmarked = {(one.product, one.event) for one in found.signals if not one.explained_by}

    def signals(truth):
        return [
            (one["product"], one["event"]) in unmarked
            for one in backtest["pairs"]
            if one["truth"] == truth
        ]

    assert sum(signals("positive")) >= 9
    assert (signals("negative, bystander"), signals("negative, Eumaeus")) == (
        [False] * 7,
        [False] * 11,
    )


def test_risks_planted_in_shuffled_reports_are_found_and_their_bystanders_marked(shared_data):
    rng, paths = np.random.default_rng(0), sorted((shared_data / "vaers" / "1990-2006").iterdir())
    null = scanning.shuffled(scanning.vaers(paths[8:12]), rng)
    assert not scanning.at_once(null).signals
    data, truth = scanning.planted(null, rng, 30, 10)
    for outcome in scanning.at_once(data), scanning.with_follow_ups(data, rng):
        found = scanning.judged(outcome.pairs(), truth)
        assert found["true"] >= 27
        assert found["false"] <= 1 < found["marked with the cause"]
