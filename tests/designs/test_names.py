"""Which reported names a watch counts, and which it only shows."""

import pytest

from monitor.designs.shared.terms import Terms
from monitor.records.cases.vocabulary import Vocabulary
from monitor.records.names import name_key
from tests.support.cases import case, deliver, watching


def finds(watched, reported):
    known, keys = Vocabulary([(0, [reported])]), [name_key(watched)]
    return bool(known.spellings(keys) | known.forms(keys))


@pytest.mark.parametrize(
    ("watched", "reported"),
    [
        ("Bell's palsy", "Bell^s palsy"),
        ("Guillain-Barré syndrome", "GUILLAIN BARRE SYNDROME"),
        ("COVID19", "Covid-19"),
        ("atorvastatin", "ATORVASTATIN."),
        ("atorvastatin", "ATORVASTATIN CALCIUM TRIHYDRATE"),
        ("atorvastatin calcium", "Atorvastatin Calcium 20mg film-coated tablets"),
        ("metformin", "METFORMIN HCL ER 500 MG"),
        ("metformin", "Metformin (manufacturer unknown)"),
        ("heparin", "HEPARIN SODIUM 5,000 UNITS/0.5 ML"),
        ("aspirin", "ASPIRIN /00002701/"),
        ("valproate", "SODIUM VALPROATE"),
        ("dexamethasone", "DEXAMETHASONE SODIUM PHOSPHATE"),
        ("lithium", "LITHIUM CARBONATE"),
        ("potassium chloride", "POTASSIUM CHLORIDE EXTENDED-RELEASE TABLETS"),
    ],
)
def test_punctuation_salt_form_and_strength_do_not_hide_a_name(watched, reported):
    assert finds(watched, reported)


@pytest.mark.parametrize(
    ("watched", "reported"),
    [
        ("potassium", "POTASSIUM CHLORIDE"),
        ("potassium", "LOSARTAN POTASSIUM"),
        ("chloride", "SODIUM CHLORIDE"),
        ("calcium", "CALCIUM CARBONATE 500 MG"),
        ("ferrous", "FERROUS SULFATE"),
        ("dimethyl", "DIMETHYL FUMARATE"),
        ("metoprolol succinate", "METOPROLOL TARTRATE"),
        ("atorvastatin calcium", "ATORVASTATIN"),
        ("amlodipine", "AMLODIPINE AND ATORVASTATIN CALCIUM"),
        ("omeprazole", "OMEPRAZOLE SODIUM BICARBONATE"),
        ("glucose", "GLUCOSE 5% SODIUM CHLORIDE 0.9%"),
        ("lisinopril", "LISINOPRIL 20/12.5 MG"),
        ("insulin", "INSULIN GLARGINE"),
        ("Prevnar", "PREVNAR 13"),
        ("1.10", "11.0"),
        ("CD4-", "CD4"),
        ("パキシル", "バキシル"),
        (".", "?"),
    ],
)
def test_another_substance_or_code_is_not_taken_for_it(watched, reported):
    assert not finds(watched, reported)


@pytest.mark.parametrize(
    ("pattern", "name", "fits"),
    [
        ("*[Examplameran]*", "vaxol [examplameran] (s - n/a)", True),
        ("*[Examplameran]*", "another product", False),
        ("hepatitis [abc]", "hepatitis b", True),
        ("G61.[0-3]", "g61.4", False),
        ("Bell's*", "bell^s palsy", True),
    ],
)
def test_a_word_in_brackets_is_text_and_a_choice_of_letters_is_not(pattern, name, fits):
    assert Terms(patterns=(pattern,)).matches(name) == fits


REPORTS = [
    case("1", 0, "VAX SODIUM", "Bell^s palsy"),
    case("2", 0, "Vax.", "Bell's palsy"),
    case("3", 0, "vax hydrochloride", "Bells palsy"),
    case("4", 0, "vax", "Bell's palsy injection"),  # an event has no forms
    case("5", 0, "vax junior", "Bell's palsy"),
    case("6", 0, "vax junior;vax", "pain"),
    case("7", 0, "other", "pain"),
]


@pytest.mark.parametrize(
    ("definition", "cases"),
    [
        ({"terms": ["vax"]}, 3),
        ({"terms": ["vax"], "exclude": ["vax-hydrochloride"]}, 2),
        ({"terms": ["vax sodium"], "exclude": ["vax"]}, 1),
        ({"patterns": ["vax sodium"]}, 1),
    ],
)
def test_a_watch_counts_them_unless_its_definition_says_otherwise(sqlite_site, definition, cases):
    sqlite_site.configure(definitions={"ours": definition})
    watching(sqlite_site, product="ours", event="Bell's palsy")
    deliver(sqlite_site, "1.csv", REPORTS)
    assert sqlite_site.looks()[-1]["cases"] == cases


def test_inspect_and_status_list_the_names_that_nearly_match_with_their_reports(sqlite_site):
    watching(sqlite_site, event="Bell's palsy")
    deliver(sqlite_site, "1.csv", REPORTS)
    [found] = sqlite_site.json("inspect", sqlite_site.folder / "inbox/1.csv")["watches"]
    assert found["product_near"] == {"vax junior": 1}
    assert found["event_near"] == {"bell's palsy injection": 1}
    assert 'not counted: "vax junior" (1)' in " ".join(sqlite_site.cli("status").stdout.split())


def test_a_case_is_ruled_out_by_its_event_however_that_is_spelt(sqlite_site):
    watching(sqlite_site, event="Bell's palsy")
    deliver(sqlite_site, "1.csv", REPORTS)
    sqlite_site.cli("rule-out", "reports", "1", "--event", "Bell's palsy", "--why", "a stroke")
    deliver(sqlite_site, "2.csv", [case("1", 0, "VAX SODIUM", "Bell’s palsy", version=2)])
    assert sqlite_site.looks()[-1]["cases"] == 2


@pytest.mark.parametrize(
    ("watched", "reported"),
    [("warfarin sodium", "warfarin"), ("cephalexin", "cefalexin"), ("vitamin d", "vitamin d3")],
)
def test_another_name_for_the_substance_is_listed(sqlite_site, watched, reported):
    watching(sqlite_site, product=watched)
    file = sqlite_site.drop("1.csv", [case("1", 0, reported), case("2", 0, "aspirin")])
    assert sqlite_site.json("inspect", file)["watches"][0]["product_near"] == {reported: 1}
