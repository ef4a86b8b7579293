"""The data of the scheduled summary: how all the watches stand."""

from datetime import datetime
from typing import Any

from sqlalchemy import Connection

from monitor.config import Config
from monitor.service.alerting.notices import watch_url
from monitor.service.coverage import answer
from monitor.service.review.reviewing import OPEN
from monitor.store import overview, signals

LISTED = 50
"""The most signals, watches and troubles that are listed, of each. The rest are counted."""

_FIGURES = ("design", "look", "period", "cases", "controls", "expected", "information", "rr")
_OF_REPORTS = ("odds_ratio", "odds_ratio_interval", "two_by_two")  # masking needs the cells


def summary(config: Config, now: datetime, connection: Connection) -> dict[str, Any]:
    counts = overview.standing_counts(connection)
    watches = overview.watches(connection, counts, LISTED)
    open_ones, open_count = signals.by_urgency(connection, OPEN, LISTED)
    troubles, trouble_count = overview.troubles(connection, LISTED)
    covered = answer.in_all(connection, now)
    return {
        "standings": counts,
        "coverage": {key: covered[key] for key in ("covered", "guarded", "blind", "text")},
        "open_signals": open_count,
        "open_troubles": trouble_count,
        "undelivered": overview.failing_deliveries(connection),
        "signals": open_ones,
        "watches": [
            {key: watch[key] for key in ("watch", "product", "event", "standing")}
            | {key: (watch["latest"] or {}).get(key) for key in _FIGURES}
            | {key: value for key, value in (watch["latest"] or {}).items() if key in _OF_REPORTS}
            | {"url": watch_url(config, watch["watch"])}
            for watch in watches
        ],
        # A trouble's reason may quote counts, which masking could not find in a sentence.
        "troubles": [{"type": trouble.type, "subject": trouble.subject} for trouble in troubles],
        "url": f"{config.settings.http.url}/",
    }
