"""The cases that have a watch's product and its event, with what designs need of each."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from monitor.designs.cases import duplicates
from monitor.designs.cases.filters import CaseFilter, Strata
from monitor.designs.cases.groupings import Grouping
from monitor.designs.cases.slices import CaseSlice, once
from monitor.designs.shared.terms import Terms
from monitor.records.arrays import Array, among, distinct, run_starts
from monitor.records.cases.blocks import NO_DAY
from monitor.records.cases.histograms import Entries, Histogram
from monitor.records.hashing import text_digest

_NEVER = 2**31 - 1
# A case has an entry for each of its doses, and for each of its marks.
_CHOSEN_DOSE, _OTHER_DOSE, _MARK = range(3)


@dataclass(frozen=True)
class Pair(Grouping):
    """Each case by its row in the ledger, with those that have been ruled out."""

    product: Terms
    event: Terms
    filter: CaseFilter
    strata: Strata

    def entries(self, cases: CaseSlice) -> Entries | None:
        exposed = cases.counted("product", self.product, self.filter)
        fewer, more = sorted((exposed, _with_event(cases, self.event)), key=len)
        both = fewer[among(fewer, more)]
        if not len(both := both[(cases.now[both] | cases.ever[both]) != 0]):
            return None
        owners, kinds, values = self._details(cases, both)
        countries, codes = cases.countries()
        ids = [cases.block.ids[place] for place in both.tolist()]
        facts = self._onsets(cases, both) | {
            "row": cases.rows.numbers[both],
            "received": cases.column("received")[both],
            "stratum": cases.stratum_codes(self.strata)[both],
            "country": text_digest(countries).view(np.int64)[codes[both]],
            "sex": cases.column("sex")[both],
            "serious": cases.column("serious")[both],
            "outcomes": cases.column("outcomes")[both],
            "age": cases.column("age")[both].view(np.int64),
            "rank": np.fromiter(map(_rank, ids), np.int64, len(ids)),
        }
        keys = {name: column[owners] for name, column in facts.items()}
        return Entries(both[owners], keys | {"kind": kinds, "value": values})

    def _onsets(self, cases: CaseSlice, both: Array) -> dict[str, Array]:
        events = cases.items_of("event", both)
        events = events[among(events, cases.matching("event", self.event))]
        owners = np.searchsorted(both, cases.owners("event")[events])
        days, counts = cases.block.events["onset"][events], ~cases.are_ruled_out(events)
        found = {"counts": np.bincount(owners[counts], minlength=len(both)) > 0}
        for name, own in ("onset", counts & (days != NO_DAY)), ("any_onset", days != NO_DAY):
            first = np.full(len(both), _NEVER)
            np.minimum.at(first, owners[own], days[own])
            found[name] = np.where(first == _NEVER, NO_DAY, first)
        return found

    def _details(self, cases: CaseSlice, both: Array) -> tuple[Array, Array, Array]:
        doses = cases.items_of("product", both)
        doses = doses[among(doses, cases.matching("product", self.product))]
        doses = doses[cases.count_for("product", doses, self.filter.with_any_dose)]
        is_chosen = cases.count_for("product", doses, self.filter)
        marked, marks = duplicates.marks(cases, both)
        return (
            np.append(np.searchsorted(both, cases.owners("product")[doses]), marked),
            np.append(np.where(is_chosen, _CHOSEN_DOSE, _OTHER_DOSE), np.full(len(marks), _MARK)),
            np.append(cases.block.products["given"][doses], marks),
        )


@once
def _with_event(cases: CaseSlice, event: Terms) -> Array:
    return distinct(cases.owners("event")[cases.matching("event", event)])


def _rank(id_: str) -> int:
    """A number that orders most ids as people would.

    >>> _rank("99") < _rank("100") < _rank("101")
    True
    """
    return min(len(id_), 127) << 56 | int.from_bytes(id_.encode(errors="replace")[-7:])


class Listed(NamedTuple):
    """Something of which a case may have several."""

    owners: Array
    """The place of each one's case, in order."""
    values: Array


@dataclass(frozen=True)
class PairCases:
    """A case's *place* is its position in these columns, which go by receipt and then by id."""

    rows: Array
    received: Array
    onset: Array
    ruled_out: Array
    stratum: Array
    country: Array
    sex: Array
    serious: Array
    outcomes: Array
    age: Array
    doses: Listed
    """The known days of the doses that the filter chooses."""
    any_doses: Listed
    marks: Listed

    def __len__(self) -> int:
        return len(self.rows)


def pair_cases(pair: Histogram, with_ruled_out: bool) -> PairCases:
    own = np.flatnonzero((pair["now"] > 0) & ((pair["counts"] > 0) | with_ruled_out))
    own = own[np.lexsort([pair[key][own] for key in ("row", "rank", "received")])]
    starts = run_starts(pair["row"][own])
    owners = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(own)))
    first, kinds, values = own[starts], pair["kind"][own], pair["value"][own]
    is_dated = (kinds != _MARK) & (values != NO_DAY)
    lists = is_dated & (kinds == _CHOSEN_DOSE), is_dated, kinds == _MARK
    return PairCases(
        pair["row"][first],
        pair["received"][first],
        pair["any_onset" if with_ruled_out else "onset"][first],
        pair["counts"][first] == 0,
        pair["stratum"][first],
        pair["country"][first],
        pair["sex"][first],
        pair["serious"][first],
        pair["outcomes"][first],
        pair["age"][first].view(np.float64),
        *(Listed(owners[chosen], values[chosen]) for chosen in lists),
    )
