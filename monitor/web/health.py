"""Routes for probes, which answer even when work hangs. Only a reader is told what is wrong."""

import asyncio
from collections.abc import Callable
from typing import TypeVar

import structlog
from fastapi import APIRouter, Request
from fastapi.responses import JSONResponse

from monitor.service.parallel import in_thread
from monitor.service.process.runner import Runner
from monitor.web.access import identify, runtime_of

router = APIRouter()

CHECK_SECONDS = 8.0  # since probes commonly give up after ten
log = structlog.get_logger()

T = TypeVar("T")


@router.get("/healthz")
async def healthy(request: Request) -> JSONResponse:
    """503 when the scheduler, a worker or the database fails."""
    return await _verdict(request)


@router.get("/readyz")
async def ready(request: Request) -> JSONResponse:
    """As `/healthz`, and 503 while the service shuts down."""
    stopping = runtime_of(request).stopping.is_set()
    return await _verdict(request, ["The service is stopping."] if stopping else None)


async def _verdict(request: Request, known: list[str] | None = None) -> JSONResponse:
    runner: Runner = request.app.state.runner
    visitor = identify(request, runner.runtime)  # as a dependency, it would wait for a thread
    problems = known or await in_time(request, runner.problems, CHECK_SECONDS)
    if problems is None:
        problems = [f"The database has not answered for {CHECK_SECONDS:g} seconds."]
    body = {"status": "failing" if problems else "ok", "problems": problems if visitor else []}
    return JSONResponse(body, 503 if problems else 200)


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
