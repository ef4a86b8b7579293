"""Signing in with one of the service's tokens, and out."""

import re

import structlog
from fastapi import Depends, Request, Response

from monitor.web import cookies
from monitor.web.access import Service, check_origin, holder_of
from monitor.web.pages.frame import Form, go_to, public_router, render

log = structlog.get_logger()


# A page's name and a query. With no slash or colon before the query, it cannot lead elsewhere.
_OWN_PAGE = re.compile(r"(\./|[a-z][a-z-]*)(\?[\w%&=.~-]*)?", re.ASCII)


@public_router.get("/sign-in")
def ask(request: Request, back: str = "./") -> Response:
    return render(request, "sign_in.html", problem=None, back=back)


@public_router.post("/sign-in", dependencies=[Depends(check_origin)])
def sign_in(request: Request, runtime: Service, form: Form) -> Response:
    http, back = runtime.config.settings.http, form["back"]
    holder = holder_of(http, form["token"].strip())
    if holder is None or holder.name is None:
        log.warning("a sign-in was refused", address=request.client and request.client.host)
        return render(request, "sign_in.html", 403, problem="That token is not known.", back=back)
    log.info("signed in", holder=holder.name)
    response = go_to(back if _OWN_PAGE.fullmatch(back) else "./")
    response.set_cookie(
        cookies.NAME,
        cookies.issue(http, holder.name, runtime.now()),
        max_age=int(cookies.LIFETIME.total_seconds()),
        httponly=True,
        samesite="lax",  # "strict" would greet every link in an alert with the sign-in page
        secure=http.url.startswith("https:") or request.scope["scheme"] == "https",
    )
    return response


@public_router.post("/sign-out", dependencies=[Depends(check_origin)])
def sign_out() -> Response:
    response = go_to("sign-in")
    response.delete_cookie(cookies.NAME)
    return response
