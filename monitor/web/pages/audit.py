"""The audit trail, the newest entry first."""

import json
from typing import Any, Literal

from fastapi import Request, Response

from monitor.config import Protocol
from monitor.service.review import reviewing
from monitor.store import analyses, audit
from monitor.web.access import Service
from monitor.web.pages.frame import MaybeNumber, Name, render, router
from monitor.wording import spaced

PAGE = 40
LONGEST_DETAILS = 6000

Show = Literal["", "people", "alerts", "data"]

_ACTIONS = {"alerts": ("alert.created", "delivery.attempted"), "data": ("batch.stored",)}
_SENTENCES = {
    reviewing.ACTION: "Signal {signal} {status}",
    "alert.created": "Alert “{type}” made",
    "delivery.attempted": "Alert “{type}” to {notifier}: {status}",
    "batch.stored": "Batch {batch} stored: {name}",
    "family.decided": "Family judged up to batch {through_batch}. Signals so far: {discoveries}",
    "looks.made": "Looks made: {looks}",
    "analysis.started": "Analysis {analysis} started, as version {version}",
    "analysis.retired": "Analysis {analysis} retired",
    "analysis.resumed": "Analysis {analysis} resumed",
}


@router.get("/audit")
def show_trail(
    request: Request,
    runtime: Service,
    watch: Name = "",
    show: Show = "",
    before: MaybeNumber = None,
) -> Response:
    with runtime.database.read() as connection:
        subjects = None
        if watch:
            rows = analyses.stored(connection, watch=watch)
            feeds = {feed for row in rows for feed in Protocol.from_json(row.protocol).feeds}
            subjects = [f"watch:{watch}", *(f"feed:{feed}" for feed in feeds)]
        actions = _ACTIONS.get(show)
        entries = audit.latest(connection, PAGE + 1, subjects, actions, before, show == "people")
        head = audit.read_head(connection)
    return render(
        request,
        "audit.html",
        entries=[_shown(entry) for entry in entries[:PAGE]],
        more=len(entries) > PAGE,
        head=head,
        watch=watch,
        show=show,
        before=before,
    )


def _shown(entry: audit.AuditEntry) -> dict[str, Any]:
    """An entry in words. One of a kind that has no sentence is named by its action."""
    shown = entry.as_json()
    data = shown["data"]
    try:
        what = _SENTENCES[entry.action].format_map(data | {"type": spaced(data.get("type", ""))})
    except KeyError:
        what = spaced(entry.action)
    details = json.dumps(data, indent=2, ensure_ascii=False)
    if len(details) > LONGEST_DETAILS:
        details = f"{details[:LONGEST_DETAILS]}\n… `aemonitor audit --json` prints the rest."
    return shown | {"what": what, "why": data.get("why") or data.get("error"), "details": details}
