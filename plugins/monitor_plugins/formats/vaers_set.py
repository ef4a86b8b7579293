"""Joining the three files of one VAERS set into case reports."""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import repeat

from monitor.plugin import SUPPLEMENT, CaseReport, Document, IncompleteError, Reading, parse_digits
from monitor_plugins.formats import fields
from monitor_plugins.formats.delimited import DelimitedFile, FileLayout
from monitor_plugins.formats.fields import Names, Strata, as_event, as_product
from monitor_plugins.formats.tally import CellCache
from monitor_plugins.formats.vaers_dates import DateOrder, Dates

_OUTCOMES = ("DIED", "L_THREAT", "HOSPITAL", "X_STAY", "DISABLE", "BIRTH_DEFECT")
DATA = FileLayout(
    required=("VAERS_ID", "RECVDATE"),
    optional=("ORDER", "VAX_DATE", "ONSET_DATE", "AGE_YRS", "CAGE_YR", "SEX", "STATE", *_OUTCOMES),
    shortest="ONSET_DATE",
)
VAX = FileLayout(
    required=("VAERS_ID", "VAX_TYPE"), optional=("VAX_NAME", "VAX_DOSE_SERIES|VAX_DOSE", "ORDER")
)
SYMPTOMS = FileLayout(
    required=("VAERS_ID", "SYMPTOM1"),
    optional=("SYMPTOM2", "SYMPTOM3", "SYMPTOM4", "SYMPTOM5", "ORDER"),
    shortest="SYMPTOM1",
)

Vaccine = tuple[Names, int | None]  # its names and its dose number

_UNCODED = 0.01  # the share of reports that may have no row in SYMPTOMS
_ORDERS = 1000  # an id and its ORDER make one integer key, which takes less memory than a pair


class VaersSet:
    """VAX and SYMPTOMS are held by id, and DATA, much the largest, streams past them."""

    def __init__(
        self,
        files: Mapping[str, Document],
        date_order: DateOrder | None,
        unmatched: int,
        domestic: bool,
    ) -> None:
        self._data = DelimitedFile(files["DATA"], DATA)
        self._vax = DelimitedFile(files["VAX"], VAX)
        self._symptoms = DelimitedFile(files["SYMPTOMS"], SYMPTOMS)
        self._dates = Dates(date_order)
        self._unmatched = unmatched
        self._country: Strata = (("country", "US"),) if domestic else ()
        self._seen: set[int] = set()
        self._damaged: set[int] = set()  # ids that a row set aside is known to have had
        self._nameless = 0  # rows set aside whose id is not known
        self._lacking: dict[DelimitedFile, list[int]] = {self._vax: [], self._symptoms: []}

    def read(self) -> Iterator[Reading]:
        vaccines, terms = self._read_vaccines(), self._read_terms()
        last_with_terms = max(terms, default=0)
        yield from self._reports(vaccines, terms)
        self._excuse_uncoded(last_with_terms)
        self._dates.check_order(self._data.document.name)
        left_over = {self._vax: set(vaccines), self._symptoms: set(terms)}
        self._check_one_download(left_over)
        for table, keys in left_over.items():
            self._set_aside_left_over(table, keys)
        for table in (self._data, self._vax, self._symptoms):
            yield from table.tally.close()

    def _read_vaccines(self) -> dict[int, tuple[Vaccine, ...]]:
        table = self._vax
        first_dose = 1 if table.has("VAX_DOSE_SERIES") else 0
        doses = CellCache(table.tally, "VAX_DOSE_SERIES", partial(_dose, first=first_dose))
        known = CellCache(table.tally, "VAX_TYPE", _as_vaccines)
        found: dict[int, tuple[Vaccine, ...]] = {}
        for id_, vax_type, name, dose, order in table:
            if key := self._key(table, id_, order):
                vaccine = known[vax_type, name, doses[dose]] or ()
                if not vaccine:
                    table.tally.set_aside("VAX_TYPE", "The row names no vaccine.")
                    self._damaged.add(key // _ORDERS)
                elif vaccine[0] not in found.setdefault(key, vaccine):
                    found[key] = table.extended(found[key], vaccine)
        return found

    def _read_terms(self) -> dict[int, tuple[Names, ...]]:
        table = self._symptoms
        term = CellCache(table.tally, "SYMPTOM", fields.term).__getitem__
        found: dict[int, tuple[Names, ...]] = {}
        for cells in table:
            if key := self._key(table, cells[0], cells[-1]):
                terms = tuple(filter(None, map(term, cells[1:-1])))
                found[key] = table.extended(found[key], terms) if key in found else terms
        return found

    def _reports(
        self, vaccines: dict[int, tuple[Vaccine, ...]], terms: dict[int, tuple[Names, ...]]
    ) -> Iterator[CaseReport]:
        table, tally, seen = self._data, self._data.tally, self._seen
        receipts = CellCache(tally, "RECVDATE", partial(self._dates.read, strict=False))
        vaccinations = CellCache(tally, "VAX_DATE", self._dates.read)
        onsets = CellCache(tally, "ONSET_DATE", self._dates.read)
        ages, computed_ages = CellCache(tally, "AGE_YRS", _age), CellCache(tally, "CAGE_YR", _age)
        sexes, states = CellCache(tally, "SEX", fields.sex), CellCache(tally, "STATE", _state)
        outcomes = CellCache(tally, "DIED", _serious if table.has("DIED") else lambda cells: None)
        for cells in table:
            id_, receipt, order, vaccination, onset, age, computed_age, sex, state = cells[:9]
            if not (key := self._key(table, id_, order)):
                continue
            if key in seen:
                tally.set_aside("VAERS_ID", "An earlier row has the same VAERS_ID and ORDER.")
                continue
            seen.add(key)
            received = receipts[receipt]
            for other, held in ((self._vax, vaccines), (self._symptoms, terms)):
                if key not in held:
                    self._lacking[other].append(key)
            if key not in vaccines:
                tally.set_aside("VAERS_ID", "It has no row in VAX.")
                continue
            if received is None:
                tally.set_aside("RECVDATE", "The date received is missing or is not a date.")
                continue
            if key not in terms:
                tally.note("kept", "reports with no row in SYMPTOMS")
            if key % _ORDERS > 1:
                tally.note("kept", "later reports, which count only with their case's first")
            given, years = vaccinations[vaccination], ages[age]
            yield CaseReport(
                str(key // _ORDERS),
                1 if key % _ORDERS == 1 else SUPPLEMENT,
                received,
                tuple([as_product((n, "suspect", given, d)) for n, d in vaccines.pop(key)]),
                tuple(map(as_event, zip(terms.pop(key, ()), repeat(onsets[onset])))),
                computed_ages[computed_age] if years is None else years,
                sexes[sex] or "unknown",
                outcomes[cells[9:]],
                self._country + (states[state] or ()),
                key % _ORDERS,
            )

    def _key(self, table: DelimitedFile, id_: str, order: str) -> int | None:
        """The row's key, or None once the row is set aside."""
        try:
            part = 1 if order in ("", "1") else parse_digits(order)
            if 0 < part < _ORDERS:
                return parse_digits(id_) * _ORDERS + part
        except ValueError:
            pass
        self._nameless += 1
        table.tally.set_aside("VAERS_ID", "VAERS_ID or ORDER is not a whole number in its range.")
        return None

    def _excuse_uncoded(self, last_with_terms: int) -> None:
        """A few reports have no terms. An older or cut-short file lacks the last ones instead."""
        lacking = self._lacking[self._symptoms]
        if max(lacking, default=0) < last_with_terms and len(lacking) <= 1 + _UNCODED * len(
            self._seen
        ):
            lacking.clear()

    def _set_aside_left_over(self, table: DelimitedFile, keys: set[int]) -> None:
        """Find again the rows that joined no report, whose lines were not worth keeping."""
        for cells in table.again() if keys else ():
            if self._key(table, cells[0], cells[-1]) in keys:
                table.tally.set_aside("VAERS_ID", "Its report is not in DATA, or was set aside.")

    def _check_one_download(self, left_over: Mapping[DelimitedFile, set[int]]) -> None:
        """The files of one download hold the same ids, but for those of rows set aside."""
        for table in (self._data, self._vax, self._symptoms):
            for cell in table.misshapen:
                try:
                    self._damaged.add(parse_digits(cell))
                except ValueError:
                    self._nameless += 1
        for table, keys in left_over.items():
            lacking = [k for k in self._lacking[table] if k // _ORDERS not in self._damaged]
            extra = [k for k in keys - self._seen if k // _ORDERS not in self._damaged]
            if len(lacking) + len(extra) > self._unmatched + self._nameless:
                raise IncompleteError(
                    f"It lacks {len(lacking):,} reports of {self._data.document.name} and has "
                    f"{len(extra):,} others, such as {min(lacking + extra) // _ORDERS}. "
                    "The files are from different downloads, or one is cut short.",
                    "Waiting for all three files of one download. If they are, "
                    "raise the feed's `unmatched`.",
                    file=table.document.name,
                )


def _as_vaccines(cells: tuple[str, str, int | None]) -> tuple[Vaccine, ...]:
    names = fields.names(cells[:2])
    return ((names, cells[2]),) if names else ()


def _dose(cell: str, first: int) -> int | None:
    text = cell.strip().upper()
    if text in ("", "UNK", "N/A", "NA"):
        return None
    return parse_digits(text.removesuffix("+")) + 1 - first or None


def _age(cell: str) -> float | None:
    return None if cell.strip() == "NA" else fields.age_in_years((cell, "yr"))


def _serious(outcomes: tuple[str, ...]) -> bool:
    return any(cell.strip().upper() == "Y" for cell in outcomes)


def _state(cell: str) -> Strata:
    return tuple(("state", name.upper()) for name in fields.names([cell]))
