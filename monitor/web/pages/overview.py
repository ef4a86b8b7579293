"""The overview, and the full lists of signals, blind spots and troubles behind it."""

from typing import Literal

from fastapi import Request, Response

from monitor.service.coverage import answer
from monitor.service.review import reviewing
from monitor.store import coverage, overview, signals
from monitor.store.overview import Selection
from monitor.web.access import Service
from monitor.web.pages.families import has_families
from monitor.web.pages.frame import Number, Pager, Words, page_router, render
from monitor.wording import spaced

router = page_router()

PAGE = 20
OPEN_SIGNALS = 10
TROUBLES = 5

Filter = Literal["", "watching", "signal", "no-data", "ended", "retired"]


@router.get("/")
def show_overview(
    request: Request, runtime: Service, q: Words = "", standing: Filter = "", page: Number = 1
) -> Response:
    pager, selection = Pager(page, PAGE), Selection(q.strip(), retired=standing == "retired")
    with runtime.database.read() as connection:
        every = overview.standing_counts(connection)
        counts = every
        if selection != overview.EVERY:
            counts = overview.standing_counts(connection, selection)
        if standing in counts:
            counts = {standing: counts[standing]}
        open_ones, open_count = signals.by_urgency(connection, reviewing.OPEN, OPEN_SIGNALS)
        watches = overview.watches(connection, counts, PAGE, pager.offset, selection)
        covered = answer.of_watches(connection, [watch["watch"] for watch in watches])
        values = {
            "coverage": answer.in_all(connection, runtime.now()),
            "watches": [watch | covered[watch["watch"]] for watch in watches],
            "troubles": overview.troubles(connection, TROUBLES),
            "rejected": overview.rejected_batches(connection, runtime.now()),
            "undelivered": overview.undelivered(connection, TROUBLES),
        }
    return render(
        request,
        "overview.html",
        has_families=has_families(runtime.config),
        every=every,
        total=sum(counts.values()),
        signals=open_ones,
        open_count=open_count,
        pager=pager,
        q=q,
        chosen=standing,
        **values,
    )


@router.get("/signals")
def list_signals(
    request: Request, runtime: Service, q: Words = "", status: Words = "", page: Number = 1
) -> Response:
    pager = Pager(page, PAGE)
    statuses = {"": reviewing.STATUSES, "open": reviewing.OPEN}.get(status, (status,))
    with runtime.database.read() as connection:
        found, total = signals.by_urgency(connection, statuses, PAGE, pager.offset, q)
    choices = [(one, spaced(one)) for one in reviewing.STATUSES]
    choices = [("", "Any status"), ("open", "Not closed"), *choices]
    values = {"signals": found, "total": total, "q": q, "chosen": status, "choices": choices}
    return render(request, "signals.html", pager=pager, **values)


@router.get("/coverage")
def list_blind_spots(request: Request, runtime: Service, page: Number = 1) -> Response:
    pager = Pager(page, PAGE)
    with runtime.database.read() as connection:
        names, total = coverage.blind_watches(connection, PAGE, pager.offset)
        values = {
            "coverage": answer.in_all(connection, runtime.now()),
            "watches": answer.of_watches(connection, names),
        }
    return render(request, "coverage.html", pager=pager, total=total, **values)


@router.get("/troubles")
def list_troubles(request: Request, runtime: Service, page: Number = 1) -> Response:
    pager = Pager(page, PAGE)
    with runtime.database.read() as connection:
        values = {
            "troubles": overview.troubles(connection, PAGE, pager.offset),
            "rejected": overview.rejected_batches(connection, runtime.now()),
            "undelivered": overview.undelivered(connection, PAGE, pager.offset),
        }
    return render(request, "troubles.html", pager=pager, **values)
