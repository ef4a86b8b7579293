"""Taking a pushed batch: within the size limit once unpacked, and with few notices if it is bad."""

import hashlib
import threading
from datetime import timedelta

from monitor.config import FeedConfig
from monitor.errors import InputError
from monitor.plugin import Batch, Document, unpack
from monitor.records.archives import ZIP
from monitor.service import pipeline
from monitor.service.feeding import intake
from monitor.service.runtime import Runtime
from monitor.store import outbox

NAME = "request"
NOTICES_A_DAY = 3

# The starts of workbooks and Parquet, where a few kilobytes can stand for millions of cells.
_UNBOUNDED = (*ZIP, b"\xd0\xcf\x11\xe0", b"PAR1")
_ONE_AT_A_TIME = threading.Lock()


class TooLargeError(InputError):
    """A request unpacks to more than `http.max_body`."""


def take(
    runtime: Runtime, feed: FeedConfig, body: bytes, media_type: str | None, key: str | None
) -> intake.Receipt:
    """Store a request's records, or record its rejection and raise InputError."""
    document = Document.from_bytes(NAME, body, media_type)
    digest = hashlib.sha256(body).hexdigest()
    try:
        _check_unpacked(document, runtime.config.settings.http.max_body)
        batch = Batch(NAME, [document], key=f"{NAME}:{key}" if key else None)
        return pipeline.store(runtime, feed, batch, fingerprint=digest)
    except InputError as error:
        _reject(runtime, feed, digest, error)
        raise


def _check_unpacked(document: Document, limit: int) -> None:
    size = 0
    for member in unpack([document]):
        if member.head(4) in _UNBOUNDED:
            raise InputError(
                "A workbook or a Parquet file cannot be pushed.",
                "Send CSV or JSON, or put the file in the folder of a `files` feed.",
            )
        with member.open() as stream:
            while chunk := stream.read(2**20):
                if (size := size + len(chunk)) > limit:
                    raise TooLargeError(
                        f"The body unpacks to over {limit:,} bytes.",
                        "Split it, or raise `http.max_body`.",
                    )


def _reject(runtime: Runtime, feed: FeedConfig, digest: str, error: InputError) -> None:
    """The sender hears of every rejection, and `status` lists them. People get the first few."""
    with _ONE_AT_A_TIME:
        now = runtime.now()
        with runtime.database.read() as connection:
            told = outbox.count_between(
                connection, "feed.rejected", f"feed:{feed.name}", now - timedelta(days=1), now
            )
        intake.reject(runtime, feed, Batch(NAME, [], key=digest), error, told < NOTICES_A_DAY)
