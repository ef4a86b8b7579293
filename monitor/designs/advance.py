"""One step of a design through the ledger."""

from dataclasses import dataclass, field
from datetime import date
from typing import Any

from monitor.designs.totals import Totals


@dataclass(frozen=True, slots=True)
class Moment:
    """A batch of the ledger, which is the only clock that an analysis knows."""

    batch: int
    today: date
    """The day (UTC) on which the batch was stored."""
    since: int | None
    """The last batch that the watch took in. None means that it starts here, from everything
    that the ledger holds as of this batch."""
    catching_up: bool = False
    """Batches after `since` could not be judged, so what they changed is part of this step."""


@dataclass(frozen=True, slots=True)
class Advance:
    """What one moment means for a watch."""

    state: dict[str, Any]
    """Plain JSON data for the next step."""
    totals: list[Totals] = field(default_factory=list)
    """One for each look to make, in order."""
    revised: bool = False
    """The first of `totals` takes in a change to periods already judged."""
    wake: date | None = None
    """The first day on which time alone could make a look."""
    waiting: str | None = None
    """Why data that have arrived are not judged yet."""
    suspect: list[str] = field(default_factory=list)
    """Sentences about data that look wrong, each sent as `data.suspect`."""
