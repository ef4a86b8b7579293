import pytest

from monitor import planning
from monitor.designs import Expected
from monitor.methods import MaxSprt
from monitor.service.queries import false_alarms
from tests.support.families import E_VALUE, MAXSPRT, entry, family

EVENTS = [f"e{n}" for n in range(100)]


def test_it_says_how_many_false_alarms_to_expect(sqlite_site):
    watches = {
        "alone": entry(EVENTS, family=None),
        "shared": entry(EVENTS),
        "silent": entry(EVENTS, MAXSPRT | {"alert": False}, family=None),
        "found": entry(EVENTS, E_VALUE, family="share"),
    }
    families = family(200) | {"share": {"type": "false-discovery", "capacity": 100}}
    sqlite_site.configure(families=families, watches=watches)
    result = sqlite_site.json("check")
    assert result["false_alarms"] == {"expected": pytest.approx(5 + 0.025), "is_bound": True}
    assert "from 200 alerting watches outside false-discovery families" in result["notes"][-1]
    assert "family all: its watches weigh 100 of a capacity of 200" in result["notes"][0]


def test_several_methods_get_their_exact_combined_probability(sqlite_site):
    flat = {"type": "maxsprt", "horizon": 50}
    methods = {"spending": MAXSPRT, "flat": flat}
    sqlite_site.configure(watches={"w": entry(["a", "b"], methods=methods, family=None)})
    both = planning.compare(Expected(), {k: MaxSprt(**m) for k, m in methods.items()}, rr=())
    result = sqlite_site.json("check")
    assert 0.05 < both.false_alarm < 0.1
    assert f"any of its 2 alerting methods is {both.false_alarm:.6g}" in result["notes"][0]
    assert result["false_alarms"]["expected"] == pytest.approx(2 * both.false_alarm)


def test_a_threshold_with_no_horizon_is_not_passed_off_as_bounded(sqlite_site):
    result = sqlite_site.json("check")
    assert not result["false_alarms"]["is_bound"]
    assert "nothing bounds the chance for 1 of them" in result["notes"][-1]


def test_a_warning_about_many_watches_is_given_once(sqlite_site, monkeypatch):
    monkeypatch.setattr(false_alarms, "MOST_EXAMINED", 6)
    watches = {
        f"w{n}": entry([f"e{n}"], MAXSPRT | {"horizon": 10 + n % 10}, family=None)
        for n in range(200)
    }
    sqlite_site.configure(watches=watches)
    result = sqlite_site.json("check")
    (warning,) = (text for text in result["warnings"] if "background rate" in text)
    assert "and 117 more" in warning
    assert warning.endswith("The figures are those of w0.")
    assert "80 keys under `watches:` may have further warnings" in result["notes"][0]
    assert result["false_alarms"]["expected"] == pytest.approx(10)


def test_a_screen_is_warned_of_what_would_multiply_its_false_alarms(sqlite_site):
    sqlite_site.configure(families=family(5), watches={"s": entry("*", family=None)})
    text = sqlite_site.cli("check").stdout
    assert "a screen with no `family`" in text
    assert "rows with no cases" in text
    assert "family all: no watch is in it" in text
