"""Joining the tables of one FAERS or legacy AERS quarter into case reports."""

from collections.abc import Iterator, Mapping
from datetime import date
from itertools import repeat

from monitor.plugin import (
    CaseReport,
    Document,
    IncompleteError,
    Reading,
    Role,
    Sex,
    parse_date,
    parse_digits,
)
from monitor_plugins.formats import fields
from monitor_plugins.formats.delimited import DelimitedFile, FileLayout
from monitor_plugins.formats.fields import Names, Strata, as_event, as_product
from monitor_plugins.formats.tally import BadRowError, CellCache

_KEY = "primaryid|isr"
_COLUMNS = {
    "DEMO": (
        (_KEY, "caseid|case", "fda_dt"),
        (
            *("caseversion", "init_fda_dt", "event_dt", "age", "age_cod", "sex|gndr_cod"),
            *("occr_country", "reporter_country"),
        ),
    ),
    "DRUG": ((_KEY, "drugname"), ("prod_ai", "role_cod", "drug_seq")),
    "REAC": ((_KEY, "pt"), ()),
    "OUTC": ((_KEY, "outc_cod|outc_code"), ()),
    "THER": ((_KEY, "dsg_drug_seq|drug_seq", "start_dt"), ()),
}
_ROLES: dict[str, Role] = {
    "PS": "suspect",
    "SS": "suspect",
    "C": "concomitant",
    "I": "interacting",
    "DN": "not-given",
}
# FAERS kept the legacy case numbers. ISRs rise with time, and must sort below FAERS's versions.
_ABOVE_EVERY_ISR = 10**15
# More rows than this that fail to join are no stray few: a file is cut short.
_UNJOINED_ROWS = 200
_UNJOINED_SHARE = 0.01

# A Product's fields. The garbage collector passes over plain tuples, and there are millions.
_Drug = tuple[Names, Role, date | None, None]
# A report's case, version, day received, onset, age, sex and strata.
_Demographics = tuple[int, int, date, date | None, float | None, Sex, Strata]


class FaersQuarter:
    """DEMO says which reports there are, and the other tables add to them."""

    def __init__(self, files: Mapping[str, Document], excerpt: bool) -> None:
        self._tables = {
            name: DelimitedFile(
                files[name], FileLayout(*columns, "$\t", quoted=False, terminated="isr")
            )
            for name, columns in _COLUMNS.items()
            if name in files
        }
        self._excerpt = excerpt
        self._demographics: dict[int, _Demographics] = {}

    def read(self) -> Iterator[Reading]:
        self._read_demographics()
        products, terms, serious = self._read_products(), self._read_terms(), self._read_outcomes()
        self._check_join("DRUG", len(products))
        self._check_join("REAC", len(terms))
        for key, (case, version, received, onset, age, sex, strata) in self._demographics.items():
            yield CaseReport(
                str(case),
                version,
                received,
                tuple(map(as_product, products.pop(key, ()))),
                tuple(map(as_event, zip(terms.pop(key, ()), repeat(onset)))),
                age,
                sex,
                None if serious is None else key in serious,
                strata,
            )
        for table in self._tables.values():
            yield from table.tally.close()

    def _check_join(self, name: str, reports_joined: int) -> None:
        demo, table = self._tables["DEMO"], self._tables[name]
        bare, strays = len(self._demographics) - reports_joined, table.tally.left_out
        if bare:
            demo.tally.remark("kept", f"reports with no row in {name}: {bare:,}")
        share = max(bare / (demo.tally.read or 1), strays / (table.tally.read or 1))
        if not self._excerpt and bare + strays > _UNJOINED_ROWS and share > _UNJOINED_SHARE:
            raise IncompleteError(
                f"It lacks {bare:,} reports of {demo.document.name} and has {strays:,} rows of "
                "others, so one of the two is cut short or damaged.",
                "Waiting for the whole files. For an excerpt, set the feed's `excerpt` to true.",
                file=table.document.name,
            )

    def _read_demographics(self) -> None:
        table = self._tables["DEMO"]
        tally, legacy = table.tally, table.has("isr")
        receipts = CellCache(tally, "fda_dt", fields.day_or_none)
        onsets = CellCache(tally, "event_dt", parse_date)
        ages, sexes = (
            CellCache(tally, "age", fields.age_in_years),
            CellCache(tally, "sex", fields.sex),
        )
        countries = CellCache(tally, "occr_country", fields.country)
        for id_, case_id, latest, version, first, onset, age, unit, sex, where, reporter in table:
            try:
                key, case = _number(id_, "primaryid"), _number(case_id, "caseid")
                if key in self._demographics:
                    raise BadRowError("primaryid", "An earlier row has the same id.")
                if not (received := receipts[first] or receipts[latest]):
                    raise BadRowError("fda_dt", "The date received is missing or is not a date.")
                self._demographics[key] = (
                    case,
                    key - _ABOVE_EVERY_ISR if legacy else _version(key, case, version),
                    received,
                    onsets[onset],
                    ages[age, unit],
                    sexes[sex] or "unknown",
                    countries[where, reporter] or (),
                )
            except BadRowError as bad:
                tally.set_aside(bad.column, bad.reason)

    def _read_products(self) -> dict[int, tuple[_Drug, ...]]:
        table, starts = self._tables["DRUG"], self._read_starts()
        drugs = CellCache(table.tally, "drugname", _undated_drug)
        roles = CellCache(table.tally, "role_cod", _role)
        found: dict[int, tuple[_Drug, ...]] = {}
        for key, (_, drug, ingredients, role, sequence) in self._joined(table):
            product = drugs[ingredients, drug, roles[role] or "unknown"]
            if product is None:
                table.tally.set_aside("drugname", "The row names no drug.")
                continue
            if given := starts.get(f"{key}${sequence}"):
                product = (product[0], product[1], given, None)
            if product not in found.setdefault(key, (product,)):
                found[key] = table.extended(found[key], (product,))
        return found

    def _read_starts(self) -> dict[str, date]:
        """The first complete start date of each drug of each report."""
        found: dict[str, date] = {}
        if table := self._tables.get("THER"):
            days = CellCache(table.tally, "start_dt", parse_date)
            for key, (_, sequence, start) in self._joined(table):
                if day := days[start]:
                    drug = f"{key}${sequence}"
                    found[drug] = min(day, found.get(drug, day))
        return found

    def _read_terms(self) -> dict[int, tuple[Names, ...]]:
        table = self._tables["REAC"]
        terms = CellCache(table.tally, "pt", fields.term)
        found: dict[int, tuple[Names, ...]] = {}
        for key, (_, cell) in self._joined(table):
            if not (term := terms[cell]):
                table.tally.set_aside("pt", "The row names no event.")
            elif term not in found.setdefault(key, (term,)):
                found[key] = table.extended(found[key], (term,))
        return found

    def _read_outcomes(self) -> set[int] | None:
        """The reports with an outcome: every outcome that FAERS codes is a serious one."""
        if table := self._tables.get("OUTC"):
            return {key for key, (_, outcome) in self._joined(table) if outcome.strip()}
        return None

    def _joined(self, table: DelimitedFile) -> Iterator[tuple[int, tuple[str, ...]]]:
        """The rows that belong to a report in DEMO. The rest are accounted for."""
        last_id, key = None, 0
        for cells in table:
            if cells[0] != last_id:  # a report's rows are usually together
                try:
                    key, last_id = _number(cells[0], "primaryid"), cells[0]
                except BadRowError as bad:
                    table.tally.set_aside(bad.column, bad.reason)
                    continue
            if key in self._demographics:
                yield key, cells
            else:
                table.tally.leave_out("rows whose report is not in DEMO")


def _number(cell: str, column: str) -> int:
    try:
        return parse_digits(cell)
    except ValueError:
        raise BadRowError(column, "The value is not a whole number.") from None


def _version(key: int, case: int, cell: str) -> int:
    """The caseversion, which is also what follows the caseid in the primaryid."""
    if not cell.strip() and str(key).startswith(str(case)):
        cell = str(key).removeprefix(str(case))
    return _number(cell, "caseversion")


def _undated_drug(cells: tuple[str, str, Role]) -> _Drug | None:
    ingredients, drug, role = cells
    names = fields.names([*fields.with_parts(ingredients), drug])
    return (names, role, None, None) if names else None


def _role(cell: str) -> Role | None:
    code = cell.strip().upper()
    if code and code not in _ROLES:
        raise ValueError("not a role")
    return _ROLES.get(code)
