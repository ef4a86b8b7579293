"""When two spellings are the same name, and when they may have been meant to be."""

import re
import unicodedata
from collections.abc import Collection
from functools import lru_cache

from rapidfuzz import fuzz, process
from rapidfuzz.distance import OSA, Prefix

# Soft hyphen, zero-width characters, direction marks and the BOM, which pasted text carries.
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff"))
_APOSTROPHES = dict.fromkeys(map(ord, "^`‘’"), "'")
_ACCENTS = re.compile("[\u0300-\u036f]")  # other marks, such as Japanese ones, make other letters
_ASCII_MARKS = b"-_.,'^`/() "
_MARKS = f"[{_ASCII_MARKS.decode()}‐–—‘’]+"
_KEPT = re.compile(rf"\d{_MARKS}\d|-$")
_PUNCTUATION = re.compile(rf"(?P<kept>(?<=\d){_MARKS}(?=\d)|-$)|{_MARKS}")
_VAGUE = {"acute", "chronic", "disease", "disorder", "injury", "other", "reaction", "syndrome"}


@lru_cache(maxsize=2**17)
def name_key(name: str) -> str:
    """A name without its letter case, Unicode form or stray spaces.

    >>> name_key("  Guillain-BARRÉ   syndrome")
    'guillain-barré syndrome'
    """
    if name.isascii():
        return " ".join(name.lower().split())
    folded = unicodedata.normalize("NFKC", name.translate(_INVISIBLE)).casefold()
    return " ".join(unicodedata.normalize("NFKC", folded).split())


@lru_cache(maxsize=2**17)
def spelling_key(key: str) -> str:
    """A `name_key` without its accents, spaces or punctuation, except inside a number.

    >>> spelling_key("bell^s palsy.") == spelling_key("bell’s palsy") == spelling_key("bells palsy")
    True
    >>> spelling_key("covid-19"), spelling_key("g61.0"), spelling_key("cd4+"), spelling_key("cd4-")
    ('covid19', 'g61.0', 'cd4+', 'cd4-')
    """
    plain = key if key.isascii() else _ACCENTS.sub("", unicodedata.normalize("NFKD", key))
    if plain.isascii() and not _KEPT.search(plain):  # the same, several times as fast
        return plain.encode().translate(None, _ASCII_MARKS).decode() or key
    return _PUNCTUATION.sub(lambda found: found["kept"] or "", plain) or key


def spelt(name: str) -> str:
    return spelling_key(name_key(name))


def with_plain_apostrophes(key: str) -> str:
    """FDA's XML and JSON write an apostrophe as ^, and word processors curl it."""
    return key.translate(_APOSTROPHES)


def alike_names(key: str, keys: Collection[str]) -> list[str]:
    """Those of `keys` that are `key` spelt otherwise, or a longer form of it. The nearest first.

    >>> alike_names("vaxol", ["vaxol 2026 formula", "vaxoll", "vaxol5", "vaxolimab"])
    ['vaxoll', 'vaxol 2026 formula']
    """
    near = process.extract(key, list(keys), scorer=fuzz.partial_ratio, score_cutoff=70, limit=None)
    found = [one for one, *_ in near if one != key and (is_respelt(key, one) or _extends(key, one))]
    return sorted(found, key=lambda one: (not is_respelt(key, one), len(one), one))


def near_names(key: str, keys: Collection[str], stem: int | None = None) -> list[str]:
    """Those of `keys` that a person should look over: a wider net than `alike_names`.

    They contain `key` or have most of its letters, or begin with its first `stem` letters.

    >>> near_names("valproate", ["valproic acid", "valsartan", "valproat", "x-valproate"], stem=6)
    ['x-valproate', 'valproat', 'valproic acid']
    """
    near = process.extract(key, list(keys), scorer=fuzz.ratio, score_cutoff=80, limit=None)
    found = [one for one in keys if len(key) >= 3 and key in one] + [one for one, *_ in near]
    return list(dict.fromkeys(found + [one for one in keys if one.startswith(key[:stem])]))


def kindred_names(key: str, keys: Collection[str]) -> list[str]:
    """Those of `keys` that share a telling word or stem with `key`, or most of their letters.

    >>> kindred_names("myocarditis", ["carditis", "myopericarditis", "myalgia"])
    ['myopericarditis', 'carditis']
    >>> kindred_names("acute ischaemic stroke", ["stroke", "cerebral ischaemia", "acute abdomen"])
    ['cerebral ischaemia', 'stroke']
    """
    near = process.extract(key, sorted(keys), scorer=fuzz.ratio, limit=None)
    return [
        one for one, like, _ in near if one != key and (like >= 75 or _stems(key) & _stems(one))
    ]


@lru_cache(maxsize=65536)
def _stems(key: str) -> frozenset[str]:
    """Each run of eight letters in a name's words, and its shorter words of four or more."""
    words = (word for word in _words(key) if len(word) >= 4 and word not in _VAGUE)
    return frozenset(word[n : n + 8] for word in words for n in range(max(len(word) - 7, 1)))


def is_respelt(key: str, other: str) -> bool:
    """Whether two names differ only in accents, punctuation, or one letter of a long word.

    >>> is_respelt("guillain-barré", "guillain barre"), is_respelt("anemia", "anaemia")
    (True, True)
    >>> is_respelt("hepatitis a", "hepatitis b"), is_respelt("prevnar13", "prevnar15")
    (False, False)
    """
    ours, theirs = _words(key), _words(other)
    if "".join(ours) == "".join(theirs):
        return True
    differing = [pair for pair in zip(ours, theirs, strict=False) if pair[0] != pair[1]]
    if len(ours) != len(theirs) or len(differing) != 1:
        return False
    one, two = differing[0]
    return (one + two).isalpha() and min(len(one), len(two)) >= 5 and OSA.distance(one, two) == 1


def _extends(key: str, other: str) -> bool:
    """Whether `other` has the words of `key` and more, or begins with its one long word's stem."""
    ours, theirs = _words(key), _words(other)
    if not (ours and theirs):
        return False
    stem = Prefix.similarity(ours[0], theirs[0]) if len(ours) == 1 else 0
    return f" {' '.join(ours)} " in f" {' '.join(theirs)} " or stem >= max(len(ours[0]) - 3, 8)


def _words(key: str) -> list[str]:
    plain = "".join(c for c in unicodedata.normalize("NFKD", key) if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+", plain)
