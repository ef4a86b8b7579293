"""The algorithm of a Standardised MedDRA Query: a formula over the categories on one report."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from monitor.records.arrays import Array

_TOKEN = re.compile(r"sum\s*\([^()]*\)\s*>=?\s*\d+|\w+|\S")
_DEEPEST = 50


class Category(NamedTuple):
    letter: str
    weight: int
    members: tuple[str, ...]


class Algorithm(NamedTuple):
    formula: str
    categories: tuple[Category, ...]

    def holds(self, has: Mapping[str, Array]) -> Array:
        """For each report, given whether it has a term of each category. Else ValueError.

        >>> both = Algorithm("A or (B and C)", tuple(Category(x, 0, ()) for x in "ABC"))
        >>> both.holds(dict(zip("ABC", np.array([[1, 0, 0], [0, 1, 1], [0, 1, 0]], bool)))).tolist()
        [True, True, False]
        """
        tokens = ["", *reversed(_TOKEN.findall(self.formula.lower()))]
        none = np.zeros_like(next(iter(has.values())), bool)

        def joined(word: str, depth: int) -> Array:
            """`and` binds more tightly than `or`."""
            found = joined("and", depth) if word == "or" else operand(depth)
            if tokens[-1] != word:
                return found
            tokens.pop()
            rest = joined(word, depth)
            return np.asarray(found | rest if word == "or" else found & rest)

        def operand(depth: int) -> Array:
            token = tokens.pop() if len(tokens) > 1 else ""
            if token == "(" and depth < _DEEPEST:
                found = joined("or", depth + 1)
                if len(tokens) > 1 and tokens.pop() == ")":
                    return found
            elif limit := re.search(r"(>=?)\s*(\d+)$", token):
                total = sum((one.weight * has[one.letter] for one in self.categories), none * 0)
                return np.asarray(total >= int(limit[2]) + (limit[1] == ">"))
            elif len(token) == 1 and token.isalpha():
                return has.get(token.upper(), none)
            raise ValueError("This is no formula of categories.")

        found = joined("or", 0)
        if len(tokens) > 1:
            raise ValueError("This is no formula of categories.")
        return found
