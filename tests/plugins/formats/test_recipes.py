"""The manual's recipes, on made-up files in each source's layout."""

import re
from datetime import date
from pathlib import Path

import pytest
import yaml
from pydantic import ValidationError

from monitor.plugin import CaseReport, Event, IncompleteError, InputError, Product
from monitor.testing import configure
from monitor_plugins.formats.table import TableFormat
from tests.support.cases import METHODS, run
from tests.support.readings import Readings, documents, zipped

MANUAL = (Path(__file__).parents[3] / "docs/recipes.md").read_text(encoding="utf-8")
RECIPES = [yaml.safe_load(text) for text in re.findall(r"```yaml\n(.*?)```", MANUAL, re.DOTALL)]
FEEDS = {name: feed for recipe in RECIPES for name, feed in recipe["feeds"].items()}


def read(name, files, **changes):
    settings = {key: value for key, value in FEEDS[name].items() if key not in ("type", "path")}
    return Readings(configure(TableFormat, settings | changes), documents(files))


def dollars(width, *rows):
    """Rows with no header, each from its cells by column number."""
    lines = ("$".join(f'"{row.get(n + 1, "")}"' for n in range(width)) for row in rows)
    return "".join(line + "\n" for line in lines)


def canada(reports=2, items=2):
    first = {1: 1, 3: 0, 5: "05-JUN-67", 11: "Female", 14: "2.5", 27: "Not Serious"}
    others = [{1: n, 3: 1, 5: "01-MAY-20"} for n in range(2, reports + 1)]
    ids = range(items, 0, -1)
    drugs = [{2: n, 4: "VAX" if n % 2 else "OTHER", 5: "Suspect"} for n in ids]
    return {
        "Reports.txt": dollars(42, first, *others),
        "report_drug.txt": dollars(22, *drugs, {2: 1, 4: "A; B", 5: "Concomitant"}),
        "reactions.txt": dollars(10, *({2: n, 6: "Rash"} for n in ids)),
        "report_drug_indication.txt": "not read",
    }


def test_canada_vigilance():
    found = read("canada", {"extract.zip": zipped({f"cv/{k}": v for k, v in canada().items()})})
    products = (Product(("VAX",), "suspect"), Product(("A; B",), "concomitant"))
    rash = (Event(("Rash",)),)
    assert found.reports == [
        CaseReport("1", 0, date(1967, 6, 5), products, rash, 2.5, "female", False),
        CaseReport("2", 1, date(2020, 5, 1), (Product(("OTHER",), "suspect"),), rash),
    ]
    assert [(rows.read, rows.used) for rows in found.rows] == [(3, 3), (2, 2), (2, 2)]


def test_loose_files_are_one_batch_once_all_have_come(sqlite_site):
    watch = {"product": "vax", "event": "rash", "feed": "canada", "design": "reports"}
    watches = {"w": watch | {"methods": METHODS, "period": "quarter"}}
    sqlite_site.configure(feeds={"canada": FEEDS["canada"]}, watches=watches)
    for name in "Reports.txt", "report_drug.txt", "reactions.txt":
        sqlite_site.drop(name, canada(6, 6)[name], "canada")
        sqlite_site.once()
        assert len(sqlite_site.json("batches")) == (name == "reactions.txt")
    assert sqlite_site.looks()[-1]["cases"] == 3


def test_stray_rows_are_left_out_and_many_show_a_file_cut_short():
    assert read("canada", canada(2, 5)).rows_of("REACTIONS")[1:] == (5, 2, 3)
    with pytest.raises(IncompleteError, match="cut short"):
        read("canada", canada(2, 20))
    assert len(read("canada", canada(20, 20), where={"sex": "Female"}).reports) == 1


def test_a_report_with_no_joined_row_is_set_aside_and_many_show_a_file_cut_short():
    with pytest.raises(IncompleteError, match=r"report_drug.txt.*no row for 11 reports"):
        read("canada", canada(400, 389))
    [aside] = read("canada", canada(3, 2)).set_aside
    assert (aside.file, aside.line, "names no product" in aside.reason) == ("Reports.txt", 3, True)


@pytest.mark.parametrize(
    ("files", "changes", "message"),
    [
        ({"old/reactions.txt": "1"}, {}, "both match"),
        ({}, {"delimiter": "tab"}, "give each column's number"),
        (
            {"Reports.txt": dollars(42, *({1: 1, 3: n, 5: "01-MAY-20"} for n in (1, 2)))},
            {},
            "second version",
        ),
        ({}, {"file": None}, "go together"),
        ({}, {"join": [{"file": "a", "columns": {"id": 1, "age": 2}}]}, "either `product`"),
        ({}, {"columns": {"id": [1, 2]}}, "several columns"),
    ],
)
def test_what_cannot_be_joined_is_refused(files, changes, message):
    with pytest.raises((InputError, ValidationError), match=message):
        read("canada", canada() | files, **changes)


def test_jader():
    tables = {
        "demo202609.csv": "識別番号,報告回数,性別,年齢,報告年度・四半期\n"
        "AB-1,02,女性,60歳代,2020・第四\n",
        "drug202609.csv": "識別番号,報告回数,医薬品の関与,医薬品（一般名）,医薬品（販売名）\n"
        "AB-1,02,被疑薬,甲,乙\nAB-1,02,併用薬,丙,\nAB-1,01,被疑薬,丁,\n",
        "reac202609.csv": "識別番号,報告回数,有害事象,有害事象の発現日\nAB-1,02,発疹,20201230\n",
    }
    files = {name: text.encode("cp932") for name, text in tables.items()}
    [report] = read("jader", files, strata=["年齢"]).reports
    assert report[:3] == ("AB-1", 2, date(2021, 1, 1))
    roles = [(*one.names, one.role) for one in report.products]
    assert roles == [("甲", "suspect"), ("乙", "suspect"), ("丙", "concomitant")]
    assert report.events == (Event(("発疹",), date(2020, 12, 30)),)
    assert (report.sex, report.strata) == ("female", (("年齢", "60歳代"),))


def test_eudravigilance(sqlite_site):
    recipe = next(one for one in RECIPES if "eudravigilance" in one["feeds"])
    watch = {"product": "tozinameran", "event": "myocarditis", "feed": "eudravigilance"}
    sqlite_site.configure(
        **recipe, watches={"w": watch | {"design": "reports", "methods": METHODS}}
    )
    both = "Chest pain (2d - Recovered/Resolved - ),<BR><BR>Myocarditis (n/a - Unknown - )"
    rows = [
        (both, "BRAND [TOZINAMERAN] (S - n/a - n/a - [1d - n/a - n/a])"),
        (both, "OTHER [ANOTHER] (S - n/a - n/a - [n/a - n/a - n/a])"),
        ("Myocarditis infectious (n/a - Unknown - )", "TOZINAMERAN (S - n/a - n/a - [n/a])"),
    ]
    headers = FEEDS["eudravigilance"]["columns"].values()
    listing = [
        dict(zip(headers, (f"EU-{n}", "2021-06-15 00:00:00", "Not Specified", *row), strict=True))
        for n, row in enumerate(rows)
    ]
    sqlite_site.drop("listing.csv", listing, "eudravigilance")
    run(sqlite_site)
    assert sqlite_site.looks()[-1]["two_by_two"] == [1, 1, 1, 0]


def test_cdc_wonder():
    export = (
        '"Notes"\t"Symptoms"\t"Month Received"\tEvents Reported\n'
        '\t"RASH"\t"Jan., 2021"\t7\n\t"RASH"\t"Feb., 2021"\t21\n"Total"\t"RASH"\t\t28\n'
        '"---"\n"Dataset: made up"\n"---"\nCaveats:\n"1. A long note, over"\n"two lines."\n'
    )
    rows = [one for one in read("wonder", {"export.txt": export}).all if hasattr(one, "cases")]
    assert [(str(row.period), row.cases) for row in rows] == [("2021-01", 7), ("2021-02", 21)]


def test_several_columns_make_one_stratum_and_a_total_in_one_is_refused():
    layout = configure(TableFormat, {"records": "exposure", "columns": {"stratum": ["a", "b"]}})
    content = "period,product,a,b,doses\n1,V,North,1,5\n1,V,North,2,6\n"
    rows = Readings(layout, documents({"a.csv": content})).all
    assert [one.stratum for one in rows if hasattr(one, "doses")] == ["North / 1", "North / 2"]
    with pytest.raises(InputError, match="looks like a total"):
        Readings(layout, documents({"a.csv": content + "1,V,North,All,11\n"}))
