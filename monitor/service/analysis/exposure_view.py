"""Exposure rows as designs read them."""

from itertools import groupby

from sqlalchemy import Connection

from monitor.designs.shared.exposure_series import ExposureSeries
from monitor.service.active import Analysis
from monitor.service.runtime import Runtime
from monitor.store import counts


def streams(
    runtime: Runtime, connection: Connection, analysis: Analysis, batch: int
) -> list[ExposureSeries]:
    """A watch's exposure as of a batch, in an order that does not depend on how it arrived."""
    runtime.catalogue.refresh(connection)
    series = {one.id: one for one in runtime.catalogue.exposure_of(analysis, batch)}
    stored = counts.current(connection, series, batch)
    keys = sorted(stored, key=lambda key: (series[key.series][1:3], key.stratum, key.ordinal))
    found = []
    for (number, stratum), group in groupby(keys, lambda key: (key.series, key.stratum)):
        rows = [stored[key] for key in group]
        found.append(
            ExposureSeries(
                stratum,
                series[number].feed in analysis.protocol.cumulative,
                [row.key.period for row in rows],
                [row.values.doses for row in rows],
                [row.values.person_time for row in rows],
            )
        )
    return found
