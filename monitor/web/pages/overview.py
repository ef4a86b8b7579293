"""The overview, and the lists behind it: signals, blind spots, troubles and families."""

from datetime import timedelta
from typing import Literal

from fastapi import HTTPException, Request, Response

from monitor.config import Config
from monitor.errors import quoted
from monitor.service.coverage import answer
from monitor.service.queries import family_status
from monitor.service.review import reviewing
from monitor.store import coverage, feeds, overview, signals
from monitor.store.overview import Selection
from monitor.web.access import Service
from monitor.web.pages.frame import Name, Number, Pager, Words, render, router
from monitor.wording import spaced

PAGE = 20
OPEN_SIGNALS = 10
TROUBLES = 5
LATELY = timedelta(days=30)  # or a rejected file that was removed would be listed for ever

Filter = Literal["", "watching", "signal", "no-data", "ended", "retired"]
RANKED = 50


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
            "rejected": feeds.rejection_counts(connection, runtime.now() - LATELY),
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
            "rejected": feeds.rejection_counts(connection, runtime.now() - LATELY),
            "undelivered": overview.undelivered(connection, PAGE, pager.offset),
        }
    return render(request, "troubles.html", pager=pager, **values)


def has_families(config: Config) -> bool:
    entries = config.entries.values()
    return bool(config.families or config.screens) or any(
        entry.settings.negative_controls for entry in entries
    )


@router.get("/families")
def show_families(request: Request, runtime: Service) -> Response:
    with runtime.database.read() as connection:
        report = family_status.report(runtime, connection)
    return render(request, "families.html", **report)


@router.get("/ranking")
def show_ranking(request: Request, runtime: Service, name: Name, page: Number = 1) -> Response:
    pager = Pager(page, RANKED)
    with runtime.database.read() as connection:
        watches, total = overview.ranking(connection, name, RANKED, pager.offset)
    if not total and name not in runtime.config.entries:
        raise HTTPException(404, f"The config has no watch {quoted(name)}.")
    return render(request, "ranking.html", name=name, watches=watches, total=total, pager=pager)
