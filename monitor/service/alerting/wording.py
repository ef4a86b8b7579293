"""The figures and phrases that alerts, pages and commands share."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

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
    return "report" if design == "reports" else "case"


def risk_noun(design: str | None) -> str:
    return "reporting ratio" if design == "reports" else "relative risk"


def comparison(look: Data) -> str:
    """The cases, what they are compared with, and the relative risk."""
    if below := look.get("masked_below"):
        return f"The counts are masked, because one of them is under {below}."
    text = counted(look["cases"], case_noun(look.get("design")))
    if look["controls"] is not None:
        text += f" against {look['controls']:,} in the comparison window"
    elif look["expected"] is not None:
        text += f" against {figure(look['expected'])} expected"
    else:
        text += f" in {figure(look['information'])} patients"
    if look["rr"] is not None:
        text += f": {risk_noun(look.get('design'))} {figure(look['rr'])}"
    if look.get("margins_moved"):
        text += ". The expected count is out of date, since many reports have been recoded"
    return f"{text}."


def pair(data: Data) -> str:
    return f"{data['event']} after {data['product']}"


def certainty(signal: Data) -> str:
    """How sure a signal is."""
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
