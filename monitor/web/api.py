"""The reading routes: what the commands print, a page at a time."""

from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response

from monitor.service import status
from monitor.store import analyses, looks, signals
from monitor.web.access import Service, reader

router = APIRouter(prefix="/api", dependencies=[Depends(reader)])

Items = list[dict[str, Any]]
Name = Annotated[str | None, Query(pattern=r"^[^\x00]*$")]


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


@router.get("/looks")
def list_looks(runtime: Service, page: Page, watch: Name = None) -> Items:
    """The looks of one running watch, or of all."""
    with runtime.database.read() as connection:
        if watch is not None and not analyses.stored(connection, watch=watch):
            raise HTTPException(404, "There is no watch with this id.")
        return page.reply(*looks.page(connection, watch, page.limit, page.offset))


@router.get("/signals")
def list_signals(runtime: Service, page: Page, watch: Name = None, status: Name = None) -> Items:
    """Signals, the oldest first."""
    with runtime.database.read() as connection:
        found = signals.page(connection, page.limit, page.offset, watch=watch, status=status)
    return page.reply(*found)


@router.get("/feeds")
def list_feeds(runtime: Service) -> Items:
    """How each feed is doing."""
    with runtime.database.read() as connection:
        return status.feed_states(runtime, connection)
