"""The charts of a case series."""

from collections import Counter
from collections.abc import Mapping, Sequence
from math import ceil, inf

from monitor.charts import Band, Chart, categories, linear
from monitor.designs import Design
from monitor.records.periods import Period

MOST_BARS = 60


def onset_chart(days: Sequence[int | None], design: Design) -> Chart | None:
    """A histogram, or None if no case has both dates."""
    known = sorted(day for day in days if day is not None)
    if not known:
        return None
    risk, control = getattr(design, "risk_window", None), getattr(design, "control_window", None)
    # A few onsets years away, often mistyped, would squeeze all the others into one bar.
    outliers = len(known) // 20
    ends = [0, 7, known[outliers], known[-1 - outliers], *(risk or ()), *(control or ())]
    across = linear("Days from exposure to onset", ends, whole=True)
    first, last = round(across.low), round(across.high)
    width = ceil((last - first + 1) / MOST_BARS)
    shown = [day for day in known if first <= day <= last]
    heights = Counter(first + (day - first) // width * width for day in shown)
    bars = [(day - 0.42, day + width - 0.58, count) for day, count in sorted(heights.items())]

    notes = [f"Each bar covers {'one day' if width == 1 else f'{width} days'}."]
    if len(shown) < len(known):
        notes.append(f"Outside this range: {len(known) - len(shown):,}.")
    if len(known) < len(days):
        notes.append(f"With a date missing: {len(days) - len(known):,}.")
    sides = (risk[0] - 0.5, risk[1] + 0.5) if risk else ()
    return Chart(
        "Days to onset",
        " ".join(notes),
        across.widened(0.5),
        linear("Number of cases", heights.values(), whole=True),
        band=Band("Risk window", [(side, (0, inf)) for side in sides]),
        bars=bars,
    )


def receipts_chart(by_period: Mapping[Period, int]) -> Chart | None:
    """New cases on the calendar, so that a period with none leaves a gap."""
    if not by_period:
        return None
    first, last = min(by_period), max(by_period)
    width = ceil((last.ordinal - first.ordinal + 1) / MOST_BARS)
    starts = [Period(first.unit, n) for n in range(first.ordinal, last.ordinal + 1, width)]
    heights = Counter[int]()
    for period, cases in by_period.items():
        heights[(period.ordinal - first.ordinal) // width] += cases
    covers = f"one {first.unit}" if width == 1 else f"{width} {first.unit}s"
    return Chart(
        "New cases",
        f"Each bar covers {covers}, from the date under it.",
        categories("Date first received", [str(one.first_day) for one in starts], first=0),
        linear("Number of cases", heights.values(), whole=True),
        bars=[(place - 0.42, place + 0.42, cases) for place, cases in sorted(heights.items())],
    )
