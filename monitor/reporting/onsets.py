"""The chart of days from exposure to onset."""

from collections import Counter
from collections.abc import Sequence
from math import ceil, inf

from monitor.charts import Band, Chart, linear
from monitor.designs import Design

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
