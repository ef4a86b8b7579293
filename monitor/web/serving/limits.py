"""Limits on every request: how often an address may ask, and how much it may send."""

import asyncio
import time
from collections import OrderedDict
from math import ceil

from fastapi import HTTPException
from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from monitor.service.runtime import Runtime

ADDRESSES_KEPT = 10_000
BODY_SECONDS = 120.0
# A body that stalls or trickles is refused sooner, since it keeps other pushes waiting.
SLACK_SECONDS = 10.0
LEAST_BYTES_A_SECOND = 1000


class RequestLimits:
    def __init__(self, app: ASGIApp, runtime: Runtime) -> None:
        self.app = app
        self.runtime = runtime
        self._buckets: OrderedDict[str, tuple[float, float]] = OrderedDict()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
        elif wait := self._seconds_to_wait(scope):
            detail = {"detail": "Too many requests from this address. Slow down."}
            await JSONResponse(detail, 429, {"Retry-After": str(ceil(wait))})(scope, receive, send)
        else:
            await self.app(scope, self._capped(scope, receive), send)

    def _seconds_to_wait(self, scope: Scope) -> float:
        """A token bucket for each address."""
        http, now = self.runtime.config.settings.http, time.monotonic()
        address = (scope.get("client") or ("",))[0]
        tokens, then = self._buckets.pop(address, (http.burst, now))
        tokens = min(http.burst, tokens + (now - then) * http.rate)
        self._buckets[address] = (tokens - 1 if tokens >= 1 else tokens), now
        if len(self._buckets) > ADDRESSES_KEPT:
            self._buckets.popitem(last=False)
        return max(0.0, (1 - tokens) / http.rate)

    def _capped(self, scope: Scope, receive: Receive) -> Receive:
        """Limit a body's size and time as it is read, since a client need not say its length."""
        limit = self.runtime.config.settings.http.max_body
        declared = Headers(scope=scope).get("content-length", "")
        read, complete, began = 0, False, 0.0

        async def capped() -> Message:
            nonlocal read, complete, began
            if complete:
                return await receive()
            if declared.isdecimal() and int(declared) > limit:
                raise _too_large(limit)
            began = began or time.monotonic()
            allowed = min(BODY_SECONDS, SLACK_SECONDS + read / LEAST_BYTES_A_SECOND)
            try:
                message = await asyncio.wait_for(receive(), began + allowed - time.monotonic())
            except TimeoutError:
                detail = f"Only {read:,} bytes of the body came in {allowed:.0f} seconds."
                raise HTTPException(408, detail, {"Connection": "close"}) from None
            read += len(message.get("body", b""))
            complete = not message.get("more_body")
            if read > limit:
                raise _too_large(limit)
            return message

        return capped


def _too_large(limit: int) -> HTTPException:
    return HTTPException(
        413, f"The body is over {limit:,} bytes. Split it, or raise `http.max_body`."
    )
