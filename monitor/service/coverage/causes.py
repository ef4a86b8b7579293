"""What a search for blind spots is given, and what it finds."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

from sqlalchemy import Connection

from monitor.config import Config
from monitor.service.active import ActiveAnalyses
from monitor.service.runtime import Runtime
from monitor.store.coverage import BlindSpot
from monitor.store.feeds import FeedState
from monitor.store.troubles import Trouble

TITLES = {
    "no-feed": "Feed not in the config",
    "feed-failing": "Feed cannot be polled",
    "feed-stale": "Feed has gone quiet",
    "silent": "Feed has gone quiet",
    "rejected": "Latest data rejected",
    "waiting": "Feed is waiting",
    "untaken": "Files not read",
    "names": "Names match nothing",
    "stopped": "Data have stopped",
    "denominator": "Denominator missing",
    "unusable": "Reports cannot be used",
    "shortfall": "Far too few cases",
    "untested": "Excess not tested",
    "no-plugin": "Method not installed",
    "backlog": "Data not judged",
    "watch-failing": "Cannot be judged",
    "no-notifier": "Nobody to tell",
    "notifier-failing": "Notifiers fail",
    "unheard": "Alert not received",
}
"""Each kind of cause, as people are shown it."""

ARE_TROUBLES = ("feed-failing", "feed-stale", "watch-failing", "notifier-failing")
"""The kinds that are open troubles already, with notices of their own."""

AT_ONCE, NEVER = timedelta(), timedelta.max
SETTLING = timedelta(seconds=5)
"""The default grace, in which the next file or push of a delivery may put a cause right."""


class Cause(NamedTuple):
    """One reason why some watches could not warn anybody."""

    kind: str
    feed: str
    """The feed at fault, or "" where the cause is not in one feed."""
    reason: str
    watches: Collection[str]
    detail: str = ""
    """Tells this cause from others of the same kind and feed. It must not change meanwhile."""
    since: datetime | None = None
    """When the cause began, if that is known to be before its discovery."""
    grace: timedelta = SETTLING
    """How long the cause may last before people are told."""
    told: Collection[str] | None = ()
    """The notifiers that another notice has told already. None: send no notice at all."""

    @property
    def name(self) -> str:
        return f"{self.kind} {self.feed}".strip()


@dataclass(frozen=True)
class ServiceView:
    """The service as one search sees it."""

    runtime: Runtime
    config: Config
    connection: Connection
    now: datetime
    active: ActiveAnalyses
    feeds: dict[str, FeedState]
    troubles: list[Trouble]
    stored: dict[tuple[str, str, str], BlindSpot]
    """What the last survey found."""
    surveyed_at: datetime | None

    def on_feed(self, feed: str) -> list[str]:
        return [analysis.watch for analysis in self.active.on_feed(feed)]

    def open_troubles(self, kind: str) -> dict[str, Trouble]:
        """The open troubles of one type, by the name of their feed, watch or notifier."""
        return {one.subject.partition(":")[2]: one for one in self.troubles if one.type == kind}


def kind_of(cause: str) -> str:
    return cause.partition(" ")[0]
