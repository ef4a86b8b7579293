"""How a signal's watch stands when its alert is sent, which may be long after the crossing."""

from typing import Any

from monitor.service.active import Analysis
from monitor.service.analysis.case_cache import CaseCache
from monitor.service.runtime import Runtime
from monitor.service.series.listing import series_of
from monitor.service.series.summaries import in_two_lines
from monitor.store import analyses, looks, signals

LONGEST_WAIT = 5.0  # seconds, after which an alert goes without its summary


def of_signal(runtime: Runtime, number: int) -> dict[str, Any]:
    with runtime.database.read() as connection:
        signal = signals.get(connection, number) or {}
        made = looks.latest(connection, [signal["analysis"]])[signal["analysis"]]
        latest = next(look for look in made if look["method"] == signal["method"])
        row, summary = analyses.get(connection, signal["analysis"]), []
        analysis, lock = row and Analysis.from_stored(row), runtime.memory(CaseCache).lock
        if analysis and analysis.protocol.records == "cases" and lock.acquire(timeout=LONGEST_WAIT):
            try:
                with series_of(runtime, connection, analysis, latest["look"]) as series:
                    summary = in_two_lines(series)
            finally:
                lock.release()
    return {"latest": latest, "summary": summary}
