"""The route by which records are pushed."""

from typing import Annotated

from fastapi import APIRouter, Header, HTTPException, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import JSONResponse
from starlette.requests import ClientDisconnect

from monitor.errors import InputError
from monitor.plugin import Receiver
from monitor.service.process import pushes
from monitor.web.access import Service, bearer_token, unauthorised

router = APIRouter()

AT_ONCE = 8  # for each feed. The rest wait with their bodies unread, and hold no thread.

_ANY_TABLE = {
    "requestBody": {
        "required": True,
        "content": {
            "application/json": {"schema": {"type": "array", "items": {"type": "object"}}},
            "application/x-ndjson": {"schema": {"type": "string"}},
            "text/csv": {"schema": {"type": "string"}},
        },
    }
}


@router.post("/api/feeds/{feed}/records", openapi_extra=_ANY_TABLE)
async def push_records(
    feed: str,
    request: Request,
    runtime: Service,
    idempotency_key: Annotated[str | None, Header(max_length=255)] = None,
) -> JSONResponse:
    """Store a batch, whole or not at all. A 200 means that it is on disk."""
    config = runtime.config.feeds.get(feed)
    if config is None or not isinstance(config.source, Receiver):
        raise HTTPException(404, "There is no push feed of this name.")
    token = bearer_token(request)
    if not token or not config.source.accepts(token):
        raise unauthorised()
    media_type = request.headers.get("content-type")
    try:
        async with request.app.state.push_places[feed]:
            body = await request.body()
            receipt = await run_in_threadpool(
                pushes.take, runtime, config, body, media_type, idempotency_key
            )
    except ClientDisconnect:
        raise HTTPException(400, "The body was cut short.") from None
    except InputError as error:
        detail = f"{runtime.hide(str(error))} Nothing from this request was stored."
        status = 413 if isinstance(error, pushes.TooLargeError) else 422
        return JSONResponse({"detail": detail, "row": error.line, "column": error.column}, status)
    counts = {"new": receipt.new, "revised": receipt.revised, "unchanged": receipt.unchanged}
    if receipt.set_aside:
        counts["set_aside"] = receipt.set_aside
    return JSONResponse(counts, headers={"Idempotent-Replayed": "true"} if receipt.repeated else {})
