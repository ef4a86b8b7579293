"""The report and the spreadsheets."""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO

from fastapi import Response
from fastapi.responses import HTMLResponse, StreamingResponse

from monitor.reporting import exports, report
from monitor.service.runtime import Runtime
from monitor.store import analyses
from monitor.store.analyses import StoredAnalysis
from monitor.web.access import Service
from monitor.web.pages.frame import MaybeNumber, Name, router
from monitor.web.pages.watch import find_analysis

_TYPES = {
    "csv": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}


@router.get("/report")
def show_report(runtime: Service, id: Name = "", analysis: MaybeNumber = None) -> Response:
    headers = {
        "Content-Security-Policy": f"{report.POLICY}; frame-ancestors 'none'",
        "Content-Disposition": 'inline; filename="safety-report.html"',
    }
    return HTMLResponse(report.report(runtime, _chosen(runtime, id, analysis)), headers=headers)


@router.get("/export")
def download(
    runtime: Service,
    table: exports.ExportName,
    format: exports.Form = "csv",
    id: Name = "",
    analysis: MaybeNumber = None,
) -> Response:
    if table in ("signals", "decisions"):
        with runtime.database.read() as connection:
            rows = analyses.stored(connection, watch=id or None)
    else:
        rows = _chosen(runtime, id, analysis)
    return spreadsheet(table, format, partial(exports.export, runtime, table, rows, format))


def spreadsheet(name: str, form: exports.Form, write: Callable[[IO[bytes]], object]) -> Response:
    file = tempfile.TemporaryFile()  # noqa: SIM115 (it is closed once it has been sent)
    write(file)
    headers = {"Content-Disposition": f'attachment; filename="{name}.{form}"'}
    return StreamingResponse(_pieces(file), headers=headers, media_type=_TYPES[form])


def _chosen(runtime: Runtime, watch: str, analysis: int | None) -> list[StoredAnalysis]:
    with runtime.database.read() as connection:
        if watch:
            return [find_analysis(connection, watch, analysis)]
        return analyses.stored(connection, active_only=True)


def _pieces(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        file.seek(0)
        while piece := file.read(2**18):
            yield piece
