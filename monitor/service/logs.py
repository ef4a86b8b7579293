"""Logs on standard error: one line for each event, as JSON or as text, with secrets hidden."""

import logging
import sys
import textwrap
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import structlog
from structlog.typing import EventDict, Processor, WrappedLogger

from monitor.config.loading import LogSettings
from monitor.store.database import DatabaseError, explain

# These log whole URLs, headers or messages, which can hold a secret.
_INDISCREET = ("httpx2", "httpcore2", "apprise", "urllib3", "mail.log")
_TALKATIVE = ("alembic", "apscheduler", "uvicorn", "matplotlib", "asyncio")


@contextmanager
def quiet_by_default() -> Iterator[None]:
    """For a function that a notebook calls, where structlog would otherwise print every event."""
    if structlog.is_configured():
        yield
        return
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.ERROR))
    try:
        yield
    finally:
        structlog.reset_defaults()


def configure(settings: LogSettings, mask: Callable[[str], str] = str) -> None:
    as_json = settings.format == "json" or (settings.format == "auto" and not sys.stderr.isatty())

    def hide(logger: WrappedLogger, level: str, event: EventDict) -> EventDict:
        return {key: _hidden(value, mask) for key, value in event.items()}

    shared: list[Processor] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso", utc=True),
    ]
    render: Processor = (
        structlog.processors.JSONRenderer()
        if as_json
        else structlog.dev.ConsoleRenderer(colors=sys.stderr.isatty(), repr_native_str=True)
    )
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            foreign_pre_chain=shared,
            processors=[
                structlog.stdlib.ProcessorFormatter.remove_processors_meta,
                _brief_exception,
                hide,
                render,
            ],
        )
    )
    logging.basicConfig(handlers=[handler], level=settings.level.upper(), force=True)
    logging.captureWarnings(True)
    for name in _TALKATIVE:
        logging.getLogger(name).setLevel(logging.ERROR)
    for name in _INDISCREET:
        logging.getLogger(name).setLevel(logging.CRITICAL)
    structlog.configure(
        processors=[
            structlog.stdlib.filter_by_level,
            *shared,
            structlog.stdlib.ProcessorFormatter.wrap_for_formatter,
        ],
        logger_factory=structlog.stdlib.LoggerFactory(),
    )


def describe(error: BaseException) -> str:
    """An unexpected error in one line. Mask it before it is stored or sent."""
    if isinstance(error, DatabaseError):
        return f"Database error: {explain(error)}"
    # Cut between words, since half a secret would no longer be recognised.
    return textwrap.shorten(
        f"{type(error).__name__}: {explain(error)}", 500, placeholder=" …", break_on_hyphens=False
    )


def _hidden(value: object, mask: Callable[[str], str]) -> object:
    if isinstance(value, dict):
        return {str(key): _hidden(item, mask) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_hidden(item, mask) for item in value]
    return value if value is None or isinstance(value, int | float) else mask(str(value))


def _brief_exception(logger: WrappedLogger, level: str, event: EventDict) -> EventDict:
    info = event.pop("exc_info", None)
    error = sys.exception() if info is True else info[1] if isinstance(info, tuple) else info
    if isinstance(error, BaseException):
        event.setdefault("error", describe(error))
        frames = traceback.extract_tb(error.__traceback__)[-8:]  # a traceback would show values
        event["origin"] = " > ".join(f"{Path(one.filename).name}:{one.lineno}" for one in frames)
    return event
