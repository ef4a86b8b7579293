"""Joining the tables of one FAERS or legacy AERS quarter into case reports."""

from collections.abc import Iterator, Mapping
from datetime import date
from functools import partial
from operator import eq
from typing import Any

import numpy as np

from monitor.plugin import (
    Block,
    Coded,
    Document,
    IncompleteError,
    Reading,
    Role,
    block_of_columns,
    parse_date,
)
from monitor_plugins.formats import fields
from monitor_plugins.formats.by_column import (
    NO_NUMBER,
    Array,
    FileColumns,
    by_value,
    either,
    number_in,
    places_in,
    zipped,
)
from monitor_plugins.formats.delimited import DelimitedFile, FileLayout
from monitor_plugins.formats.fields import Names, Strata

_KEY = "primaryid|isr"
_OUTCOME = "outc_cod|outc_code"
_COLUMNS = {
    "DEMO": (
        (_KEY, "caseid|case", "fda_dt"),
        (
            *("caseversion", "init_fda_dt", "event_dt", "age", "age_cod", "sex|gndr_cod"),
            *("occr_country", "reporter_country", "occp_cod", "auth_num", "mfr_num"),
        ),
    ),
    "DRUG": ((_KEY, "drugname"), ("prod_ai", "role_cod", "drug_seq", "lot_num")),
    "REAC": ((_KEY, "pt"), ()),
    "OUTC": ((_KEY, _OUTCOME), ()),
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

_NOT_A_NUMBER = "The value is not a whole number."
_OUTCOMES = ("DE", "LT", "HO", "DS", "CA")


class FaersQuarter:
    """DEMO says which reports there are, and the other tables add to them."""

    def __init__(self, files: Mapping[str, Document], excerpt: bool) -> None:
        self._files = {
            name: DelimitedFile(
                files[name], FileLayout(*columns, "$\t", quoted=False, terminated="isr")
            )
            for name, columns in _COLUMNS.items()
            if name in files
        }
        self._excerpt = excerpt
        self._is_legacy = self._files["DEMO"].has("isr")

    def read(self) -> Iterator[Reading | Block]:
        keys, reports, onsets = self._demographics()
        products, events = self._products(keys), self._terms(keys)
        self._check_join("DRUG", len(keys), products["report"])
        self._check_join("REAC", len(keys), events["report"])
        events["onset"] = onsets.take(events["report"])
        yield block_of_columns(reports | self._outcomes(keys), products, events)
        for file in self._files.values():
            yield from file.tally.close()

    def _check_join(self, name: str, reports: int, joined: Array) -> None:
        demo, table = self._files["DEMO"], self._files[name]
        bare, strays = reports - np.count_nonzero(np.bincount(joined)), table.tally.left_out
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

    def _demographics(self) -> tuple[Array, dict[str, Any], Coded]:
        """Each report's primaryid, its own fields, and its onset."""
        table = FileColumns(self._files["DEMO"])
        keys, cases = table.numbers(_KEY), table.numbers("caseid|case")
        table.set_aside(keys == NO_NUMBER, "primaryid", _NOT_A_NUMBER)
        table.set_aside(cases == NO_NUMBER, "caseid", _NOT_A_NUMBER)
        days = (table.coded(name) for name in ("init_fda_dt", "fda_dt"))
        received = either(*(table.parsed("fda_dt", fields.day_or_none, cells) for cells in days))
        reason = "The date received is missing or is not a date."
        table.set_aside(~received.where(bool), "fda_dt", reason)
        versions = keys - _ABOVE_EVERY_ISR if self._is_legacy else _versions(table, keys, cases)
        table.set_aside(table.repeats(keys), "primaryid", "An earlier row has the same id.")

        ages = zipped(table.coded("age"), table.coded("age_cod"))
        places = zipped(*map(table.coded, ("occr_country", "reporter_country", "occp_cod")))
        coded = {
            "received": received,
            "age": table.parsed("age", fields.age_in_years, ages),
            "sex": table.parsed("sex", fields.sex, table.coded("sex|gndr_cod")),
            "strata": table.parsed("occr_country", _strata, places),
        }
        own = table.usable
        reports: dict[str, Any] = {name: column.take(own) for name, column in coded.items()}
        reports |= {"id": list(map(str, cases[own].tolist())), "version": versions[own]}
        reports["numbers"] = table.listed("auth_num", "mfr_num")
        return keys[own], reports, self._days(table, "event_dt").take(own)

    def _products(self, keys: Array) -> dict[str, Any]:
        table, reports = self._joined("DRUG", keys)
        roles = table.parsed("role_cod", _role, table.coded("role_cod"))
        names = table.parsed("drugname", _drug, zipped(*map(table.coded, ("prod_ai", "drugname"))))
        table.set_aside(~names.where(bool), "drugname", "The row names no drug.")
        columns = {
            "names": names,
            "role": roles,
            "given": self._starts(keys, reports, table.coded("drug_seq")),
            "lot": table.parsed("lot_num", lambda cell: fields.lot([cell]), table.coded("lot_num")),
        }
        return table.items(reports, columns)

    def _starts(self, keys: Array, reports: Array, sequences: Coded) -> Coded:
        """The first complete start date of each drug of each report."""
        if "THER" not in self._files:
            return Coded([None], np.zeros(len(reports), int))
        table, theirs = self._joined("THER", keys)
        days, others = self._days(table, "start_dt"), table.coded("dsg_drug_seq|drug_seq")
        spelt = [cell.strip() for cell in (*sequences.values, *others.values)]
        codes = np.append(sequences.codes, len(sequences.values) + others.codes)
        drugs = np.append(reports, theirs) * len(spelt) + by_value(Coded(spelt, codes))
        ours, dated = drugs[: len(reports)], np.flatnonzero(table.usable & days.where(bool))
        ordinals = np.array([day.toordinal() if day else 0 for day in days.values])
        dated = dated[np.lexsort((ordinals[days.codes[dated]], theirs[dated]))]
        first = places_in(ours, drugs[len(reports) :][dated])
        return Coded([*days.values, None], np.append(days.codes[dated], len(days.values))[first])

    def _terms(self, keys: Array) -> dict[str, Any]:
        table, reports = self._joined("REAC", keys)
        terms = table.parsed("pt", fields.term, table.coded("pt"))
        table.set_aside(~terms.where(bool), "pt", "The row names no event.")
        return table.items(reports, {"names": terms})

    def _outcomes(self, keys: Array) -> dict[str, Coded]:
        """Every outcome that FAERS codes is a serious one."""
        if "OUTC" not in self._files:
            return {}
        table, reports = self._joined("OUTC", keys)
        codes = table.parsed("outc_cod", lambda cell: cell.strip().upper(), table.coded(_OUTCOME))

        def has(rows: Array) -> Coded:
            found = np.zeros(len(keys), int)
            found[reports[table.usable & rows]] = 1
            return Coded([False, True], found)

        met = zipped(*(has(codes.where(partial(eq, code))) for code in _OUTCOMES))
        outcomes = Coded(list(map(fields.outcomes, met.values)), met.codes)
        return {"serious": has(codes.where(bool)), "outcomes": outcomes}

    def _joined(self, name: str, keys: Array) -> tuple[FileColumns, Array]:
        """A table, with each row's place among the reports. Rows with none are accounted for."""
        table = FileColumns(self._files[name])
        own = table.numbers(_KEY)
        table.set_aside(own == NO_NUMBER, "primaryid", _NOT_A_NUMBER)
        reports = places_in(own, keys)
        table.leave_out(reports == NO_NUMBER, "rows whose report is not in DEMO")
        return table, reports

    def _days(self, table: FileColumns, name: str) -> Coded:
        """Legacy AERS fills a missing day or month with 01, so no first of a month is sure."""
        days = table.parsed(name, parse_date, table.coded(name))
        if not self._is_legacy:
            return days
        sure: list[date | None] = [day if day and day.day > 1 else None for day in days.values]
        padded = days.where(bool) & ~Coded(sure, days.codes).where(bool)
        table.note(padded, "kept", f"rows whose {name} is the first of a month, taken as unknown")
        return Coded(sure, days.codes)


def _versions(table: FileColumns, keys: Array, cases: Array) -> Array:
    """The caseversion, which is also what follows the caseid in the primaryid."""
    cells = table.coded("caseversion")
    versions = np.array(list(map(number_in, cells.values)))[cells.codes]
    for row in np.flatnonzero(table.usable & ~cells.where(str.strip)).tolist():
        if (key := str(keys[row])).startswith(case := str(cases[row])):
            versions[row] = number_in(key.removeprefix(case))
    table.set_aside(versions == NO_NUMBER, "caseversion", _NOT_A_NUMBER)
    return versions


def _strata(cells: tuple[str, str, str]) -> Strata:
    return fields.country(cells[:2]) + fields.reporter(cells[2])


def _drug(cells: tuple[str, str]) -> Names:
    ingredients, drug = cells
    return fields.names([*fields.with_parts(ingredients), drug])


def _role(cell: str) -> Role | None:
    code = cell.strip().upper()
    if code and code not in _ROLES:
        raise ValueError("not a role")
    return _ROLES.get(code)
