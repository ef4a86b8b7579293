"""A watch's case series, one case, and ruling a case out. These show patients' details."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, Literal
from urllib.parse import parse_qsl

from fastapi import Depends, HTTPException, Query, Request, Response
from sqlalchemy import Connection

from monitor.errors import InputError
from monitor.records.cases.blocks import EVERY_VERSION, OUTCOMES, SEXES, RowKind
from monitor.reporting import exports
from monitor.reporting.case_charts import onset_chart, receipts_chart
from monitor.service.active import Analysis
from monitor.service.review import case_review
from monitor.service.review.reviewing import checked_reason
from monitor.service.scans import ranking
from monitor.service.series import choosing, listing, summaries
from monitor.service.series.listing import CaseLine
from monitor.store import analyses
from monitor.web.access import Service, case_reader
from monitor.web.pages.downloads import spreadsheet
from monitor.web.pages.frame import (
    LARGEST_NUMBER,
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

LINES_ON_A_PAGE = 50
Look = Annotated[int | None, Query(ge=1, le=LARGEST_NUMBER)]
_PRIVATE = [Depends(case_reader)]


@dataclass
class Choice:
    """Which lines a listing shows, and in what order."""

    show: Annotated[str, Query(pattern=f"^({'|'.join(choosing.KINDS)})$")] = ""
    sex: Annotated[str, Query(pattern=f"^(|{'|'.join(SEXES)})$")] = ""
    outcome: Annotated[str, Query(pattern=f"^(|{'|'.join(OUTCOMES)})$")] = ""
    q: Words = ""
    sort: Annotated[str, Query(pattern=f"^-?({'|'.join(choosing.ORDERS)})$")] = "-received"

    def of(self, lines: list[CaseLine]) -> list[CaseLine]:
        some = choosing.chosen(lines, self.show, self.sex, self.outcome, self.q)
        return choosing.in_order(some, self.sort)


Chosen = Annotated[Choice, Depends()]


def listed(lines: list[CaseLine], choice: Choice, page: int) -> dict[str, Any]:
    """What the template `listing.html` needs."""
    shown, pager = choice.of(lines), Pager(page, LINES_ON_A_PAGE)
    kinds = {
        key: (name, len(choosing.chosen(lines, key))) for key, (name, _) in choosing.KINDS.items()
    }
    return {
        "lines": pager.of(shown),
        "total": len(shown),
        "pager": pager,
        "choice": choice,
        "kinds": kinds,
        "several_feeds": len({line.feed for line in lines}) > 1,
        "SEXES": SEXES,
        "OUTCOMES": OUTCOMES,
    }


@router.get("/cases", dependencies=_PRIVATE)
def show_cases(
    request: Request,
    runtime: Service,
    id: Name,
    choice: Chosen,
    analysis: MaybeNumber = None,
    look: Look = None,
    product: Name = "",
    event: Name = "",
    page: Number = 1,
    format: Literal["csv", "xlsx"] | None = None,
) -> Response:
    with runtime.database.read() as connection:
        found = Analysis.from_stored(find_analysis(connection, id, analysis))
        found = ranking.of_pair(runtime, connection, found, product, event)
        with listing.series_of(runtime, connection, found, look) as series:
            lines, summary = listing.lines(series), summaries.summary(series)
            erased = listing.ERASED if series.may_lack_erased else None
    if format:
        return spreadsheet("cases", format, partial(exports.export_cases, choice.of(lines), format))
    days = [line.days_to_onset for line in lines if not line.ruled_out]
    charts = receipts_chart(summary.by_period), onset_chart(days, found.protocol.design)
    values: dict[str, Any] = {"analysis": found, "look_number": look, "summary": summary}
    values |= {
        "erased": erased,
        "charts": list(filter(None, charts)),
        **listed(lines, choice, page),
    }
    return render(request, "cases.html", **values)


@router.get("/case", dependencies=_PRIVATE)
def show_case(
    request: Request,
    runtime: Service,
    feed: Name,
    id: Name,
    analysis: MaybeNumber = None,
    product: Name = "",
    event: Name = "",
) -> Response:
    with runtime.database.read() as connection:
        try:
            case = case_review.history(runtime, connection, feed, id)
        except InputError as error:
            raise HTTPException(404, str(error)) from None
        found = analysis and ranking.of_pair(
            runtime, connection, numbered_analysis(connection, analysis), product, event
        )
    values = {"feed": feed, "case": case, "analysis": found}
    return render(request, "case.html", RowKind=RowKind, EVERY_VERSION=EVERY_VERSION, **values)


@router.post("/rule-out")
def rule_out(runtime: Service, visitor: Reviewer, form: Form) -> Response:
    if form["listing"]:
        back = link("cases", **dict(parse_qsl(form["listing"].partition("?")[2])))
    else:
        back = link("look", **{key: form.number(key) for key in ("analysis", "look", "page")})
    with runtime.database.read() as connection:
        found = numbered_analysis(connection, form.number("analysis"))
        event = ranking.of_pair(
            runtime, connection, found, form["product"], form["event"]
        ).protocol.event
    who, why, undo = visitor.name or "", checked_reason(form["why"]), bool(form["undo"])
    case_review.rule_out(runtime, form["feed"], form["case"], who, why, event=event, undo=undo)
    return go_to(f"{back}#rows")


def numbered_analysis(connection: Connection, number: int) -> Analysis:
    if row := analyses.get(connection, number):
        return Analysis.from_stored(row)
    raise HTTPException(404, f"There is no analysis {number}.")
