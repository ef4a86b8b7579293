"""A scan's pages: its ranking, its grid, a product, and a pair."""

from collections.abc import Callable
from itertools import islice
from typing import Annotated, Any, Literal

from fastapi import HTTPException, Query, Request, Response
from sqlalchemy import Connection

from monitor.errors import quoted
from monitor.records.names import name_key
from monitor.reporting import exports
from monitor.service.active import Analysis
from monitor.service.coverage import answer
from monitor.service.review import reviewing
from monitor.service.scans import ranking
from monitor.service.scans.ranking import Pair
from monitor.service.scans.scanner import settings_of
from monitor.store import analyses, signals
from monitor.web.access import Service
from monitor.web.pages.downloads import spreadsheet
from monitor.web.pages.frame import (
    Form,
    MaybeNumber,
    Name,
    Number,
    Pager,
    Reviewer,
    Words,
    go_to,
    link,
    render,
    router,
)
from monitor.web.pages.watch import find_analysis

PAIRS_ON_A_PAGE = 50
GRID_PRODUCTS, GRID_EVENTS = 16, 40

KINDS: dict[str, tuple[str, Callable[[Pair], object]]] = {
    "": ("Signals", lambda pair: pair["signal_period"]),
    "new": ("New in the last period", lambda pair: pair["new"]),
    "unexplained": (
        "Neither known nor explained",
        lambda pair: pair["signal_period"] and not (pair["known"] or pair["explained_by"]),
    ),
    "waiting": ("Not acknowledged", lambda pair: pair["review"] == signals.NEW),
    "approaching": ("On the way", lambda pair: not pair["signal_period"]),
}


@router.get("/scan")
def show_scan(
    request: Request,
    runtime: Service,
    id: Name,
    analysis: MaybeNumber = None,
    product: Name = "",
    event: Name = "",
    show: Annotated[str, Query(pattern=f"^({'|'.join(KINDS)})$")] = "",
    q: Words = "",
    view: Literal["", "grid"] = "",
    page: Number = 1,
    format: exports.Form | None = None,
) -> Response:
    with runtime.database.read() as connection:
        found = Analysis.from_stored(find_analysis(connection, id, analysis))
        if not found.protocol.scan:
            raise HTTPException(404, f"There is no scan {quoted(id)}.")
        scope, pairs = ranking.ranking(runtime, connection, found)
        values: dict[str, Any] = {
            "analysis": found,
            "scope": scope,
            "settings": settings_of(found.protocol),
        }
        if product and event:
            own = ranking.of_pair(runtime, connection, found, product, event)
            values |= _about_pair(connection, own, pairs)
            values["yaml"] = (
                scope and scope["last_period"] and ranking.as_watch(own, scope["last_period"])
            )
            return render(request, "scan_pair.html", **values)
        values |= answer.of_watches(connection, [id])[id]
        values["position"] = analyses.positions(connection, [found.id])[found.id]
    waiting = [pair["signal"] for pair in pairs if pair["review"] == signals.NEW]
    pairs = [pair for pair in pairs if product in ("", pair["product"]) and _mentions(pair, q)]
    kinds = [
        (key, f"{name} ({sum(1 for _ in filter(test, pairs)):,})")
        for key, (name, test) in KINDS.items()
    ]
    chosen, pager = list(filter(KINDS[show][1], pairs)), Pager(page, PAIRS_ON_A_PAGE)
    if format:
        return spreadsheet(
            "scan", format, lambda file: exports.write_rows(chosen, "scan", (), format, file)
        )
    grid = _grid(chosen) if view else None
    chosen = _in_groups(chosen, folded=not (product or q or show))
    values |= {"pairs": pager.of(chosen), "total": len(chosen), "pager": pager, "grid": grid}
    values |= {"product": product, "show": show, "q": q, "kinds": kinds, "waiting": waiting}
    return render(request, "scan_ranking.html", **values)


def _mentions(pair: Pair, words: str) -> bool:
    return all(
        word in name_key(f"{pair['product']} {pair['event']}")
        for word in map(name_key, words.split())
    )


def _in_groups(pairs: list[Pair], folded: bool) -> list[Pair]:
    """Each signal straight after the one that it goes with, or `folded` into that."""
    places = {(pair["product"], pair["event"]): place for place, pair in enumerate(pairs)}
    leads = [places.get((pair["product"], pair["related_to"]), n) for n, pair in enumerate(pairs)]
    order = sorted(range(len(pairs)), key=lambda n: (leads[n], n != leads[n]))
    return [pairs[n] for n in order if leads[n] == n or not folded]


def _grid(pairs: list[Pair]) -> dict[str, Any]:
    """The products and the events of the highest pairs."""
    products = list(islice(dict.fromkeys(pair["product"] for pair in pairs), GRID_PRODUCTS))
    cells = {
        (pair["product"], pair["event"]): pair for pair in pairs if pair["product"] in products
    }
    events = list(islice(dict.fromkeys(event for _, event in cells), GRID_EVENTS))
    products = [one for one in products if any((one, event) in cells for event in events)]
    return {"products": products, "events": events, "cells": cells}


def _about_pair(connection: Connection, pair: Analysis, pairs: list[Pair]) -> dict[str, Any]:
    ours = [one for one in pairs if one["product"] == pair.product]
    now = next((one for one in ours if one["event"] == pair.event), None)
    raised = signals.about_pair(
        connection, pair.watch, pair.product, pair.event, now["pair"] if now else None
    )
    lead = now and (now["related_to"] or now["event"])
    return {
        "analysis": pair,
        "now": now,
        "signals": reviewing.with_decisions(connection, raised[::-1]),
        "related": [
            one
            for one in ours
            if one is not now and lead and lead in (one["event"], one["related_to"])
        ],
        "others": [one for one in pairs if one["event"] == pair.event and one is not now],
    }


@router.post("/acknowledge-all")
def acknowledge_all(runtime: Service, visitor: Reviewer, form: Form) -> Response:
    reviewing.acknowledge_all(
        runtime, form["watch"], form.number("through"), visitor.name or "", form["why"]
    )
    return go_to(link("scan", id=form["watch"]))
