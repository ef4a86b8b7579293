"""What a physician should read first."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from monitor.records.cases.vocabulary import general_name
from monitor.records.names import spelt

ANY_PRODUCT = "*"
SERIOUS_WEIGHT = 10  # a serious case counts as so many others


@dataclass(frozen=True, slots=True)
class PairScores:
    """One product and event of a scan. A score that is undefined or infinite is None."""

    product: str
    event: str
    cases: int
    serious: int
    expected: float
    odds_ratio: float | None
    """This and `expected` are stratified by period and stratum. The next three are crude."""
    prr: float | None
    ror: float | None
    ic: float
    ebgm: float
    eb05: float
    eb95: float
    log_evidence: float
    """The natural log of the e-value, at the end of the data."""
    signal_period: str | None = None
    """When it first signalled."""
    status: Literal["signal", "approaching"] | None = None
    explained_by: str | None = None
    """Another product that accounts for the excess."""
    related_to: str | None = None
    """A higher signal of the same product, which has most of this one's cases."""
    group: bool = False
    """Whether the event is a group of terms."""
    known: bool = False
    important: bool = False
    new: bool = False
    """Whether it first signalled in the last period."""

    def as_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__slots__}


class Priorities:
    """The user's lists: pairs that are known already, and events that always matter."""

    def __init__(
        self, known: Iterable[tuple[str, str]] = (), important: Iterable[str] = ()
    ) -> None:
        known, important = list(known), list(important)
        self._events = {spelt(one): one for one in (*important, *(event for _, event in known))}
        self._known = {
            (spelt(general_name("product", (one,))), spelt(event)) for one, event in known
        }
        self._important = set(map(spelt, important))

    def flags(self, product: str, event: str) -> dict[str, bool]:
        """A pair's `known` and `important`."""
        if not (self._known or self._important):
            return {"known": False, "important": False}
        key = spelt(event)
        known = any((name, key) in self._known for name in (ANY_PRODUCT, spelt(product)))
        return {"known": known, "important": key in self._important}

    def unused(self, events: Iterable[str]) -> list[str]:
        """The listed events that the scan does not have."""
        return sorted(self._events[key] for key in self._events.keys() - map(spelt, events))


def urgency(pair: PairScores) -> tuple[object, ...]:
    """Signals, and then pairs on their way. In each, what is neither known nor explained leads."""
    return (
        pair.status != "signal",
        pair.explained_by is not None,
        pair.known,
        not pair.important,
        2 * pair.serious < pair.cases,
        not pair.new,
        -pair.eb05 * (1 + (SERIOUS_WEIGHT - 1) * pair.serious / max(pair.cases, 1)),
        -pair.log_evidence,
        pair.group,
        pair.product,
        pair.event,
    )


Overlaps = Mapping[int, int]
"""By an event's column, how many of a pair's cases have that too."""


def with_relatives(
    ranked: Iterable[tuple[PairScores, int, Overlaps, float]],
) -> Iterator[PairScores]:
    """Each pair comes with its event's column, its overlaps and its product's reports.

    A signal goes under a higher one that has half its cases, and twice as many as by chance.
    """
    leads: dict[str, dict[int, PairScores]] = defaultdict(dict)
    for pair, column, overlaps, reports in ranked:
        own = leads[pair.product] if pair.status == "signal" else {}
        related = [
            own[other]
            for other, shared in overlaps.items()
            if other in own and shared >= pair.cases * min(2 * own[other].cases / reports, 1)
        ]
        if related:
            yield replace(pair, related_to=min(related, key=urgency).event)
        else:
            own[column] = pair
            yield pair
