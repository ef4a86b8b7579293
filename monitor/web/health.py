"""Routes for probes. They need no token, so only a reader is told what is wrong."""

from typing import Annotated

from fastapi import APIRouter, Depends, Request
from fastapi.responses import JSONResponse

from monitor.service.process.runner import Runner
from monitor.web.access import Service, Visitor, identify

router = APIRouter()

Anyone = Annotated[Visitor | None, Depends(identify)]


@router.get("/healthz")
def healthy(request: Request, visitor: Anyone) -> JSONResponse:
    """503 when the scheduler, a worker or the database fails."""
    runner: Runner = request.app.state.runner
    return _verdict(runner.problems(), visitor)


@router.get("/readyz")
def ready(request: Request, runtime: Service, visitor: Anyone) -> JSONResponse:
    """As `/healthz`, and 503 while the service shuts down."""
    runner: Runner = request.app.state.runner
    stopping = ["The service is stopping."] if runtime.stopping.is_set() else []
    return _verdict(stopping or runner.problems(), visitor)


def _verdict(problems: list[str], visitor: Visitor | None) -> JSONResponse:
    body = {"status": "failing" if problems else "ok", "problems": problems if visitor else []}
    return JSONResponse(body, 503 if problems else 200)
