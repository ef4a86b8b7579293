"""Whether a signal would stand if each set of likely duplicates were one case."""

from dataclasses import replace
from math import inf, log
from typing import Any

import numpy as np
import structlog
from sqlalchemy import Connection

from monitor.designs.cases.slices import CaseSlice
from monitor.designs.shared.updates import Moment
from monitor.methods.shared.restating import Replay
from monitor.records.cases.rows import NO_ROW
from monitor.service.active import Analysis
from monitor.service.analysis import case_cache, case_view
from monitor.service.runtime import Runtime
from monitor.store import batches, looks
from monitor.store.database import DatabaseError
from monitor.store.looks import LookJson

logger = structlog.get_logger()

_LEAD = "Some of the cases seem to be duplicates of others."


def verdict(
    runtime: Runtime, connection: Connection, analysis: Analysis, look: LookJson
) -> tuple[dict[str, Any], list[str]]:
    """A signal's further fields, and its caveat. The look must have been stored."""
    if "likely_duplicates" not in look:
        return {}, []
    if not look["likely_duplicates"]:
        return {"stands_without_duplicates": True}, []
    try:
        period = _signals_in(runtime, connection, analysis, look)
    except DatabaseError:
        raise
    except Exception as error:  # the signal itself must go out
        logger.error("a signal was not tested without its duplicates", exc_info=error)
        return {"stands_without_duplicates": None}, [f"{_LEAD} Review those first."]
    text = "Without them there would be no signal, so review those first."
    if period:
        later = "" if period == look["period"] else f", in period {period}"
        text = f"Without them the signal would still be raised{later}."
    return {"stands_without_duplicates": period is not None}, [f"{_LEAD} {text}"]


def _signals_in(
    runtime: Runtime, connection: Connection, analysis: Analysis, look: LookJson
) -> str | None:
    """Replay the method on the data that the look had, with new margins, nulls and limits."""
    design, key = analysis.protocol.design, look["method"]
    batch = looks.through(connection, analysis.id, look["look"], look["look"])[key][0]["batch"]
    moment = Moment(batch, batches.numbered(connection, [batch])[batch].stored_at.date(), None)
    with case_cache.reading(runtime, connection, batch) as cache:
        step = case_view.step_at(runtime, connection, cache, analysis, moment)
        counted = design.counted(step)
        surplus = np.sort(step.cases.rows[counted.places[step.repeated(counted) != NO_ROW]])
        gone = CaseSlice(cache.ledger.rows(surplus), np.ones(len(surplus)))
        path = design.path(replace(step, population=step.population.without(gone)))
    # In a false-discovery family, the evidence must pass the level that the family then set.
    level = look["family"]["level"] if "discoveries" in look.get("family", ()) else None
    replay, totals = Replay(), None
    for index in range(path.count_through(step.calendar.closed)):
        totals = path.totals(index, totals)
        replay = replay.after(analysis.protocol.methods[key], design, totals)[1]
        evidence = inf if replay.least_log_statistic is None else replay.least_log_statistic
        if replay.crossed_at or (level and evidence <= log(level)):
            return totals.period
        if replay.ended_at:
            break
    return None
