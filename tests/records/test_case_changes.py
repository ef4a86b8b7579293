"""The columnar ledger against a plain model of what the formats prescribe."""

from datetime import date
from itertools import chain
from unittest.mock import patch

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.records.arrays import unique
from monitor.records.cases import layouts
from monitor.records.cases.blocks import Block, RowKind, Statement, erased_from, joined
from monitor.records.cases.changes import Held, change_by, change_to
from monitor.records.cases.packing import block_of, block_of_reports
from monitor.records.cases.rows import Rows, together
from monitor.records.documents import Document
from monitor.records.tables.layout import TableLayout
from monitor.records.tables.reading import read_table_blocks, read_tables
from monitor.records.types import CaseReport, Event, Nullification, Product, Replacement
from monitor.service.feeding.case_intake import Arrivals


def report(id_, version=1, part=1, event=None, day=None):
    """Unless told otherwise, a version and part always say the same."""
    events = (Event((event or f"term {version} {part}",)),)
    received = date(2021, 1, day or 10 + version * 7 % 5)
    return CaseReport(id_, version, received, (Product(("vax",)),), events, part=part)


class Ledger:
    """It holds every row, where the store reads only those of the cases concerned."""

    def __init__(self, *batches):
        self.rows, self.arrival, self.given, self.last = together([]), unique(), {}, 0
        self.ended = set()
        for records in batches:
            self.take(records)

    def take(self, records):
        arrivals = Arrivals()
        for record in records:
            list(arrivals.add(type(record), iter([record])))
        held, replaces = Held(self.rows, self.arrival), tuple(arrivals.replaces)
        change = change_by(held, arrivals.blocks, self.last + 1, len(self.arrival), replaces)
        self._add(change)
        self.given[self.last] = change.given
        return change.new, change.revised, change.unchanged

    def void(self, batch):
        del self.given[batch]
        self._add(change_to(Held(self.rows, self.arrival), self.given.items(), len(self.arrival)))

    def _add(self, change):
        self.last, size = self.last + 1, len(change.block.ids)
        own = len(self.arrival) + np.arange(size), np.full(size, self.last), np.full(size, "f", "O")
        self.rows = together([self.rows, Rows(change.block, *own)])
        self.arrival = np.append(self.arrival, np.zeros(size, int))
        self.arrival[change.arrivals[0]] = change.arrivals[1]
        self.ended |= set(change.ended.tolist())
        assert set(np.flatnonzero(self.rows.are_cases)) - self.ended == set(self.rows.standing())

    def cases(self, batch=None):
        reports = list(self.rows.block.take(self.rows.standing(batch)).reports())
        assert len({one.id for one in reports}) == len(reports)
        return {one.id: (one.received, {e.names[0] for e in one.events}) for one in reports}


def model(batches):
    sets = {}
    for number, records in enumerate(batches):
        sets[records[0].name if records and type(records[0]) is Replacement else number] = records
    records = [record for some in sets.values() for record in some]
    cases = {}
    for id_ in {r.id for r in records if type(r) is CaseReport}:
        own = [r for r in records if type(r) is CaseReport and r.id == id_]
        removed = [r.version or 99 for r in records if type(r) is Nullification and r.id == id_]
        left = [r for r in own if r.version > max(removed, default=-99)]
        tops = [r for r in left if r.version == max(o.version for o in left if o.part == r.part)]
        if tops:
            cases[id_] = min(r.received for r in own), {r.events[0].names[0] for r in tops}
    return cases


IDS, VERSIONS = st.sampled_from("abcd"), st.sampled_from([-2, 1, 2, 3])
RECORDS = st.lists(
    st.builds(report, IDS, VERSIONS, st.sampled_from([1, 1, 2]))
    | st.builds(report, IDS, VERSIONS)
    | st.builds(Nullification, IDS, st.none() | VERSIONS),
    max_size=5,
)
SETS = st.builds(lambda name, rest: [Replacement(name), *rest], st.sampled_from("xy"), RECORDS)


@given(st.lists(RECORDS, min_size=1, max_size=5), st.data())
def test_files_give_the_same_cases_in_any_order(batches, data):
    shuffled = data.draw(st.permutations(batches))
    assert Ledger(*shuffled).cases() == Ledger(*batches).cases() == model(batches)


@given(st.lists(RECORDS | SETS, min_size=1, max_size=6))
def test_the_cases_can_be_read_as_of_any_batch(batches):
    ledger = Ledger(*batches)
    for batch in range(1, len(batches) + 1):
        assert ledger.cases(batch) == model(batches[:batch])


@settings(max_examples=100)
@given(st.lists(RECORDS | SETS, min_size=2, max_size=5), RECORDS | SETS, st.data())
def test_voiding_a_batch_is_as_if_it_had_never_come(batches, later, data):
    ledger = Ledger(*batches)
    voided = data.draw(st.integers(0, len(batches) - 1))
    ledger.void(voided + 1)
    rest = batches[:voided] + batches[voided + 1 :]
    assert ledger.cases() == model(rest)
    ledger.take(later)
    assert ledger.cases() == model([*rest, later])


@given(st.lists(RECORDS | SETS, min_size=1, max_size=4))
def test_the_same_records_again_are_unchanged_and_add_no_row(batches):
    ledger = Ledger(*batches)
    size, records = len(ledger.arrival), [r for r in batches[-1] if type(r) is not Replacement]
    assert ledger.take(batches[-1]) == (0, 0, len(records))
    assert len(ledger.arrival) == size


def test_a_set_replaces_its_year_with_what_it_drops_and_recodes():
    ledger = Ledger([Replacement("1998"), report("old")])
    ledger.take([Replacement("1999"), report("kept"), report("dropped"), report("recoded")])
    again = [Replacement("1999"), report("kept"), report("recoded", event="fever"), report("new")]
    assert ledger.take(again) == (1, 2, 1)
    assert set(ledger.cases()) == {"old", "kept", "recoded", "new"}
    assert ledger.cases()["recoded"][1] == {"fever"}


def test_of_two_wordings_of_one_version_the_last_to_arrive_wins():
    first, second = report("a", event="first"), report("a", event="second")
    ledger = Ledger([first], [second])
    assert ledger.cases()["a"][1] == {"second"}
    assert ledger.take([first]) == (0, 1, 0)
    assert ledger.cases()["a"][1] == {"first"}


FULL = CaseReport(
    "é\0\ud800",
    -(2**62),
    date(1900, 1, 1),
    (Product(("a", "b"), "interacting", date(2020, 2, 29), 3, "L1"), Product(("c",))),
    (Event(("d", "1"), date(2099, 1, 1)),),
    0.25,
    "male",
    False,
    (("state", "TX"),),
    2,
    ("death", "birth-defect"),
    ("A-1", "\ud800"),
)


def test_a_block_gives_back_every_field():
    statements = [
        Statement(RowKind.MERGED, FULL, ("1999",), 1),
        Statement(RowKind.REPORT, report("a")),
    ]
    assert list(block_of(statements).statements()) == statements


def test_pages_give_back_any_rows_of_a_block():
    reports = [FULL._replace(id=f"{FULL.id}{n}") if n % 3 else report(str(n)) for n in range(300)]
    block = joined([block_of_reports(reports)])
    pages, places = list(layouts.as_pages(block)), np.array([0, 255, 256, 299])
    read = layouts.as_block([layouts.rows_in(pages, places)])
    read = read._replace(labels=layouts.labels_in(layouts.labels_as_page(block.labels)))
    assert len(pages) == 2
    assert list(read.reports()) == [reports[place] for place in places]


def test_a_change_in_any_field_is_a_revision():
    changes = [
        {"age": 0.5},
        {"age": None},
        {"sex": "female"},
        {"serious": None},
        {"strata": ()},
        {"outcomes": ("death",)},
        {"numbers": ()},
        {"products": (FULL.products[0]._replace(lot="L2"), FULL.products[1])},
        {"events": (Event(("d", "1")),)},
        {"products": (FULL.products[0]._replace(dose=2), FULL.products[1])},
    ]
    for change in changes:
        assert Ledger([FULL]).take([FULL._replace(**change)]) == (0, 1, 0), change
    assert Ledger([FULL]).take([FULL._replace(products=FULL.products[::-1])]) == (0, 0, 1)


def test_erasing_leaves_the_others_and_none_of_the_names_that_only_the_case_had():
    block = erased_from(block_of_reports([report("a"), FULL, report("b")]), FULL.id)
    assert [one.report for one in block.statements()][::2] == [report("a"), report("b")]
    assert set(block.labels) == {(), ("vax",), ("term 1 1",)}
    assert block.ids[1] == ""
    assert not np.any([block.rows[1][name] for name in ("version", "received", "age", "sex")])


def test_blocks_that_follow_a_replacement_belong_to_its_set():
    arrivals = Arrivals()
    for kind, record in (Replacement, Replacement("2021")), (Block, block_of_reports([FULL])):
        assert list(arrivals.add(kind, iter([record]))) == [1]
    assert list(arrivals.blocks[0].statements()) == [Statement(RowKind.REPORT, FULL, ("2021",))]


def cells(*choices):
    return st.sampled_from(["", *choices])


ROWS = st.tuples(
    st.sampled_from("abc"),
    cells("1", "2"),
    st.sampled_from(["2021-01-04", "2021-02-01", "never"]),
    cells("x", "x;y", "y;y"),
    cells("PS", "C", "odd"),
    cells("2020-12-01"),
    cells("1", "2"),
    cells("e", "e;f"),
    cells("2020-12-02", "2020-12"),
    cells("0", "1.5", "old"),
    cells("F", "M"),
    cells("yes", "no"),
    cells("", "", "yes"),
    cells("north", "south"),
)


@settings(max_examples=150)
@given(st.lists(ROWS, min_size=1, max_size=12))
def test_a_table_read_table_blocks_gives_the_same_reports(rows):
    header = (
        "id,version,received,product,role,given,dose,event,onset,age,sex,serious,nullified,site"
    )
    text = "\n".join([header, *map(",".join, rows)])
    documents = [Document.from_bytes("cases.csv", text.encode())]
    layout = TableLayout(records="cases", strata=("site",))
    with patch("monitor.records.cases.blocks.BLOCK_ROWS", 2):
        by_column = list(read_table_blocks(documents, layout))
    opened = [[s.report for s in r.statements()] if type(r) is Block else [r] for r in by_column]
    assert list(chain(*opened)) == list(read_tables(documents, layout))
