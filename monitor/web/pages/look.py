"""One look, and the rows or the cases behind it."""

from typing import Any

from fastapi import HTTPException, Request, Response
from sqlalchemy import Connection

from monitor.records.dates import parse_period
from monitor.reporting.case_charts import onset_chart
from monitor.service.active import Analysis
from monitor.service.alerting.look_charts import with_family_signals
from monitor.service.runtime import Runtime
from monitor.service.series import listing
from monitor.store import analyses, batches, counts, signals
from monitor.store.counts import Values
from monitor.store.looks import LookJson, through
from monitor.web.access import Service
from monitor.web.pages.cases import Choice, Chosen, listed, numbered_analysis
from monitor.web.pages.frame import Number, Pager, render, router

ROWS_ON_A_PAGE = 50


@router.get("/look")
def show_look(
    request: Request,
    runtime: Service,
    analysis: Number,
    look: Number,
    choice: Chosen,
    page: Number = 1,
) -> Response:
    with runtime.database.read() as connection:
        found = numbered_analysis(connection, analysis)
        looks = _looks(connection, analysis, look)
        if found.protocol.records == "cases":
            template, values = (
                "look_cases.html",
                _cases(runtime, connection, found, look, choice, page),
            )
        else:
            template, values = "look_rows.html", _rows(runtime, connection, found, looks[0], page)
        last = analyses.positions(connection, [analysis])[analysis].looks
        batch = batches.numbered(connection, [looks[0]["batch"]]).get(looks[0]["batch"])
    values |= {"analysis": found, "protocol": found.protocol, "looks": looks}
    return render(request, template, last=last, batch=batch, **values)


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
    runtime: Runtime, connection: Connection, analysis: Analysis, look: LookJson, page: int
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
    pager = Pager(page, ROWS_ON_A_PAGE)
    return {"rows": pager.of(rows), "total": len(rows), "pager": pager, "amounts": amounts}


def _cases(
    runtime: Runtime,
    connection: Connection,
    analysis: Analysis,
    look: int,
    choice: Choice,
    page: int,
) -> dict[str, Any]:
    with listing.series_of(runtime, connection, analysis, look) as series:
        lines = listing.lines(series)
    days = [line.days_to_onset for line in lines if not line.ruled_out]
    chart = onset_chart(days, analysis.protocol.design)
    return {"chart": chart, "look_number": look, **listed(lines, choice, page)}
