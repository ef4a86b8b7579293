from types import SimpleNamespace

from monitor.designs import Controls, Reports
from monitor.reporting.case_charts import onset_chart
from tests.support import families
from tests.support.review import texts, with_signal, words


def report(site, *arguments):
    return SimpleNamespace(text=site.cli("report", *arguments).stdout)


def test_the_report_has_protocol_sources_charts_looks_and_decisions_in_one_file(site):
    with_signal(site).cli("review", 1, "acknowledged", "--why", "Seen.", "--by", "physician")
    page = report(site, "h1n1")
    assert texts(page, "//h2") == [
        *("Signals and decisions", "Who was told", "Protocol", "Methods and their looks"),
        "Data sources",
    ]
    for phrase in "130 cases against 88", "Acknowledged by physician", "prior uniform", "weeks.csv":
        assert phrase in words(page)
    assert site.json("audit")[-1]["hash"] in words(page)
    assert len(texts(page, "//figure//*[@role='img']")) == 4
    assert len(texts(page, "//*[starts-with(@aria-label, 'Looks')]//tbody/tr")) == 24
    assert texts(page, "//@href | //@src | //script") == ["data:,"]


def test_a_report_on_many_watches_lists_all_and_has_signals_in_full_first(sqlite_site):
    site = sqlite_site
    site.configure(watches={"w": families.entry(["a", "b", "c"], family=None)})
    families.feed(site, families.rows(1, a=5, b=8, c=30))
    page = report(site, "--in-full", 2)
    assert len(texts(page, "//*[@aria-label='Watches']//tbody/tr")) == 2
    assert texts(page, "//*[@aria-label='Other watches']//tbody/tr")[0].startswith("A after vax")
    assert texts(page, "//article/h1") == ["C after vax", "B after vax"]


def test_there_is_no_report_before_the_service_has_run(sqlite_site):
    assert "There is no database" in sqlite_site.cli("report", status=2).stderr


def test_the_onset_chart_accounts_for_every_case():
    chart = onset_chart([*[2] * 15, *[9] * 5, 4000, None], Reports())
    assert [(round((left + right) / 2), n) for left, right, n in chart.bars] == [(2, 15), (9, 5)]
    assert chart.caption.endswith("Outside this range: 1. With a date missing: 1.")
    assert onset_chart([None], Reports()) is None


def test_the_onset_chart_shows_both_windows_whole():
    chart = onset_chart([3], Controls(risk_window=(1, 21), control_window=(-42, -22)))
    assert chart.x.low < -42
    assert chart.x.high > 21
    assert [side for side, _ in chart.band.spans] == [0.5, 21.5]
