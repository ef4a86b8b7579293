"""The report: one HTML file that needs nothing else, and prints."""

import base64
import hashlib
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection

from monitor.reporting.rendering import STYLE, environment
from monitor.reporting.watch_details import WatchDetails, gather
from monitor.service.active import Analysis
from monitor.service.runtime import Runtime
from monitor.service.scans.ranking import ranking
from monitor.service.scans.scanner import settings_of
from monitor.store import audit, batches, outbox, overview
from monitor.store.analyses import StoredAnalysis

IN_FULL = 25
BATCHES_LISTED = PAIRS_LISTED = 200

_STYLE_HASH = base64.b64encode(hashlib.sha256(STYLE.encode()).digest()).decode()
POLICY = f"default-src 'none'; style-src 'sha256-{_STYLE_HASH}'; img-src data:; base-uri 'none'"

_TEMPLATES = environment()


def report(runtime: Runtime, rows: Sequence[StoredAnalysis], in_full: int = IN_FULL) -> str:
    """Every analysis gets a line. The first `in_full`, signals first, get a section too."""
    with runtime.database.read() as connection:
        head = audit.read_head(connection)
        of_scans = [one for one in map(Analysis.from_stored, rows) if one.protocol.scan]
        scans = [
            (one, settings_of(one.protocol), *ranking(runtime, connection, one)) for one in of_scans
        ]
        listed = overview.of_analyses(
            connection, list({row.id for row in rows} - {one.id for one in of_scans})
        )
        listed.sort(key=lambda row: (row["standing"] != "signal", -row["closeness"]))
        listed = overview.with_last_looks(connection, listed)
        by_id = {row.id: row for row in rows}
        in_detail = [
            gather(runtime.config, connection, by_id[row["analysis"]]) for row in listed[:in_full]
        ]
        protocols = [one.protocol for one in in_detail] + [one.protocol for one in of_scans]
        feeds = sorted({feed for protocol in protocols for feed in protocol.feeds})
        sections = [(details, _told(connection, details)) for details in in_detail]
        sources = _sources(runtime, connection, feeds)
    return _TEMPLATES.get_template("report.html").render(
        listed=listed,
        sections=sections,
        scans=scans,
        PAIRS_LISTED=PAIRS_LISTED,
        sources=sources,
        head=head,
        now=runtime.now(),
        style=STYLE,
        policy=POLICY,
    )


def _told(connection: Connection, details: WatchDetails) -> list[outbox.Delivery]:
    about = outbox.listed(connection, subject=[f"watch:{details.analysis.watch}"])
    return [delivery for delivery in about[::-1] if delivery.type != "signal.reminder"]


def _sources(runtime: Runtime, connection: Connection, feeds: list[str]) -> list[dict[str, Any]]:
    totals, configured = batches.totals_by_feed(connection), runtime.config.feeds
    return [
        {
            "feed": feed,
            "type": configured[feed].settings.type if feed in configured else "removed",
            "totals": totals.get(feed),
            "batches": batches.page(connection, feed, BATCHES_LISTED)[0],
        }
        for feed in feeds
    ]
