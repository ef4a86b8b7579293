"""`aemonitor scan`: its table, its files, its choices and its errors."""

import json
import subprocess
import sys

import openpyxl
import pytest
from click.testing import CliRunner

from monitor.cli.main import main
from tests.support import scanning
from tests.support.browser import chromium, keep, visit
from tests.support.site import as_csv

ODD = "=<b>Fit</b>"
ROWS = scanning.made_up(1, risks=[("A", ODD, 0.06), ("D", "E25", 0.15), ("F", "Late", 0.0)])
ROWS += [
    row | {"id": f"x{n}", "product": "F", "event": "Late;Later"} for n, row in enumerate(ROWS[-40:])
]


@pytest.fixture
def scan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.csv").write_text(as_csv(ROWS))

    def run(*words, status=0, file="in.csv"):
        result = CliRunner().invoke(main, ["scan", file, *words], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return json.loads(result.stdout) if "--json" in words else result.output

    return run


def signals(pairs):
    return [(one["product"], one["event"]) for one in pairs if one["signal_period"]]


def test_the_table_is_short_and_ends_with_a_conclusion(scan):
    lines = scan().splitlines()
    assert lines[0] == "6,040 reports from 2021-01 to 2021-12: 8 products by 33 events."
    assert lines[5].split()[:3] == ["F", "Late", "40"]
    assert lines[5].endswith("2021-12  new, 1 related")
    assert "explained by A" in lines[8]
    assert lines[-3].startswith("5 signals, of which 1 may be due to another product.")
    assert max(map(len, lines)) <= 100


def test_the_lists_decide_what_comes_first(scan, tmp_path):
    usual = [("F", "Late"), ("F", "Later"), ("A", ODD), ("D", "E25"), ("B", ODD)]
    assert signals(scan("--json")) == usual
    (tmp_path / "known.csv").write_text("Product,Event\nf,late\n*,Later\nA,Nothing\n")
    (tmp_path / "important.txt").write_text("e25\n")
    lists = "--known", "known.csv", "--important", "important.txt"
    assert signals(scan("--json", *lists)) == [usual[n] for n in (3, 2, 0, 1, 4)]
    assert 'Listed events that no report has: "Nothing"' in scan(*lists)


@pytest.mark.parametrize(
    ("words", "kept"),
    [
        (["--until", "2021-06-30"], lambda row: row["received"].month <= 6),
        (
            ["--filter", "sex: female", "--filter", "age={under: 65}"],
            lambda row: (row["sex"], row["age"]) == ("F", 30),
        ),
        (
            ["--product", "a", "--strata", "sex", "--period", "quarter", "--age", "none"],
            lambda row: True,
        ),
    ],
)
def test_the_choices_decide_what_is_counted(scan, words, kept):
    pairs = scan("--json", *words)
    own = next(one for one in pairs if (one["product"].upper(), one["event"]) == ("A", ODD))
    assert own["cases"] == sum(ODD in row["event"] for row in filter(kept, ROWS))
    assert (len({one["product"] for one in pairs}) == 1) == ("--product" in words)


def test_a_follow_up_in_another_file_replaces_its_report(scan, tmp_path):
    (tmp_path / "more.csv").write_text(
        as_csv([row | {"version": 2, "event": "E1"} for row in ROWS[-40:]])
    )
    assert "Late" not in {one["event"] for one in scan("more.csv", "--json")}
    assert "more.csv: It replaced 40 earlier reports with the same id." in scan("more.csv")


@pytest.mark.parametrize(
    ("words", "error"),
    [
        (["--product", "AA"], 'No report has the product "AA"'),
        (["--strata", "sexx"], 'Did you mean "sex"'),
        (["--until", "1999-01-01"], "no report with a product and an event"),
        (["--age", "65,18"], "must rise"),
        (["--alpha", "2"], "alpha"),
        (["--filter", "serious"], "is not a filter"),
        (["-o", "out.pdf"], "cannot be written"),
        (["-o", "in.csv"], "one of the files to read"),
        (["--strata", "country"], "Add such a column"),
        (["--filter", "role: suspect"], "do not give the product's role"),
        (["missing.zip"], "no such file"),
    ],
)
def test_a_mistake_is_named(scan, words, error):
    assert error in scan(*words, status=2)


def test_a_workbook_has_every_pair_and_keeps_text_as_text(scan, tmp_path):
    pairs = scan("--json", "-o", "out.xlsx")
    header, *rows = openpyxl.load_workbook(tmp_path / "out.xlsx").active.iter_rows()
    assert [cell.value for cell in header] == list(pairs[0])
    assert [(row[0].value, row[1].value, row[1].data_type) for row in rows] == [
        (one["product"], one["event"], "s") for one in pairs
    ]


def test_the_report_sorts_and_filters_in_a_browser(scan, tmp_path):
    scan("-o", "out.html")
    with chromium() as browser, visit(browser) as page:
        page.goto((tmp_path / "out.html").as_uri())
        table = page.get_by_role("region", name="Signals", exact=True)

        def column(number):
            return table.locator(f"tbody tr:visible td:nth-child({number})").all_inner_texts()

        keep(page, "scan-report")
        assert column(2) == [*"FFADB"]
        table.get_by_role("button", name="Cases").click()
        cases = list(map(int, column(5)))
        assert cases in (sorted(cases), sorted(cases, reverse=True))
        page.get_by_label("Product or event").fill("<b>fit")
        assert column(3) == [ODD, ODD]


def test_the_function_prints_nothing(scan):
    code = "import monitor; print(monitor.scan('in.csv')[0].event)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("Late\n", "")


def test_one_product_has_nothing_to_be_compared_with(scan, tmp_path):
    (tmp_path / "one.csv").write_text(as_csv([row | {"product": "A"} for row in ROWS[:50]]))
    assert "only one product" in scan(file="one.csv")
