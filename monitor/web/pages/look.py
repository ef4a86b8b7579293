"""One look, and the rows or the cases behind it."""

from typing import Any

from fastapi import HTTPException, Request, Response
from sqlalchemy import Connection

from monitor.config import Protocol
from monitor.records.periods import Period
from monitor.service.engine import Look
from monitor.service.runtime import Runtime
from monitor.store import batches, counts, history
from monitor.store.counts import Values
from monitor.web.access import Service
from monitor.web.pages.frame import Number, Pager, page_router, render

router = page_router()

ROWS_ON_A_PAGE = 50


@router.get("/look")
def show_look(
    request: Request, runtime: Service, analysis: Number, look: Number, page: Number = 1
) -> Response:
    with runtime.database.read() as connection:
        row = history.analysis(connection, analysis)
        made = history.looks_through(connection, analysis, look, first=look)
        if row is None or not made:
            raise HTTPException(404, "There is no such look.")
        looks = [one for (one,) in made.values()]
        protocol = Protocol.from_json(row.protocol)
        rows = _count_rows(runtime, connection, protocol, looks[0])
        values = {
            "last": history.progress_of(connection, analysis).looks,
            "batch": batches.numbered(connection, [looks[0]["batch"]]).get(looks[0]["batch"]),
        }
    pager = Pager(page, ROWS_ON_A_PAGE)
    return render(
        request,
        "look.html",
        analysis=row,
        protocol=protocol,
        looks=looks,
        rows=rows[pager.offset : pager.offset + pager.size],
        total=len(rows),
        amounts=[name for name in Values._fields if any(one[name] is not None for one in rows)],
        pager=pager,
        **values,
    )


def _count_rows(
    runtime: Runtime, connection: Connection, protocol: Protocol, look: Look
) -> list[dict[str, Any]]:
    """The rows as they stood at the look's batch, the latest period first.

    That batch may have brought later periods too, which this look did not see.
    """
    runtime.catalogue.refresh(connection)
    series = {one.id: one for one in runtime.catalogue.of(protocol)}
    standing = counts.current(connection, series, look["batch"])
    periods: set[Period] = {key.period for key in standing}
    last = next(
        (period for period in periods if str(period) == look["period"]), max(periods, default=None)
    )
    return [
        {"period": key.period, "stratum": key.stratum, "series": series[key.series]}
        | {"batch": version.batch, **version.values._asdict()}
        for key, version in sorted(standing.items(), key=lambda row: -row[0].ordinal)
        if last is not None and key.period <= last
    ]
