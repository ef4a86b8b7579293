"""Who is asking, and whether they may."""

import hashlib
import hmac
from dataclasses import dataclass
from ipaddress import ip_address
from typing import Annotated, Literal
from urllib.parse import urlsplit

from fastapi import Depends, HTTPException, Request

from monitor.config.http import HttpSettings, Right, is_loopback
from monitor.service.runtime import Runtime
from monitor.web import cookies

_OF_PROXIES = ("forwarded", "x-forwarded-for", "x-forwarded-host", "x-real-ip", "via")


@dataclass(frozen=True)
class Visitor:
    name: str | None
    """None for an anonymous reader on loopback."""
    rights: frozenset[Right]
    known_by: Literal["token", "cookie", "proxy"] | None = None


def runtime_of(request: Request) -> Runtime:
    runtime: Runtime = request.app.state.runtime
    return runtime


Service = Annotated[Runtime, Depends(runtime_of)]


def bearer_token(request: Request) -> str | None:
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else None


def unauthorised() -> HTTPException:
    detail = "The token is missing or wrong. Send it as `Authorization: Bearer TOKEN`."
    return HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})


def reading_is_open(http: HttpSettings) -> bool:
    has_readers = any("read" in holder.rights for holder in http.tokens.values())
    return is_loopback(http.host) and not has_readers and http.proxy is None


def holder_of(http: HttpSettings, token: str) -> Visitor | None:
    """The visitor who holds a token. Every token is compared, so that timing says nothing."""
    given, found = _digest(token), None
    for name, holder in http.tokens.items():
        if hmac.compare_digest(given, _digest(holder.token.get_secret_value())):
            found = Visitor(name, frozenset({"read", *holder.rights}), "token")
    return found


def identify(request: Request, runtime: Service) -> Visitor | None:
    http = runtime.config.settings.http
    token = bearer_token(request)
    if token is not None and (holder := holder_of(http, token)):
        return holder
    if named := _named_by_proxy(request, http):
        return named
    if name := cookies.signed_in(http, request.cookies.get(cookies.NAME, ""), runtime.now()):
        return Visitor(name, frozenset({"read", *http.tokens[name].rights}), "cookie")
    if reading_is_open(http):
        check_host(request, runtime)
        return Visitor(None, frozenset({"read"}))
    return None


def reader(visitor: Annotated[Visitor | None, Depends(identify)]) -> Visitor:
    if visitor is None:
        raise unauthorised()
    return visitor


def may_see_cases(request: Request, visitor: Visitor) -> bool:
    """Patients' details need a name, unless the request has plainly come from this machine."""
    http = runtime_of(request).config.settings.http
    is_passed_on = any(header in request.headers for header in _OF_PROXIES)
    return visitor.name is not None or (is_loopback(http.public_host or "") and not is_passed_on)


def case_reader(request: Request, visitor: Annotated[Visitor, Depends(reader)]) -> Visitor:
    if not may_see_cases(request, visitor):
        raise unauthorised()
    return visitor


def reviewer(
    request: Request, runtime: Service, visitor: Annotated[Visitor, Depends(reader)]
) -> Visitor:
    if visitor.name is None:
        raise unauthorised()
    if "review" not in visitor.rights:
        raise HTTPException(403, "This needs the right to review.")
    if visitor.known_by != "token":  # a browser sends the others unasked
        check_origin(request, runtime)
    return visitor


def check_origin(request: Request, runtime: Service) -> None:
    """Refuse a change that another site's page has made a browser ask for (CSRF).

    No page can set these headers. Browsers send Sec-Fetch-Site over HTTPS and to loopback, and
    Origin with every POST. A request with neither is refused too.
    """
    site, origin = request.headers.get("sec-fetch-site"), request.headers.get("origin")
    public = urlsplit(runtime.config.settings.http.url.lower())
    own = (
        f"{public.scheme}://{public.netloc}",
        f"{request.scope['scheme']}://{request.headers.get('host', '').lower()}",
    )
    if not (site == "same-origin" if site else origin in own):
        raise HTTPException(
            403,
            "This request did not come from the dashboard's own pages, so nothing was changed. "
            "Behind a proxy, check `http.public_url`. A script should send a bearer token.",
        )


def check_host(request: Request, runtime: Service) -> None:
    """With no token to ask for, refuse a web page that has pointed its own name at loopback."""
    http = runtime.config.settings.http
    try:
        host = urlsplit(f"//{request.headers.get('host', '')}").hostname or ""
    except ValueError:
        host = ""
    if reading_is_open(http) and not (is_loopback(host) or host == http.public_host):
        raise HTTPException(403, "This Host is not the service's. Set `http.public_url` to use it.")


def _named_by_proxy(request: Request, http: HttpSettings) -> Visitor | None:
    proxy = http.proxy
    if proxy is None or request.client is None:
        return None
    names = request.headers.getlist(proxy.header)
    address = ip_address(request.client.host)
    if len(names) != 1 or not names[0] or not any(address in net for net in proxy.addresses):
        return None
    may_review = names[0] in proxy.reviewers
    return Visitor(names[0], frozenset({"read", "review"} if may_review else {"read"}), "proxy")


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()
