"""The web application, put together."""

import asyncio
from collections import defaultdict
from typing import Any

import structlog
from fastapi import Depends, FastAPI, Request
from fastapi.responses import JSONResponse

from monitor.service.process.runner import Runner
from monitor.store.audit import SOFTWARE
from monitor.store.database import DatabaseError
from monitor.web import api, health, metrics, pages, push
from monitor.web.access import reader
from monitor.web.serving.limits import RequestLimits

log = structlog.get_logger()


def create_app(runner: Runner) -> FastAPI:
    # FastAPI's own documentation pages load scripts from elsewhere.
    app = FastAPI(title="aemonitor", version=SOFTWARE, openapi_url=None)
    app.state.runner = runner
    app.state.runtime = runner.runtime
    app.state.runs = {}  # see `health.in_time`
    app.state.push_places = defaultdict(lambda: asyncio.Semaphore(push.AT_ONCE))
    app.add_middleware(RequestLimits, runtime=runner.runtime)
    app.add_exception_handler(DatabaseError, _database_failed)
    for router in push.router, api.router, health.router, metrics.router, *pages.ROUTERS:
        app.include_router(router)

    @app.get("/openapi.json", include_in_schema=False, dependencies=[Depends(reader)])
    def openapi() -> dict[str, Any]:
        return app.openapi()

    return app


def _database_failed(request: Request, error: Exception) -> JSONResponse:
    log.error("a request failed", path=request.scope["path"], exc_info=error)
    detail = "The database is not available. Send the request again later."
    return JSONResponse({"detail": detail}, 503, {"Retry-After": "5"})
