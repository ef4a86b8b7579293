"""The figures and phrases that alerts, pages and commands share."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any, NamedTuple

from monitor.designs import DESIGNS, Design

Data = Mapping[str, Any]

STANDINGS = {"watching": "Watching", "signal": "Signalled", "no-data": "No data", "ended": "Ended"}


def percent(probability: float) -> str:
    """Two significant figures, so that a small probability never reads as zero.

    >>> percent(0.045774), percent(0.000585), percent(0.6237), percent(1)
    ('4.6%', '0.059%', '62%', '100%')
    """
    return f"{float(f'{100 * probability:.2g}'):.12f}".rstrip("0").rstrip(".") + "%"


def figure(value: float) -> str:
    """About three significant figures.

    >>> figure(1.4773), figure(0.978914), figure(1234.5), figure(130)
    ('1.48', '0.979', '1,234', '130')
    """
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def sentence(text: str) -> str:
    """With a capital first letter, and the others left as they are."""
    return text[:1].upper() + text[1:]


def spaced(name: str) -> str:
    """A status, a type of alert or an action, as words.

    >>> spaced("not-validated"), spaced("feed.stale")
    ('Not validated', 'Feed stale')
    """
    return sentence(name.replace("-", " ").replace(".", " "))


def moment(time: datetime | str) -> str:
    """A time in UTC, to the minute.

    >>> moment("2009-11-07T06:30:59+00:00")
    '2009-11-07 06:30 UTC'
    """
    return f"{datetime.fromisoformat(str(time)):%Y-%m-%d %H:%M} UTC"


def case_noun(design: str | None) -> str:
    return DESIGNS.get(design or "", Design).case_noun


class Estimate(NamedTuple):
    """The figure that a look leads with."""

    noun: str
    field: str

    @property
    def interval(self) -> str:
        return f"{self.field}_interval"

    def text(self, look: Data) -> str | None:
        if look.get(self.field) is not None:
            return f"{self.noun} {figure(look[self.field])}"
        if self.field == "odds_ratio" and "eb05" in look:
            return f"{self.noun} unbounded"
        if self.field == "odds_ratio" and (ends := look.get(self.interval)):
            return f"{self.noun} unbounded, and at least {figure(ends[0])} by its 95% interval"
        return None


def estimate_of(design: str | None, look: Data) -> Estimate:
    """The first of the design's estimates that the look has."""
    estimates = DESIGNS.get(design or "", Design).estimates
    field = next((field for field in estimates if field in look), "rr")
    return Estimate(estimates[field], field)


def counts(look: Data) -> str:
    """The cases, and what they are compared with."""
    text = counted(look["cases"], case_noun(look.get("design")))
    if look["controls"] is not None:
        return f"{text} against {look['controls']:,} in the comparison window"
    if look["expected"] is not None:
        return f"{text} against {figure(look['expected'])} expected"
    return f"{text} in {figure(look['information'])} patients"


def comparison(look: Data) -> str:
    """The cases, what they are compared with, and the estimate."""
    if below := look.get("masked_below"):
        return f"The counts are masked, because one of them is under {below}."
    estimate = estimate_of(look.get("design"), look).text(look)
    overall = f"{counts(look)}: {estimate}." if estimate else f"{counts(look)}."
    return f"{stretch(look)} In all, {overall}" if look.get("since") else overall


def since_then(signal: Data, latest: Data | None) -> str | None:
    """How a signal's counts stand today, if its watch has had a look since."""
    if not latest or latest["look"] <= signal["look"] or latest.get("masked_below"):
        return None
    latest = {**latest, "design": signal["design"], "since": None}
    return f"Today, with data up to period {latest['period']}: {comparison(latest)}"


def stretch(look: Data) -> str:
    """The periods that a CUSUM's statistic rests on."""
    first, last = look["since"], look.get("until") or look["period"]
    periods = f"In period {first}" if first == last else f"From period {first} to {last}"
    cases = counted(look["cases_since"], case_noun(look.get("design")))
    return f"{periods}, {cases} against {figure(look['expected_since'])} expected."


def untested_crossing(look: Data) -> str | None:
    """For a look of a method that has not signalled, though a replay would have."""
    if not look.get("crossed_at") or look["decision"] == "signal":
        return None
    return (
        f"On the data as they are now known, the method {look['method']} would have signalled in "
        f"period {look['crossed_at']}. Only the latest totals are tested after a revision, so no "
        "signal was raised. To raise it, restart the watch."
    )


def pair(data: Data) -> str:
    return f"{data['event']} after {data['product']}"


def certainty(signal: Data) -> str:
    """How sure a signal is."""
    if scan := signal.get("scan"):
        chance = percent(signal["false_alarm"])
        own = f"With no excess, this pair had at most a {chance} chance of so much evidence."
        return f"{own} {scan_certainty(scan['alpha'])}"
    bound = "at most " if signal.get("false_alarm_is_bound") else ""
    sentences = [
        f"With no excess risk, this rule had {bound}a {percent(signal['false_alarm'])} chance of a "
        "false alarm by now.",
        *([_level_passed(signal["family"])] if signal.get("family") else []),
        "A signal calls for review; it does not show cause.",
    ]
    return " ".join(sentences)


def _level_passed(family: Data) -> str:
    passed, alpha = f"It passed the level {family['level']:.3g}", f"{100 * family['alpha']:g}%"
    if family["type"] == "family-wise":
        return (
            f"{passed}, its share of the family {family['name']}, which holds the chance of any "
            f"false alarm among all its watches to {alpha}."
        )
    return (
        f"{passed} in the family {family['name']}, which then had "
        f"{counted(family['discoveries'], 'signal')}. On average, at most {alpha} of that "
        "family's signals are false."
    )


def scan_certainty(alpha: float) -> str:
    return (
        f"On average at most {100 * alpha:g}% of a scan's signals are due to chance. A signal "
        "shows that a pair is reported unusually often; it does not show cause."
    )


def scan_scope(scope: Data) -> str:
    if not scope["reports"]:
        return "No report is left to scan."
    return (
        f"{counted(scope['reports'], 'report')} from {scope['first_period']} to "
        f"{scope['last_period']}: {counted(scope['products'], 'product')} by "
        f"{counted(scope['events'], 'event')}."
    )


def scan_result(scope: Data) -> str:
    found = counted(scope["signals"], "signal")
    if scope["explained"]:
        found += f", of which {scope['explained']:,} may be due to another product"
    return f"{found}. On the way to one: {scope['approaching']:,}."


def scan_remarks(pair: Data, related: int = 0) -> list[str]:
    said = {
        "new": pair["new"],
        "important": pair["important"],
        "known": pair["known"],
        f"explained by {pair['explained_by']}": pair["explained_by"],
        f"{related:,} related": related,
    }
    return [text for text, holds in said.items() if holds]
