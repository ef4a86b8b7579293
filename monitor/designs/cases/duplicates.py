"""Reports that seem to be of one case. They are flagged, and never left out.

Two reports are alike if they share an authority's or a sender's number, unless their sexes or ages
disagree; or if they have the same onset, age, sex, place, products and events, none of them blank.
"""

import re

import numpy as np

from monitor.designs.cases.slices import CaseSlice, once
from monitor.records.arrays import Array, run_starts
from monitor.records.cases.blocks import BETWEEN_NUMBERS, NO_DAY, SEXES, What
from monitor.records.cases.rows import NO_ROW
from monitor.records.hashing import digest, set_digest, text_digest
from monitor.records.names import name_key

MOST_COMPARED = 50  # a report is held against so many of the first that have its number
_UNKNOWN_SEX = SEXES.index("unknown")
_NOT_A_PLACE = ("reporter",)


def marks(cases: CaseSlice, places: Array) -> tuple[Array, Array]:
    """Hashes that alike reports share, each with the index of its report in `places`."""
    numbered = [
        (owner, key)
        for owner, text in enumerate(map(cases.block.numbers.__getitem__, places.tolist()))
        for key in (map(number_key, text.split(BETWEEN_NUMBERS)) if text else ())
        if key
    ]
    described, hashes = _descriptions(cases, places)
    owners = np.append(np.array([owner for owner, _ in numbered], np.int64), described)
    hashes = np.append(text_digest([key for _, key in numbered]), hashes)
    return owners, hashes.view(np.int64)


def number_key(number: str) -> str:
    """A number without its punctuation. A word, or a very short number, identifies nothing.

    >>> tuple(map(number_key, ["us-firm-2021/07", "UNKNOWN", "0000", "7"]))
    ('usfirm202107', '', '', '')
    """
    key = re.sub(r"[\W_]", "", name_key(number))
    return key if len(key) >= 4 and re.search("[1-9]", key) else ""


def _descriptions(cases: CaseSlice, places: Array) -> tuple[Array, Array]:
    """Which reports leave nothing blank, and a hash of what each of those says."""
    age, sex = cases.column("age")[places], cases.column("sex")[places]
    place, events = _places(cases)[places], cases.items_of("event", places)
    owners = np.repeat(np.arange(len(places)), cases.column("events")[places])
    onsets, onset = cases.block.events["onset"][events], np.full(len(places), 2**31 - 1)
    np.minimum.at(onset, owners[onsets != NO_DAY], onsets[onsets != NO_DAY])
    whole = ~np.isnan(age) & (sex != _UNKNOWN_SEX) & (place != 0) & (onset < 2**31 - 1)
    own = np.flatnonzero(whole)
    names = _names(cases, "product", places[own]), _names(cases, "event", places[own])
    return own, digest(onset[own], age[own].view(np.uint64), sex[own], place[own], *names)


@once
def _places(cases: CaseSlice) -> Array:
    """A hash of each row's strata, or 0 if it has none or one is blank."""
    strata, codes = cases.strata()
    pairs = [sorted(pair for pair in own.items() if pair[0] not in _NOT_A_PLACE) for own in strata]
    texts = [repr(own) if own and all(value for _, value in own) else "" for own in pairs]
    return np.asarray(text_digest(texts)[codes])


def _names(cases: CaseSlice, what: What, places: Array) -> Array:
    """A hash of each report's products or events, by the most general name of each."""
    labels = cases.block.items(what)["label"][cases.items_of(what, places)]
    used, own = np.unique(labels, return_inverse=True)
    names = [name_key("".join(cases.block.labels[label][:1])) for label in used.tolist()]
    owners = np.repeat(np.arange(len(places)), cases.column(f"{what}s")[places])
    return set_digest(text_digest(names)[own], owners, len(places))


def first_alike(owners: Array, hashes: Array, sex: Array, age: Array) -> Array:
    """For each report, the first earlier one that is like it, or NO_ROW.

    `owners` and `hashes` are the marks of reports that are numbered in the order of their coming.
    """
    order = np.lexsort((owners, hashes))
    owners, starts = owners[order], run_starts(hashes[order])
    sizes = np.diff(starts, append=len(order))
    group = np.repeat(starts, sizes)
    later = np.flatnonzero(np.arange(len(order)) > group)
    found = np.full(len(sex), len(sex))
    for step in range(MOST_COMPARED):
        later = later[group[later] + step < later]
        one, other = owners[later], owners[group[later] + step]
        agree = sexes_agree(sex[one], sex[other]) & ages_agree(age[one], age[other])
        np.minimum.at(found, one[agree], other[agree])
        if not len(later := later[~agree]):
            break
    return _one_patient_each(np.where(found < len(sex), found, NO_ROW), sex, age)


def _one_patient_each(first: Array, sex: Array, age: Array) -> Array:
    """A report that lacks the sex or age is like those of several patients, but is one's only.

    >>> _one_patient_each(np.array([-1, 0, 0, 0]), np.array([2, 0, 1, 1]), np.full(4, 9)).tolist()
    [-1, 0, -1, 2]
    """
    is_vague = (sex == _UNKNOWN_SEX) | np.isnan(age)
    repeats = np.flatnonzero((first != NO_ROW) & is_vague[first])
    patients: dict[int, list[list[int]]] = {}
    for one, vague in zip(repeats.tolist(), first[repeats].tolist(), strict=True):
        known = patients.setdefault(vague, [[vague]])
        for own in known[:MOST_COMPARED]:
            some = own[:MOST_COMPARED]
            if (sexes_agree(sex[some], sex[one]) & ages_agree(age[some], age[one])).all():
                first[one] = own[0]
                own.append(one)
                break
        else:
            first[one] = NO_ROW
            known.append([one])
    return first


def sexes_agree(one: Array, other: Array) -> Array:
    return np.asarray((one == other) | (np.maximum(one, other) == _UNKNOWN_SEX))


def ages_agree(one: Array, other: Array) -> Array:
    """One sender may give whole years where another gives months.

    >>> ages_agree(np.array([40, 40, 0.4, np.nan]), np.array([40.6, 41, 0.9, 7])).tolist()
    [True, False, False, True]
    """
    less, more = np.minimum(one, other), np.maximum(one, other)
    return np.asarray(np.isnan(less) | (more - less < 0.1) | (less == np.floor(more)))
