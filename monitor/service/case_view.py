"""Case reports as designs read them."""

from typing import Any

from sqlalchemy import Connection

from monitor.designs.advance import Advance, Moment
from monitor.service.roster import Analysis
from monitor.service.runtime import Runtime


def advance(
    runtime: Runtime,
    connection: Connection,
    analysis: Analysis,
    state: dict[str, Any] | None,
    moment: Moment,
) -> Advance:
    raise NotImplementedError
