"""Whether a series' rows or events have stopped, going by the rest of its feed."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import accumulate, groupby, pairwise
from statistics import median, median_low
from typing import NamedTuple

from scipy.special import bdtr

from monitor.stats.rhythm import longest_pause
from monitor.stats.tails import hypergeometric_at_most
from monitor.store.counts import Values, Version
from monitor.store.rhythms import Tick

# A feed may leave out its zeros. Then it takes so many events, seen and missing, to be sure.
FEWEST_ROWS, FEWEST_EVENTS, MISSING_EVENTS = 3, 10, 12
SUDDEN = 1e-6  # the chance that all events would fall in the earlier periods
LESSENED, BY_CHANCE = 2 / 3, 1e-3  # what is left of events that have moved, and the chance of it


class StreamRow(NamedTuple):
    ordinal: int
    batch: int
    """The first batch that gave this row."""
    events: float
    """Its cases and controls, or its doses or person-time."""
    amount: float | None
    """Its denominator, if it has one."""
    values: Values

    @property
    def closes(self) -> bool:
        """Whether it gives a denominator of zero, as a site does that has closed."""
        return self.amount == 0


class FeedPeriods:
    """A feed's latest periods, by which it is counted how far a series is behind."""

    def __init__(self, ticks: Sequence[Tick]) -> None:
        self.ticks = ticks
        self.ordinals = [tick.ordinal for tick in ticks]
        self.step = median([later - earlier for earlier, later in pairwise(self.ordinals)] or [1])
        self.sends_zeros = any(tick.fewest == 0 for tick in ticks)

    def behind(self, ordinal: int) -> float:
        """How many of the feed's periods come after this one."""
        earlier = max((self.ordinals[0] - ordinal) / self.step, 0)
        return len(self.ordinals) - max(bisect_right(self.ordinals, ordinal), 1) + earlier

    def lateness(self, rows: Sequence[StreamRow]) -> float:
        """How far behind these rows usually are just before more of them come."""
        found, last = [], None
        for batch, own in groupby(sorted(rows, key=lambda row: row.batch), lambda row: row.batch):
            if last is not None:
                found.append(sum(t.batch < batch and t.ordinal > last for t in self.ticks))
            last = max(last or 0, *(row.ordinal for row in own))
        return median_low(found) if found else 0

    def has_stopped(self, rows: Sequence[StreamRow], exposure: bool) -> bool:
        places = [self.behind(row.ordinal) for row in rows]
        gaps, missed = [earlier - later for earlier, later in pairwise(places)], places[-1]
        if missed <= max(longest_pause(gaps, doubting=False), self.lateness(rows) + 1):
            return False
        never_skipped = all(gap <= 1 for gap in gaps)
        if any(not row.events for row in rows):
            return True
        if self.sends_zeros and never_skipped and not exposure:
            return True
        events = events_in(rows)
        # Each row had to have one event to be sent at all.
        missing = (events - len(rows)) / (places[0] - missed + 1) * missed
        return len(rows) >= FEWEST_ROWS and events >= FEWEST_EVENTS and missing >= MISSING_EVENTS


def by_stratum(
    versions: Iterable[Version], exposure: bool
) -> dict[tuple[int, str], list[StreamRow]]:
    """The rows that stand, in order, for each series and stratum. They come as `history` gives."""
    found = defaultdict(list)
    for key, own in groupby(versions, lambda version: version.key):
        first, *later = own
        values = (later[-1] if later else first).values
        if values.cases is None:
            continue
        amounts = values.expected, values.person_time, values.patients, values.doses
        amount = max((one for one in amounts if one is not None), default=None)
        events = (amount or 0) if exposure else values.cases + (values.controls or 0)
        row = StreamRow(key.ordinal, first.batch, events, amount, values)
        found[key.series, key.stratum].append(row)
    return found


def zeros_since(rows: Sequence[StreamRow]) -> int | None:
    """The period from which rows have had no event, if that is too sudden to be chance."""
    last = max((row.ordinal for row in rows if row.events), default=None)
    periods = sorted({row.ordinal for row in rows})
    if last is None or len(periods) - (before := bisect_right(periods, last)) < FEWEST_ROWS:
        return None
    events, latest = (sum(r.events for r in rows if r.ordinal >= n) for n in (periods[0], last))
    amounts = [amount for amount in _each(rows, periods, "amount") if amount]
    if latest < events / before / 4 or (amounts and amounts[-1] < max(amounts) / 2):
        return None  # they have tapered off
    return None if (before / len(periods)) ** events > SUDDEN else periods[before]


def periods_without_events(rows: Sequence[StreamRow]) -> list[int]:
    last = max((row.ordinal for row in rows if row.events), default=None)
    return sorted({row.ordinal for row in rows if last is None or row.ordinal > last})


def last_zeros(rows: Sequence[StreamRow]) -> list[int]:
    """The periods since a stratum's last event, if they are several and its denominator goes on."""
    zeros = periods_without_events(rows)
    is_open = not has_fallen_off(sorted(rows, key=lambda row: row.ordinal))
    return zeros if len(zeros) >= FEWEST_ROWS and is_open else []


def chance_of_zeros(
    ours: Sequence[StreamRow], others: Sequence[StreamRow], zeros: Sequence[int]
) -> float:
    """The chance that a stratum has no event in these periods, given its earlier share."""
    periods = {row.ordinal for row in ours}
    meanwhile = events_in(row for row in others if row.ordinal in zeros)
    events = events_in(ours) + events_in(row for row in others if row.ordinal in periods)
    return hypergeometric_at_most(0, events, events_in(ours), meanwhile)


def has_fallen_off(rows: Sequence[StreamRow]) -> bool:
    """Whether the last denominator is under a quarter of those before it."""
    amounts = [row.amount for row in rows if row.amount is not None]
    return bool(amounts) and amounts[-1] <= sum(amounts) / len(amounts) / 4


def moved_since(
    ours: Sequence[StreamRow], theirs: Sequence[StreamRow], unlikely: float
) -> int | None:
    """The period from which another name has gained much of what ours has lost.

    The chance of such a change in the two names' shares must be under `unlikely`.
    """
    periods = sorted({row.ordinal for row in (*ours, *theirs)})
    own, other = (_running(_each(rows, periods, "events")) for rows in (ours, theirs))
    amounts = _each(ours, periods, "amount")
    sizes = _running(amounts if all(amounts) else [1.0] * len(periods))
    found = []
    for before in range(1, len(periods)):
        earlier = sizes[before] / sizes[-1]
        due, left = own[before] * (1 / earlier - 1), own[-1] - own[before]
        later = other[-1] - other[before]
        gained = later - other[before] * (1 / earlier - 1)
        if due >= FEWEST_EVENTS and left < LESSENED * due and gained >= (due - left) / 2:
            chance = hypergeometric_at_most(left, own[-1] + other[-1], own[-1], left + later)
            if chance < unlikely and bdtr(int(left), int(own[-1]), 1 - earlier) < BY_CHANCE:
                found.append((chance, periods[before]))
    return min(found)[1] if found else None


def events_in(rows: Iterable[StreamRow]) -> float:
    return sum(row.events for row in rows)


def _each(rows: Iterable[StreamRow], periods: Sequence[int], field: str) -> list[float]:
    """The sum of a field in each of these periods."""
    sums = dict.fromkeys(periods, 0.0)
    for row in rows:
        sums[row.ordinal] += getattr(row, field) or 0
    return list(sums.values())


def _running(values: Iterable[float]) -> list[float]:
    """The sum before each value, and last of all their total."""
    return list(accumulate(values, initial=0.0))
