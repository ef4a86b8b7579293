"""Who is asking, and whether they may."""

import hashlib
import hmac
from dataclasses import dataclass
from ipaddress import ip_address
from typing import Annotated
from urllib.parse import urlsplit

from fastapi import Depends, HTTPException, Request

from monitor.config.http import HttpSettings, Right, is_loopback
from monitor.service.runtime import Runtime


@dataclass(frozen=True)
class Visitor:
    name: str | None
    """None for an anonymous reader on loopback."""
    rights: frozenset[Right]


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
    """Every token is compared, by digest, so that the time taken says nothing."""
    given, found = _digest(token), None
    for name, holder in http.tokens.items():
        if hmac.compare_digest(given, _digest(holder.token.get_secret_value())):
            found = Visitor(name, frozenset({"read", *holder.rights}))
    return found


def identify(request: Request, runtime: Service) -> Visitor | None:
    http = runtime.config.settings.http
    token = bearer_token(request)
    if token is not None and (holder := holder_of(http, token)):
        return holder
    if named := _named_by_proxy(request, http):
        return named
    if reading_is_open(http):
        check_host(request, runtime)
        return Visitor(None, frozenset({"read"}))
    return None


def reader(visitor: Annotated[Visitor | None, Depends(identify)]) -> Visitor:
    if visitor is None:
        raise unauthorised()
    return visitor


def reviewer(visitor: Annotated[Visitor, Depends(reader)]) -> Visitor:
    if visitor.name is None:
        raise unauthorised()
    if "review" not in visitor.rights:
        raise HTTPException(403, "This needs the right to review.")
    return visitor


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
    return Visitor(names[0], frozenset({"read", "review"} if may_review else {"read"}))


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()
