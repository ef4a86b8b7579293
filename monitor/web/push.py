"""The route by which records are pushed."""

import hashlib
from dataclasses import replace
from typing import Annotated

from fastapi import APIRouter, Header, HTTPException, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import JSONResponse

from monitor.config import FeedConfig
from monitor.errors import InputError
from monitor.plugin import Batch, Document, Receiver
from monitor.service import intake
from monitor.service.runtime import Runtime
from monitor.web.access import Service, bearer_token, unauthorised

router = APIRouter()

NAME = "request"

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
    body = await request.body()
    document = Document.from_bytes(NAME, body, request.headers.get("content-type"))
    batch = Batch(NAME, [document], key=idempotency_key and f"request:{idempotency_key}")
    return await run_in_threadpool(_take, runtime, config, batch, hashlib.sha256(body).hexdigest())


def _take(runtime: Runtime, feed: FeedConfig, batch: Batch, digest: str) -> JSONResponse:
    try:
        receipt = intake.take(runtime, feed, batch, digest)
    except InputError as error:
        intake.reject(runtime, feed, replace(batch, key=digest), error)
        detail = f"{error} Nothing from this request was stored."
        return JSONResponse({"detail": detail, "row": error.line, "column": error.column}, 422)
    counts = {"new": receipt.new, "revised": receipt.revised, "unchanged": receipt.unchanged}
    if receipt.set_aside:
        counts["set_aside"] = receipt.set_aside
    return JSONResponse(counts, headers={"Idempotent-Replayed": "true"} if receipt.repeated else {})
