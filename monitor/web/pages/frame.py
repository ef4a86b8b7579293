"""What every page shares: its frame, its headers, its links, its forms and how it fails.

All pages lie in one folder and link to each other relatively, so a proxy may add any prefix.
"""

from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any
from urllib.parse import parse_qsl, quote, urlencode

import structlog
from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, RedirectResponse
from fastapi.routing import APIRoute

from monitor.errors import InputError
from monitor.reporting.rendering import environment
from monitor.service.review.reviewing import LONGEST_REASON, NEXT
from monitor.store.database import DatabaseError
from monitor.web.access import Visitor, identify, may_see_cases, reader, reviewer, runtime_of
from monitor.web.api import refusal

log = structlog.get_logger()

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; "
        "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
LARGEST_FORM = 100_000
LARGEST_NUMBER = 2**31 - 1

Reviewer = Annotated[Visitor, Depends(reviewer)]
Words = Annotated[str, Query(max_length=200, pattern=r"^[^\x00]*$")]
Name = Annotated[str, Query(pattern=r"^[^\x00]*$")]
Number = Annotated[int, Query(ge=1, le=LARGEST_NUMBER)]
MaybeNumber = Annotated[int | None, Query(ge=1, le=2**62)]

_TEMPLATES = environment("monitor.web")
_FAILURES = {
    403: "This is not allowed",
    404: "There is nothing here",
    409: "This signal has moved on",
    503: "Try again in a moment",
}


def link(page: str, /, **query: object) -> str:
    """
    >>> link("watch", id="screen/A&B/rash", method=None), link("./")
    ('watch?id=screen%2FA%26B%2Frash', './')
    """
    given = {key: value for key, value in query.items() if value not in (None, "")}
    return f"{page}?{urlencode(given, quote_via=quote)}" if given else page


@dataclass(frozen=True)
class Here:
    """The address of the page being shown."""

    page: str
    query: dict[str, str]

    def __call__(self, /, **changes: object) -> str:
        return link(self.page, **(self.query | changes))


@dataclass(frozen=True)
class Pager:
    number: int
    size: int

    @property
    def offset(self) -> int:
        return (self.number - 1) * self.size

    def of(self, items: Sequence[Any]) -> Sequence[Any]:
        return items[self.offset : self.offset + self.size]


_TEMPLATES.globals.update(link=link, NEXT=NEXT, LONGEST_REASON=LONGEST_REASON)
_TEMPLATES.filters.update(labelled=lambda names: [(name, name) for name in names])


def render(request: Request, template: str, code: int = 200, /, **values: Any) -> HTMLResponse:
    runtime = runtime_of(request)
    try:
        visitor = identify(request, runtime)
    except HTTPException:
        visitor = None
    name = request.scope["path"].rpartition("/")[2] if request.method == "GET" else ""
    html = _TEMPLATES.get_template(template).render(
        visitor=visitor,
        may_review=visitor is not None and "review" in visitor.rights,
        may_see_cases=visitor is not None and may_see_cases(request, visitor),
        scans=list(runtime.config.scans),
        has_tokens=bool(runtime.config.settings.http.tokens),
        here=Here(name or "./", dict(request.query_params)),
        **values,
    )
    return HTMLResponse(html, code)


def go_to(address: str) -> RedirectResponse:
    return RedirectResponse(address, 303)


class Fields(dict[str, str]):
    """A submitted form. A field that is missing reads as empty."""

    def __missing__(self, key: str) -> str:
        return ""

    def number(self, key: str) -> int:
        text = self[key]
        if not (text.isdecimal() and len(text) < 19):
            raise HTTPException(422, f"The form's field {key} is not a number.")
        return int(text)


async def _fields(request: Request) -> Fields:
    body = await request.body()
    if len(body) > LARGEST_FORM:
        raise HTTPException(413, "The form is too long. Shorten the text.")
    pairs = parse_qsl(body.decode(errors="replace"))
    request.state.form = Fields((key, text.replace("\0", "")) for key, text in pairs)
    return Fields(request.state.form)


Form = Annotated[Fields, Depends(_fields)]


class PageRoute(APIRoute):
    """A route that answers a person, even when it fails."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handler(request: Request) -> Response:
            try:
                response = await handle(request)
            except (HTTPException, RequestValidationError, InputError, DatabaseError) as error:
                response = _failure(request, _as_http(error))
            for name, value in HEADERS.items():
                response.headers.setdefault(name, value)
            return response

        return handler


_page_router = partial(APIRouter, route_class=PageRoute, include_in_schema=False)
router, public_router = _page_router(dependencies=[Depends(reader)]), _page_router()


def _as_http(error: Exception) -> HTTPException:
    if isinstance(error, HTTPException):
        return error
    if isinstance(error, InputError):
        return refusal(error)
    if isinstance(error, RequestValidationError):
        field = error.errors()[0]["loc"][-1]
        return HTTPException(
            422, f'The address has no valid "{field}". It may have been cut short.'
        )
    log.error("a page failed", exc_info=error)
    return HTTPException(503, "The database is not available.", {"Retry-After": "5"})


def _failure(request: Request, error: HTTPException) -> Response:
    if error.status_code == 401:
        lost = request.method == "POST"
        problem = "You are not signed in, so nothing was changed." if lost else None
        response = render(request, "sign_in.html", 401, problem=problem, back=None)
    else:
        response = render(
            request,
            "failure.html",
            error.status_code,
            heading=_FAILURES.get(error.status_code, "That did not work"),
            detail=error.detail,
            form=getattr(request.state, "form", Fields()),
        )
    response.headers.update(error.headers or {})
    return response
