import csv
import io

import openpyxl
import pytest

from monitor.reporting import exports
from tests.support import h1n1
from tests.support.review import HTTP, READ_TOKEN, bearer, with_signal
from tests.support.site import watch

AWKWARD = [
    "=1+1",
    "{=1+1}",
    "+1",
    "-1",
    "@SUM(1)",
    "https://example.org",
    "<script>",
    "007",
    'µ,"é',
]


def from_csv(content):
    return list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"))))


def sheet_of(content):
    return openpyxl.load_workbook(io.BytesIO(content)).active


def test_exported_looks_are_the_stored_ones_to_the_last_digit(site):
    with_signal(site)
    rows = from_csv(site.cli("export", "looks").stdout_bytes)
    assert len(rows) == 24
    for row, look in zip(rows, site.looks(), strict=True):
        assert (row["product"], row["decision"]) == (h1n1.PRODUCT, look["decision"])
        for field in "cases", "rr", "statistic", "false_alarm", "posterior_null":
            assert float(row[field]) == look[field]
        assert [float(row[f"rr_interval_{end}"]) for end in ("low", "high")] == look["rr_interval"]


@pytest.mark.parametrize("table", ["looks", "signals", "decisions", "watches"])
def test_users_text_stays_text_in_spreadsheets(sqlite_site, table):
    site = sqlite_site
    site.configure(http=HTTP, watches={"w": watch(product=None, products=AWKWARD)})
    site.drop("a.csv", [h1n1.row(1, 30, 1, product=name) for name in AWKWARD])
    site.once()
    for number in range(len(AWKWARD)):
        site.cli("review", number + 1, "acknowledged", "--why", "=2+2", "--by", "=3+3")
    site.cli("export", table, "-o", site.folder / "out.xlsx")
    with site.serve(headers=bearer(READ_TOKEN)) as client:
        as_csv, as_xlsx = (client.get(f"/export?table={table}&format={f}") for f in ("csv", "xlsx"))

    for content in as_xlsx.content, (site.folder / "out.xlsx").read_bytes():
        columns = {column[0].value: column[1:] for column in sheet_of(content).columns}
        assert [cell.value for cell in columns["product"]] == AWKWARD
        cells = [cell for column in columns.values() for cell in column]
        assert not [cell for cell in cells if cell.data_type == "f" or cell.hyperlink]
    rows = from_csv(as_csv.content)
    assert [row["product"] for row in rows[:5]] == ["'=1+1", "{=1+1}", "'+1", "'-1", "'@SUM(1)"]
    assert [row["product"] for row in rows[5:]] == AWKWARD[5:]
    assert not [cell for row in rows for cell in row.values() if cell.startswith("=")]


def test_numbers_stay_numbers_even_when_negative(sqlite_site):
    site = with_signal(sqlite_site)
    site.cli("export", "looks", "-o", site.folder / "looks.xlsx")
    header, *_, last = sheet_of((site.folder / "looks.xlsx").read_bytes()).values
    expected = site.looks()[-1]["log_statistic"]
    assert last[header.index("log_statistic")] == pytest.approx(expected, rel=1e-14)
    assert float(from_csv(site.cli("export", "looks").stdout_bytes)[-1]["log_statistic"]) < 0


def test_earlier_analyses_looks_are_asked_for_but_their_signals_always_come(sqlite_site):
    site = with_signal(sqlite_site)
    site.configure(watches={"h1n1": watch(version=2)})
    site.once()

    def versions(*arguments):
        return {row["version"] for row in from_csv(site.cli("export", *arguments).stdout_bytes)}

    assert versions("looks", "h1n1") == {"2"}
    assert versions("looks", "--all") == versions("signals") == {"1", "2"}


def test_an_empty_table_still_has_its_heading(sqlite_site):
    sqlite_site.once()
    assert "signal,watch,product,event" in sqlite_site.cli("export", "decisions").stdout


def test_rows_that_would_not_fit_a_sheet_are_refused_and_no_file_is_left(sqlite_site, monkeypatch):
    site = with_signal(sqlite_site)
    monkeypatch.setattr(exports, "SHEET_ROWS", 24)
    assert "as CSV" in site.cli("export", "looks", "-o", site.folder / "a.xlsx", status=2).stderr
    assert (
        ".csv or .xlsx" in site.cli("export", "looks", "-o", site.folder / "a.xls", status=2).stderr
    )
    assert not list(site.folder.glob("a.*"))
