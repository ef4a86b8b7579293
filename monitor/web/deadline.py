"""Answers that come in time even when the work behind them hangs."""

import asyncio
from collections.abc import Callable
from typing import TypeVar

import structlog
from fastapi import Request

from monitor.service.parallel import in_thread

log = structlog.get_logger()

T = TypeVar("T")


async def in_time(request: Request, work: Callable[[], T], seconds: float) -> T | None:
    """The work's result, or None if it is late.

    It has a thread of its own, since hung requests may hold all the others. Requests for a route
    that come while its work runs share that run, so those threads cannot pile up.
    """
    runs: dict[str, asyncio.Future[T]] = request.app.state.runs
    route = request.scope["path"]
    if route not in runs or runs[route].done():
        runs[route] = asyncio.wrap_future(in_thread(work, route))
    run = runs[route]
    await asyncio.wait([run], timeout=seconds)
    if run.done():
        return run.result()
    log.error("a request has met its deadline", path=route, seconds=seconds)
    return None
