import pytest

from monitor.config import Protocol, load
from monitor.errors import InputError
from tests.support.families import E_VALUE, MAXSPRT, entry, family

TWO_PERIOD = {"type": "two-period", "baseline_cases": 2, "baseline_patients": 1000}


def loaded(site, watch, families=None, **sections):
    site.configure(families=families or family(10), watches={"w": watch}, **sections)
    return load(site.path)


@pytest.mark.parametrize(
    ("method", "design"),
    [
        (MAXSPRT, "expected"),
        (MAXSPRT | {"calibrate": {"mean": 0.1, "sd": 0.1}}, "controls"),
        ({"type": "maxsprt", "horizon": 20}, "expected"),
        (E_VALUE, "expected"),
        ({"type": "bayes", "horizon": 60}, "controls"),
        ({"type": "modified-bayes", "normalised": True}, "controls"),
        ({"type": "umpbt", "horizon": 60}, "controls"),
        ({"type": "sprt", "rr": 2}, "expected"),
        ({"type": "pocock", "horizon": 20, "looks": 4}, "expected"),
        ({"type": "obrien-fleming", "horizon": 20, "looks": [5, 20]}, "expected"),
        ({"type": "curtailed", "rr": 3}, {"type": "cohort", "risk": 0.01}),
        ({"type": "rare-event", "mid_p": False}, TWO_PERIOD),
    ],
)
def test_every_method_that_can_promise_an_alpha_promises_its_share(sqlite_site, method, design):
    config = loaded(sqlite_site, entry(["a"], method, design=design, weight=2))
    protocol = config.watches["w/vax/a"].protocol
    assert protocol.methods["primary"].promised_alpha(protocol.design) == pytest.approx(0.01)
    assert Protocol.from_json(protocol.to_json()).differences(protocol) == []


def test_only_methods_that_alert_split_the_share(sqlite_site):
    methods = {"one": MAXSPRT, "two": E_VALUE, "shown": MAXSPRT | {"alert": False}}
    found = loaded(sqlite_site, entry(["a"], methods=methods)).watches["w/vax/a"].methods
    assert (found["one"].alpha, found["two"].threshold, found["shown"].alpha) == (
        0.0025,
        0.0025,
        0.05,
    )


def test_small_weights_fill_a_capacity_exactly(sqlite_site):
    loaded(sqlite_site, entry(list("abc"), weight=0.1), family(0.3))
    assert sqlite_site.once().bad_input == []


DISCOVERY = family(10, "false-discovery")


@pytest.mark.parametrize(
    ("watch", "families", "message"),
    [
        (entry(["a"], family="al"), None, 'Did you mean "all"'),
        (entry(["a"]), {"all": {"alpha": 0.05}}, "has no `capacity`"),
        (entry(["a", "b", "c"]), family(2), "weigh 3 in all"),
        (entry(["a"], weight=11), None, "does not fit a capacity"),
        (entry(["a"], family=None, weight=2), None, "A weight needs a family"),
        (entry(["a"], MAXSPRT | {"alpha": 0.05}), None, "Remove `alpha`"),
        (entry(["a"], E_VALUE | {"threshold": 0.1}), None, "Remove `threshold`"),
        (entry(["a"], {"type": "bayes"}), None, "cannot promise its share"),
        (entry(["a"], E_VALUE | {"hypothesis": "composite"}), None, "cannot promise its share"),
        (entry(["a"], {"type": "rare-event"}, design=TWO_PERIOD), None, "mid_p: false"),
        (entry(["a"], MAXSPRT | {"horizon": 6}, design="controls"), None, "share of its family"),
        (entry(["a"], MAXSPRT | {"alert": False}), None, "at least one method"),
        (entry(["a"]), DISCOVERY, "needs a Bayes factor"),
        (entry(["a"], {"type": "bayes"}), DISCOVERY, "normalised: true"),
        (entry(["a"], E_VALUE | {"hypothesis": "composite"}), DISCOVERY, "hypothesis: greater"),
        (entry(["a"], methods={"x": E_VALUE, "y": E_VALUE}), DISCOVERY, "exactly one method"),
        (entry(["a", "*"]), None, "with no other name"),
        (entry(["a"], product="*"), None, 'products: "\\*"'),
        (entry("*", min_reports=3), None, "screen of case reports"),
        (entry(["acne"], negative_controls={"events": "acme"}), None, 'Did you mean "acne"'),
        (entry(["a"], negative_controls=[{}]), None, "names no negative control"),
    ],
)
def test_what_would_break_a_promise_is_refused_with_its_line(sqlite_site, watch, families, message):
    with pytest.raises(InputError, match=message) as caught:
        loaded(sqlite_site, watch, families)
    assert caught.value.line
