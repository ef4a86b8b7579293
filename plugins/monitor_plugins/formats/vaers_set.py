"""Joining the three files of one VAERS set into case reports."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from monitor.plugin import (
    SUPPLEMENT,
    Block,
    Coded,
    Document,
    IncompleteError,
    Outcome,
    Reading,
    block_of_columns,
    parse_digits,
)
from monitor_plugins.formats import fields
from monitor_plugins.formats.by_column import (
    NO_NUMBER,
    Array,
    FileColumns,
    either,
    number_in,
    places_in,
    zipped,
)
from monitor_plugins.formats.delimited import DelimitedFile, FileLayout
from monitor_plugins.formats.fields import Strata
from monitor_plugins.formats.vaers_dates import DateOrder, Dates

_OUTCOMES = ("DIED", "L_THREAT", "HOSPITAL", "X_STAY", "DISABLE", "BIRTH_DEFECT")
_TERMS = ("SYMPTOM1", "SYMPTOM2", "SYMPTOM3", "SYMPTOM4", "SYMPTOM5")
_DOSE = "VAX_DOSE_SERIES|VAX_DOSE"
_LAYOUTS = {
    "DATA": FileLayout(
        required=("VAERS_ID", "RECVDATE"),
        optional=(
            *("ORDER", "VAX_DATE", "ONSET_DATE", "AGE_YRS", "CAGE_YR", "SEX", "STATE"),
            *_OUTCOMES,
        ),
        shortest="ONSET_DATE",
    ),
    "VAX": FileLayout(("VAERS_ID", "VAX_TYPE"), ("VAX_NAME", _DOSE, "VAX_LOT", "ORDER")),
    "SYMPTOMS": FileLayout(("VAERS_ID", _TERMS[0]), (*_TERMS[1:], "ORDER"), shortest=_TERMS[0]),
}

_UNCODED = 0.01  # the share of reports that may have no row in SYMPTOMS
_ORDERS = 1000  # an id and its ORDER make one key


class VaersSet:
    def __init__(
        self,
        files: Mapping[str, Document],
        date_order: DateOrder | None,
        unmatched: int,
        domestic: bool,
    ) -> None:
        opened = [DelimitedFile(files[name], layout) for name, layout in _LAYOUTS.items()]
        self._data, self._vax, self._symptoms = self._tables = list(map(FileColumns, opened))
        self._dates = Dates(date_order)
        self._unmatched = unmatched
        self._country: Strata = (("country", "US"),) if domestic else ()
        misshapen = [number_in(cell) for file in opened for cell in file.misshapen]
        self._damaged = set(misshapen)  # ids that a row set aside is known to have had
        self._nameless = misshapen.count(NO_NUMBER)  # rows set aside whose id is not known
        self._keys = {table: self._keys_of(table) for table in self._tables}

    def read(self) -> Iterator[Reading | Block]:
        data, vax, symptoms = self._tables
        keys, vaccines = self._keys[data], self._vaccines()
        reason = "An earlier row has the same VAERS_ID and ORDER."
        data.set_aside(data.repeats(keys), "VAERS_ID", reason)
        seen = keys[data.usable]
        lacking = {one: ~np.isin(keys, self._keys[one][one.usable]) for one in (vax, symptoms)}
        lacked = {table: keys[rows & data.usable] for table, rows in lacking.items()}
        received = self._days("RECVDATE", strict=False)
        data.set_aside(lacking[vax], "VAERS_ID", "It has no row in VAX.")
        reason = "The date received is missing or is not a date."
        data.set_aside(~received.where(bool), "RECVDATE", reason)
        data.note(lacking[symptoms], "kept", "reports with no row in SYMPTOMS")
        data.note(
            keys % _ORDERS > 1, "kept", "later reports, which count only with their case's first"
        )
        reports = self._reports(received)
        given, onsets = (self._days(name).take(data.usable) for name in ("VAX_DATE", "ONSET_DATE"))
        self._dates.check_order(data.file.document.name)
        self._check_one_download(seen, lacked)

        products = vax.items(self._joined(vax), vaccines)
        products |= {"given": given.take(products["report"])}
        products |= {"role": Coded(["suspect"], np.zeros_like(products["report"]))}
        events = self._terms()
        yield block_of_columns(reports, products, events | {"onset": onsets.take(events["report"])})
        for table in self._tables:
            yield from table.tally.close()

    def _keys_of(self, table: FileColumns) -> Array:
        ids, orders = table.numbers("VAERS_ID"), table.coded("ORDER")
        parts = np.array([number_in(cell.strip() or "1") for cell in orders.values])[orders.codes]
        bad = (ids == NO_NUMBER) | (parts < 1) | (parts >= _ORDERS)
        self._nameless += int(bad.sum())
        table.set_aside(bad, "VAERS_ID", "VAERS_ID or ORDER is not a whole number in its range.")
        return np.asarray(ids * _ORDERS + parts)

    def _joined(self, table: FileColumns) -> Array:
        """Each row's place among the reports."""
        reports = places_in(self._keys[table], self._keys[self._data][self._data.usable])
        reason = "Its report is not in DATA, or was set aside."
        table.set_aside(reports == NO_NUMBER, "VAERS_ID", reason)
        return reports

    def _days(self, name: str, strict: bool = True) -> Coded:
        read = partial(self._dates.read, strict=strict)
        return self._data.parsed(name, read, self._data.coded(name))

    def _vaccines(self) -> dict[str, Coded]:
        table = self._vax
        dose = partial(_dose, first=1 if table.file.has("VAX_DOSE_SERIES") else 0)
        doses = table.parsed("VAX_DOSE_SERIES", dose, table.coded(_DOSE))
        named = zipped(table.coded("VAX_TYPE"), table.coded("VAX_NAME"))
        names = table.parsed("VAX_TYPE", fields.names, named)
        unnamed = table.usable & ~names.where(bool)
        self._damaged.update((self._keys[table][unnamed] // _ORDERS).tolist())
        table.set_aside(unnamed, "VAX_TYPE", "The row names no vaccine.")
        lots = table.parsed("VAX_LOT", lambda cell: fields.lot([cell]), table.coded("VAX_LOT"))
        return {"names": names, "dose": doses, "lot": lots}

    def _terms(self) -> dict[str, Any]:
        table, reports = self._symptoms, self._joined(self._symptoms)
        values: list[Any] = []
        codes = np.zeros((len(reports), len(_TERMS)), np.int32)
        for place, name in enumerate(_TERMS):
            column = table.parsed("SYMPTOM", fields.term, table.coded(name))
            codes[:, place] = len(values) + column.codes
            values += column.values
        terms = Coded(values, codes.ravel())
        own = np.flatnonzero(terms.where(bool) & table.usable.repeat(len(_TERMS)))
        table.check_size(reports[own // len(_TERMS)], own // len(_TERMS))
        return {"report": reports[own // len(_TERMS)], "names": terms.take(own)}

    def _reports(self, received: Coded) -> dict[str, Any]:
        table = self._data
        ages = table.parsed("AGE_YRS", _age, table.coded("AGE_YRS"))
        ageless = table.usable & ages.where(lambda age: age is None)
        coded = {
            "received": received,
            "age": either(ages, table.parsed("CAGE_YR", _age, table.coded("CAGE_YR"), ageless)),
            "sex": table.parsed("SEX", fields.sex, table.coded("SEX")),
            "strata": table.parsed("STATE", self._strata, table.coded("STATE")),
        }
        if table.file.has("DIED"):
            met = table.parsed("DIED", _outcomes, zipped(*map(table.coded, _OUTCOMES)))
            coded |= {"outcomes": met, "serious": Coded(list(map(bool, met.values)), met.codes)}
        ids, parts = np.divmod(self._keys[table][table.usable], _ORDERS)
        return {name: column.take(table.usable) for name, column in coded.items()} | {
            "id": list(map(str, ids.tolist())),
            "version": np.where(parts == 1, 1, SUPPLEMENT),
            "part": parts,
        }

    def _strata(self, state: str) -> Strata:
        """A blank state is kept as such, since the country alone does not place a report."""
        return (*self._country, ("state", "".join(fields.names([state])).upper()))

    def _check_one_download(self, seen: Array, lacked: Mapping[FileColumns, Array]) -> None:
        """The files of one download hold the same ids, but for those of rows set aside."""
        for table, lacking in lacked.items():
            own = self._keys[table][table.usable]
            # A few reports have no terms. An older or cut-short file lacks the last ones instead.
            is_few = table is self._symptoms and len(lacking) <= 1 + _UNCODED * len(seen)
            if is_few and lacking.max(initial=0) < own.max(initial=0):
                lacking = lacking[:0]
            lacking, extra = (
                ids[~np.isin(ids, list(self._damaged))]
                for ids in (lacking // _ORDERS, np.unique(own[~np.isin(own, seen)]) // _ORDERS)
            )
            if len(lacking) + len(extra) > self._unmatched + self._nameless:
                raise IncompleteError(
                    f"It lacks {len(lacking):,} reports of {self._data.file.document.name} and has "
                    f"{len(extra):,} others, such as {np.append(lacking, extra).min()}. "
                    "The files are from different downloads, or one is cut short.",
                    "Waiting for all three files of one download. If they are, "
                    "raise the feed's `unmatched`.",
                    file=table.file.document.name,
                )


def _dose(cell: str, first: int) -> int | None:
    text = cell.strip().upper()
    if text in ("", "UNK", "N/A", "NA"):
        return None
    return parse_digits(text.removesuffix("+")) + 1 - first or None


def _age(cell: str) -> float | None:
    return None if cell.strip() == "NA" else fields.age_in_years((cell, "yr"))


def _outcomes(cells: tuple[str, ...]) -> tuple[Outcome, ...]:
    died, threatened, admitted, kept_longer, *rest = (cell.strip().upper() == "Y" for cell in cells)
    return fields.outcomes([died, threatened, admitted or kept_longer, *rest])
