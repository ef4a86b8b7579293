"""One look, the rows or the cases behind it, and ruling a case out."""

from typing import Any

from fastapi import HTTPException, Request, Response
from sqlalchemy import Connection

from monitor.records.dates import parse_period
from monitor.reporting.onsets import onset_chart
from monitor.service.active import Analysis
from monitor.service.alerting.look_charts import with_family_signals
from monitor.service.review import case_review
from monitor.service.review.reviewing import checked_reason
from monitor.service.runtime import Runtime
from monitor.store import analyses, batches, counts, signals
from monitor.store.counts import Values
from monitor.store.looks import LookJson, through
from monitor.web.access import Service
from monitor.web.pages.frame import Form, Number, Pager, Reviewer, go_to, link, render, router

ROWS_ON_A_PAGE = 50


@router.get("/look")
def show_look(
    request: Request, runtime: Service, analysis: Number, look: Number, page: Number = 1
) -> Response:
    with runtime.database.read() as connection:
        found = _analysis(connection, analysis)
        looks = _looks(connection, analysis, look)
        if found.protocol.records == "cases":
            template, values = "look_cases.html", _cases(runtime, connection, found, look)
        else:
            template, values = "look_rows.html", _rows(runtime, connection, found, looks[0])
        last = analyses.positions(connection, [analysis])[analysis].looks
        batch = batches.numbered(connection, [looks[0]["batch"]]).get(looks[0]["batch"])
    pager, rows = Pager(page, ROWS_ON_A_PAGE), values.pop("rows")
    return render(
        request,
        template,
        analysis=found,
        protocol=found.protocol,
        looks=looks,
        last=last,
        batch=batch,
        rows=pager.of(rows),
        total=len(rows),
        pager=pager,
        **values,
    )


@router.post("/rule-out")
def rule_out(runtime: Service, visitor: Reviewer, form: Form) -> Response:
    back = link("look", **{key: form.number(key) for key in ("analysis", "look", "page")})
    with runtime.database.read() as connection:
        event = _analysis(connection, form.number("analysis")).protocol.event
    who, why, undo = visitor.name or "", checked_reason(form["why"]), bool(form["undo"])
    case_review.rule_out(runtime, form["feed"], form["case"], who, why, event=event, undo=undo)
    return go_to(f"{back}#rows")


def _analysis(connection: Connection, number: int) -> Analysis:
    if row := analyses.get(connection, number):
        return Analysis.from_stored(row)
    raise HTTPException(404, f"There is no analysis {number}.")


def _looks(connection: Connection, analysis: int, number: int) -> list[LookJson]:
    """One look under every method."""
    looks = []
    for method, own in through(connection, analysis, number, first=number).items():
        signal = signals.find(connection, analysis, method, number)
        raised = signals.get(connection, signal) if signal else None
        looks += with_family_signals(own, [raised] if raised else [])
    if not looks:
        raise HTTPException(404, f"There is no look {number}.")
    return looks


def _rows(
    runtime: Runtime, connection: Connection, analysis: Analysis, look: LookJson
) -> dict[str, Any]:
    """The count rows as they stood at the look's batch, which may have had later periods too."""
    runtime.catalogue.refresh(connection)
    series = {one.id: one for one in runtime.catalogue.of(analysis.protocol)}
    standing = counts.current(connection, series, look["batch"], last=parse_period(look["period"]))
    rows = [
        {"period": key.period, "stratum": key.stratum, "series": series[key.series]}
        | {"batch": version.batch, **version.values._asdict()}
        for key, version in sorted(standing.items(), key=lambda row: -row[0].ordinal)
    ]
    amounts = [name for name in Values._fields if any(row[name] is not None for row in rows)]
    return {"rows": rows, "amounts": amounts}


def _cases(
    runtime: Runtime, connection: Connection, analysis: Analysis, look: int
) -> dict[str, Any]:
    cases = case_review.cases_behind(runtime, connection, analysis, look)
    days = [case.days_to_onset for case in cases if not case.ruled_out]
    chart = onset_chart(days, analysis.protocol.design)
    return {"rows": cases[::-1], "chart": chart}
