import lxml.html
import pytest
import yaml

import monitor
from monitor.config import load
from monitor.reporting import plan_job, planner
from tests.support.review import texts, words
from tests.support.site import FEEDS

DESIGN_LINKS = "//nav[@aria-label='Compare with']/a/@href"
METHOD_LINKS = "//nav[@aria-label='Method']/a/@href"


@pytest.fixture(autouse=True)
def _time_enough_on_a_busy_machine(monkeypatch):
    monkeypatch.setattr(planner, "SECONDS", 80)


def copied(site, page):
    """The watch that the page's YAML gives, once pasted into a config."""
    (text,) = lxml.html.fromstring(page.text).xpath("//pre[@id='yaml']/text()")
    rest = {key: value for key, value in site.settings.items() if key != "watches"}
    path = site.folder / "pasted.yaml"
    path.write_text(yaml.safe_dump(rest) + text)
    return load(path).watches["planned"]


def test_the_page_gives_the_published_figures_and_yaml_that_loads(sqlite_site):
    # Kulldorff et al. (2011), Sequential Analysis 30:58-78: 3.467952, with a power of 0.685.
    with sqlite_site.serve() as client:
        page = client.get("/plan?design=expected&method=maxsprt&horizon=10&rr=2")
    assert "The critical value is 3.468." in words(page)
    assert texts(page, "//tbody//td")[0] == "68.5%"
    assert texts(page, "//figure/h3") == ["Boundary", "Power"]
    assert copied(sqlite_site, page).methods["primary"].horizon == 10


def test_every_choice_starts_with_a_plan_whose_yaml_is_that_plan(sqlite_site, monkeypatch):
    answers = []

    def in_this_process(*request):
        answers.append(plan_job.answer(*request))
        return answers[-1]

    monkeypatch.setattr(planner, "work_out", in_this_process)
    cases = {"type": "files", "path": "cases/*", "records": "cases"}
    sqlite_site.configure(feeds=FEEDS | {"cases": cases})
    with sqlite_site.serve() as client:
        for design in texts(client.get("/plan"), DESIGN_LINKS):
            for choice in texts(client.get(design), METHOD_LINKS):
                page = client.get(choice)
                assert page.status_code == 200, words(page)
                watch = copied(sqlite_site, page)
                again = monitor.plan(watch.methods["primary"], watch.design)
                assert again.false_alarm == answers[-1]["false_alarm"], choice
    assert len({(one["design"]["type"], one["method"]["type"]) for one in answers}) > 20


def test_a_power_finds_the_horizon_and_the_yaml_has_it(sqlite_site):
    with sqlite_site.serve() as client:
        page = client.get("/plan?design=controls&min_events=3&rr=3&power=0.8")
    assert copied(sqlite_site, page).methods["primary"].horizon == 36


def test_a_bad_setting_is_named_and_its_field_marked(sqlite_site):
    with sqlite_site.serve() as client:
        page = client.get("/plan?horizon=10&alpha=<b>")
    assert page.status_code == 422
    assert 'alpha cannot be "<b>"' in words(page)
    assert texts(page, "//input[@aria-invalid]/@name") == ["alpha"]


def test_a_plan_is_stopped_at_its_time_limit_and_only_one_runs_at_once(sqlite_site, monkeypatch):
    monkeypatch.setattr(planner, "SECONDS", 0.01)
    monkeypatch.setattr(planner, "PATIENCE", 0.01)
    with sqlite_site.serve() as client:
        assert "takes over 0.01 seconds" in words(client.get("/plan?horizon=90000"))
        with planner._turn:
            assert client.get("/plan?horizon=11").status_code == 503
