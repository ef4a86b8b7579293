"""Doubts: what looks wrong about a watch's data."""

from typing import Literal, NamedTuple

from monitor.records.arrays import Array

Blindness = Literal["names", "stopped", "unusable", "denominator", "shortfall", "untested"]


class Doubt(NamedTuple):
    """Something that looks wrong. It is stored as a tuple, and lasts while each step gives it."""

    text: str
    notice: bool = True
    """Whether to send the doubt as `data.suspect` when it begins."""
    caveat: bool = True
    """Whether the fault could account for a signal."""
    blinds: Blindness | None = None
    """How the fault could hide a real excess. None if it is no blind spot."""


Doubts = dict[str, Doubt]
"""A watch's doubts, each under a name that stays the same for as long as the doubt lasts."""


def blind_spot(kind: Blindness, text: str) -> Doubt:
    """A doubt that only `watch.blind` tells of."""
    return Doubt(text, notice=False, caveat=False, blinds=kind)


def about_undated(dated: Array, fewest: int, text: str) -> Doubts:
    """A doubt if 5% or more of the cases lack a date. It is sent once `fewest` of them do."""
    undated = int((~dated).sum())
    if not undated or undated < 0.05 * len(dated):
        return {}
    percent = max(round(20 * undated / len(dated)), 1) * 5
    return {"undated": Doubt(f"About {percent}% {text}", notice=undated >= fewest)}
