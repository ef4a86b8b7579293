"""Doubts: what looks wrong about a watch's data."""

from typing import Literal, NamedTuple

from monitor.records.cases.blocks import Array

Blindness = Literal["names", "stopped", "unusable", "denominator", "shortfall", "untested"]


class Doubt(NamedTuple):
    """Something that looks wrong. It is stored as a tuple, and lasts while each step gives it."""

    text: str
    notice: bool = True
    """Whether to send it as `data.suspect` when it begins."""
    caveat: bool = True
    """Whether it could account for a signal."""
    blinds: Blindness | None = None
    """If it is a blind spot: how it could keep a real excess from being seen."""


Doubts = dict[str, Doubt]
"""Each under a name that stays the same for as long as it is the same doubt."""


def blind_spot(kind: Blindness, text: str) -> Doubt:
    """A doubt that only `watch.blind` tells of."""
    return Doubt(text, notice=False, caveat=False, blinds=kind)


def about_undated(dated: Array, fewest: int, text: str) -> Doubts:
    """If 5% of some cases lack a date. It is sent from `fewest`, and rounded to give no count."""
    undated = int((~dated).sum())
    if not undated or undated < 0.05 * len(dated):
        return {}
    percent = max(round(20 * undated / len(dated)), 1) * 5
    return {"undated": Doubt(f"About {percent}% {text}", notice=undated >= fewest)}
