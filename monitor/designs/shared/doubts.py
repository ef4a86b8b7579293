"""Doubts: what looks wrong about a watch's data."""

from typing import Literal, NamedTuple

Blindness = Literal["names", "stopped", "unusable", "denominator", "shortfall", "untested"]


class Doubt(NamedTuple):
    """Something about the data that stays true from step to step."""

    text: str
    notice: bool = True
    """Whether to send it as `data.suspect` when it begins."""
    caveat: bool = True
    """Whether it could account for a signal."""
    blinds: Blindness | None = None
    """How it could keep a real excess from being seen."""


def blind_spot(kind: Blindness, text: str) -> Doubt:
    """A doubt that only `watch.blind` tells of."""
    return Doubt(text, notice=False, caveat=False, blinds=kind)
