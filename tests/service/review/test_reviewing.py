import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from monitor.service.review import reviewing
from tests.support.review import with_signal


def review(site, status, why="As minuted.", *, exit_status=0, by="physician"):
    return site.cli("review", 1, status, "--why", why, "--by", by, status=exit_status)


def test_each_step_is_in_the_audit_trail_with_who_when_and_why(site):
    with_signal(site)
    life = ["acknowledged", "validated", "confirmed", "closed"]
    for status in life:
        review(site, status, f"Because it is {status}.")

    (signal,) = site.json("signals")
    entries = [entry for entry in site.json("audit", "h1n1") if entry["actor"] == "physician"]
    assert signal["status"] == "closed"
    assert [(d["status"], d["by"], d["why"]) for d in signal["decisions"]] == [
        (status, "physician", f"Because it is {status}.") for status in life
    ]
    assert [(e["entry"], e["at"][:19]) for e in entries] == [
        (d["entry"], d["at"][:19]) for d in signal["decisions"]
    ]
    assert site.json("signals", "--status", "open") == []
    site.cli("verify")


def test_a_signal_that_is_not_validated_is_closed_unassessed_and_can_be_reopened(sqlite_site):
    site = with_signal(sqlite_site)
    review(site, "acknowledged")
    review(site, "not-validated")
    assert "Next it can be closed." in review(site, "confirmed", exit_status=2).stderr
    for status in "closed", "reopened", "validated", "refuted":
        review(site, status)
    assert "refuted" in site.cli("signals", "h1n1", "--status", "open").stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((1, "closed", "--why", "x"), "Signal 1 is new, so it cannot be marked closed"),
        ((1, "acknowledged", "--why", " "), "A reason is needed"),
        ((1, "acknowledged", "--why", "x" * 4001), "over 4,000 characters"),
        ((1, "acknowledged", "--why", "x", "--by", ""), "needs the name"),
        ((2, "acknowledged", "--why", "x"), "There is no signal 2"),
    ],
)
def test_a_bad_decision_changes_nothing(sqlite_site, arguments, message):
    site = with_signal(sqlite_site)
    assert message in site.cli("review", *arguments, status=2).stderr
    assert [(s["status"], s["decisions"]) for s in site.json("signals")] == [("new", [])]


def test_of_reviewers_who_decide_at_once_one_wins_and_the_others_are_told_who(site):
    review(with_signal(site), "acknowledged")
    rivals = ["validated", "not-validated"] * 3
    together = threading.Barrier(len(rivals))

    def decide(status):
        with site.runtime() as runtime:
            together.wait()
            try:
                return reviewing.decide(runtime, 1, status, f"{status} reviewer", "Mine.")
            except reviewing.OutOfTurnError as error:
                return str(error)

    with ThreadPoolExecutor(len(rivals)) as pool:
        results = list(pool.map(decide, rivals))
    (winner,) = [result for result in results if isinstance(result, dict)]
    assert site.json("signals") == [winner]
    assert len(winner["decisions"]) == 2
    assert all(f"by {winner['status']} reviewer" in r for r in results if r is not winner)
