"""The JSON routes: what the commands print, a page at a time, and decisions on signals."""

from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Path, Query, Request, Response
from pydantic import BaseModel

from monitor.errors import InputError
from monitor.service.active import Analysis
from monitor.service.coverage import answer
from monitor.service.queries import status
from monitor.service.review import reviewing
from monitor.service.scans import ranking
from monitor.service.series import listing
from monitor.store import analyses, looks, signals
from monitor.web.access import Service, Visitor, case_reader, reader, reviewer

router = APIRouter(prefix="/api", dependencies=[Depends(reader)])

Items = list[dict[str, Any]]
Name = Annotated[str | None, Query(pattern=r"^[^\x00]*$")]
SignalNumber = Annotated[int, Path(ge=1, le=2**62)]


@dataclass
class Paging:
    """A page is a JSON list. `X-Total-Count` counts all pages, and `Link` names the next."""

    request: Request
    response: Response
    limit: Annotated[int, Query(ge=1, le=1000)] = 100
    offset: Annotated[int, Query(ge=0, le=10**12)] = 0

    def reply(self, items: Items, total: int) -> Items:
        self.response.headers["X-Total-Count"] = str(total)
        if self.offset + self.limit < total:
            following = self.request.url.include_query_params(offset=self.offset + self.limit)
            self.response.headers["Link"] = f'<{following}>; rel="next"'
        return items


Page = Annotated[Paging, Depends()]


@router.get("/watches")
def list_watches(runtime: Service, page: Page) -> Items:
    """Each running watch, with its latest look under every method."""
    with runtime.database.read() as connection:
        return page.reply(*status.watches(runtime, connection, page.limit, page.offset))


@router.get("/coverage")
def get_coverage(runtime: Service) -> dict[str, Any]:
    """How many watches could warn anybody if the risk rose today, and what keeps the others."""
    with runtime.database.read() as connection:
        return answer.in_all(connection, runtime.now())


@router.get("/looks")
def list_looks(runtime: Service, page: Page, watch: Name = None) -> Items:
    """The looks of one running watch, or of all."""
    with runtime.database.read() as connection:
        if watch is not None and not analyses.stored(connection, watch=watch):
            raise HTTPException(404, "There is no watch with this id.")
        return page.reply(*looks.page(connection, watch, page.limit, page.offset))


@router.get("/cases", dependencies=[Depends(case_reader)])
def list_cases(
    runtime: Service,
    page: Page,
    watch: Annotated[str, Query(pattern=r"^[^\x00]*$")],
    look: Annotated[int | None, Query(ge=1, le=2**31 - 1)] = None,
    all: bool = False,
    product: Name = None,
    event: Name = None,
) -> Items:
    """A watch's cases as they stand, or at a look. `all` adds controls and those ruled out."""
    with runtime.database.read() as connection:
        if not (rows := analyses.stored(connection, watch=watch)):
            raise HTTPException(404, "There is no watch with this id.")
        try:
            found = ranking.of_pair(
                runtime, connection, Analysis.from_stored(rows[-1]), product, event
            )
            with listing.series_of(runtime, connection, found, look) as own:
                lines = [line for line in listing.lines(own) if all or line.counts]
        except InputError as error:
            raise refusal(error) from None
    page.response.headers["Cache-Control"] = "no-store"
    some = lines[page.offset : page.offset + page.limit]
    return page.reply([line.as_json() for line in some], len(lines))


@router.get("/pairs")
def list_pairs(
    runtime: Service, page: Page, scan: Annotated[str, Query(pattern=r"^[^\x00]*$")]
) -> Items:
    """A scan's signals and the pairs on their way to one, the most urgent first."""
    with runtime.database.read() as connection:
        found = list(map(Analysis.from_stored, analyses.stored(connection, watch=scan)[-1:]))
        if not (found and found[0].protocol.scan):
            raise HTTPException(404, "There is no scan with this name.")
        pairs = ranking.ranking(runtime, connection, found[0]).pairs
    return page.reply(pairs[page.offset : page.offset + page.limit], len(pairs))


@router.get("/signals")
def list_signals(runtime: Service, page: Page, watch: Name = None, status: Name = None) -> Items:
    """Signals with their decisions, the oldest first."""
    with runtime.database.read() as connection:
        found, total = signals.page(connection, page.limit, page.offset, watch=watch, status=status)
        return page.reply(reviewing.with_decisions(connection, found), total)


@router.get("/signals/{signal}")
def get_signal(runtime: Service, signal: SignalNumber) -> dict[str, Any]:
    """One signal with its decisions."""
    with runtime.database.read() as connection:
        try:
            return reviewing.get(connection, signal)
        except InputError as error:
            raise refusal(error) from None


class DecisionRequest(BaseModel, extra="forbid"):
    status: str
    why: str


@router.post("/signals/{signal}/decisions")
def decide(
    runtime: Service,
    visitor: Annotated[Visitor, Depends(reviewer)],
    signal: SignalNumber,
    decision: DecisionRequest,
) -> dict[str, Any]:
    """Move a signal to its next status. 409 if that does not follow from its present one."""
    try:
        return reviewing.decide(runtime, signal, decision.status, visitor.name or "", decision.why)
    except InputError as error:
        raise refusal(error) from None


def refusal(error: InputError) -> HTTPException:
    codes = {reviewing.NoSuchSignalError: 404, reviewing.OutOfTurnError: 409}
    return HTTPException(codes.get(type(error), 422), str(error))


@router.get("/feeds")
def list_feeds(runtime: Service) -> Items:
    """How each feed is doing."""
    with runtime.database.read() as connection:
        return status.feed_states(runtime, connection)
