"""A watch's page, and the decisions that reviewers make on it."""

from fastapi import HTTPException, Request, Response
from sqlalchemy import Connection

from monitor.config import Protocol
from monitor.errors import quoted
from monitor.reporting.watch_details import gather
from monitor.service.review import corrections, reviewing
from monitor.store import analyses
from monitor.store.analyses import StoredAnalysis
from monitor.web.access import Service
from monitor.web.pages.frame import (
    Form,
    MaybeNumber,
    Name,
    Number,
    Pager,
    Reviewer,
    go_to,
    link,
    render,
    router,
)

LOOKS_ON_A_PAGE = 30


def find_analysis(connection: Connection, watch: str, number: int | None) -> StoredAnalysis:
    """The numbered analysis of a watch, or else its latest."""
    for row in analyses.stored(connection, watch=watch)[::-1]:
        if number in (None, row.id):
            return row
    what = "watch" if number is None else f"analysis {number} of the watch"
    raise HTTPException(404, f"There is no {what} {quoted(watch)}.")


@router.get("/watch")
def show_watch(
    request: Request,
    runtime: Service,
    id: Name,
    analysis: MaybeNumber = None,
    method: Name = "",
    page: Number = 1,
) -> Response:
    with runtime.database.read() as connection:
        # A notice about a screen, or a list of watches, names its key in the config.
        if id in runtime.config.entries and not analyses.stored(connection, watch=id):
            return go_to(link("ranking", name=id))
        row = find_analysis(connection, id, analysis)
        if Protocol.from_json(row.protocol).scan:
            return go_to(link("scan", **request.query_params))
        details = gather(runtime.config, connection, row)
    shown, pager = details.methods.get(method, details.lead), Pager(page, LOOKS_ON_A_PAGE)
    values = {"details": details, "method": shown, "looks": pager.of(shown.looks[::-1])}
    return render(request, "watch.html", pager=pager, **values)


@router.post("/decide")
def decide(runtime: Service, visitor: Reviewer, form: Form) -> Response:
    number = form.number("signal")
    signal = reviewing.decide(runtime, number, form["status"], visitor.name or "", form["why"])
    pair = {key: signal[key] for key in ("product", "event") if "scan" in signal}
    return go_to(f"{link('watch', id=signal['watch'], **pair)}#signal-{number}")


@router.post("/restart")
def restart(runtime: Service, visitor: Reviewer, form: Form) -> Response:
    corrections.restart(runtime, form["watch"], visitor.name or "", form["why"])
    return go_to(link("watch", id=form["watch"]))
