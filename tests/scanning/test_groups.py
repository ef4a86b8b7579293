"""Groups of terms, in a scan and in a watch."""

import pytest

import monitor
from tests.support import meddra
from tests.support.cases import case, deliver, watching
from tests.support.site import as_csv

EVENTS = [
    "Rash",
    "rash;Hives",
    "Nettle rash",
    "2;Wheeze",
    "Wheeze",
    "Choc élevé",
    "Cough",
    "I21.0;I21",
]
ROWS = [case(f"c{n}", event=event) for n, event in enumerate(EVENTS)] + [case("x", product="other")]
COUNTS = {
    "Rash": 2,
    "Hives": 3,
    "Wheeze": 2,
    "Choc élevé": 1,
    "Cough": 1,
    "I21.0": 1,
    "I21": 1,
    "Rashes (HLT)": 2,
    "Urticarias (HLT)": 3,
    "Allergies (HLT)": 4,
    "Airways (HLT)": 2,
    "Skin signs (HLGT)": 4,
    "Allergic (HLGT)": 4,
    "Lower tract (HLGT)": 2,
    "Skin (SOC)": 4,
    "Immune (SOC)": 4,
    "Chest (SOC)": 2,
    "Allergy (SMQ) narrow": 1,
    "Allergy (SMQ) broad": 5,
    "Allergy (SMQ) algorithm": 2,
    "Skin (SMQ) narrow": 3,
    "Skin (SMQ) broad": 4,
    "Both (SMQ) narrow": 4,
    "Both (SMQ) broad": 6,
}


def counts(tmp_path, rows=ROWS, product="vax", **settings):
    (tmp_path / "in.csv").write_text(as_csv(rows), encoding="utf-8")
    found = monitor.scan(tmp_path / "in.csv", **settings)
    return {one.event: one.cases for one in found if one.product == product}


@pytest.mark.parametrize(("encoding", "name"), [("utf-8", str), ("cp1252", str.upper)])
def test_a_report_counts_once_in_each_group_of_meddra(tmp_path, encoding, name):
    assert counts(tmp_path, meddra=meddra.write(tmp_path / "MedAscii", encoding, name)) == COUNTS


@pytest.mark.parametrize(
    "group", ["Hives", "Skin (SOC)", "Allergy (SMQ) algorithm", "both (smq) narrow"]
)
def test_a_watch_can_name_a_group(sqlite_site, group):
    sqlite_site.settings["groups"] = {"meddra": meddra.write(sqlite_site.folder / "meddra").name}
    watching(sqlite_site, event=group)
    deliver(sqlite_site, "1.csv", ROWS)
    assert (
        sqlite_site.looks()[-1]["cases"] == {k.lower(): n for k, n in COUNTS.items()}[group.lower()]
    )
    sqlite_site.cli("verify")


@pytest.mark.parametrize(
    ("file", "text", "error"),
    [
        ("llt.asc", "1$Rash$1$\nRash,1\n", "llt.asc, line 2"),
        ("smq_list.asc", "20$A (SMQ)$1$$$$27$A$A or$\n", "line 1: The algorithm"),
        ("mdhier.asc", None, "no mdhier.asc"),
        ("smq_content.asc", None, "Only one of"),
    ],
)
def test_a_damaged_dictionary_is_refused(tmp_path, file, text, error):
    path = meddra.write(tmp_path / "meddra") / file
    path.write_text(text) if text else path.unlink()
    with pytest.raises(monitor.InputError, match=error):
        counts(tmp_path, meddra=path.parent)


def test_a_hierarchy_groups_events_and_products_at_every_level(tmp_path):
    table = "Child;Parent\nI21.0;I21\nI21;Heart\nCough;heart.\nHeart;I21\nvax;J07\nother;J07\n"
    (tmp_path / "tree.csv").write_text(table)
    found = counts(tmp_path, product="J07", hierarchies=[tmp_path / "tree.csv"])
    assert found == found | {"I21 (alone)": 1, "I21": 2, "Heart": 2, "Rash": 3}


def test_definitions_are_groups_and_salts_are_one_product(tmp_path):
    rows = [
        case("a", product="Statin calcium 20 mg"),
        case("b", product="STATIN", event="Rash macular"),
    ]
    rows += [case("c", product="statin", event="Heat rash"), case("d", product="other")]
    skin = {"skin": {"patterns": ["*rash*"], "exclude": ["heat rash"]}}
    assert counts(tmp_path, rows, "STATIN", definitions=skin) == {
        "rash": 1,
        "Rash macular": 1,
        "Heat rash": 1,
        "skin": 2,
    }


def test_a_watch_can_name_a_term_that_a_group_shares_its_name_with(sqlite_site):
    sqlite_site.settings["definitions"] = {"Rash": ["Rash", "Cough"]}
    watching(sqlite_site, event="Rash (alone)")
    deliver(sqlite_site, "1.csv", ROWS)
    assert sqlite_site.looks()[-1]["cases"] == 2
