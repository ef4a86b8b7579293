"""The templates that pages and reports share. All text is escaped."""

import re
from collections.abc import Iterator, Mapping
from importlib.resources import files
from typing import Any

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from monitor import wording
from monitor.charts.drawing import GRID
from monitor.config import Protocol
from monitor.reporting.look_columns import chance, interval, look_columns, ratio, statistic, whole
from monitor.reporting.standing import standing
from monitor.store.audit import SOFTWARE

STYLE = files("monitor.reporting").joinpath("templates/base.css").read_text(encoding="utf-8")


def environment(*packages: str) -> Environment:
    """A Jinja environment with the shared templates, and those of these packages."""
    templates = Environment(
        loader=ChoiceLoader([PackageLoader(name) for name in (*packages, "monitor.reporting")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    words = wording.figure, wording.moment, wording.counted, wording.sentence, wording.spaced
    filters = *words, chance, interval, whole, prose, ratio, statistic, spelt_out
    sentences = wording.comparison, wording.estimate_of, wording.certainty, standing
    templates.filters.update({one.__name__: one for one in filters})
    templates.globals.update({f.__name__: f for f in (*sentences, look_columns, protocol_facts)})
    of_scans = wording.scan_certainty, wording.scan_remarks, wording.scan_result, wording.scan_scope
    templates.globals.update({one.__name__: one for one in (*of_scans, wording.since_then)})
    templates.globals.update(STANDINGS=wording.STANDINGS, SOFTWARE=SOFTWARE, GRID=GRID)
    return templates


def prose(message: str) -> Markup:
    """One of the service's messages, with what it has in backticks set as code.

    >>> print(prose("Set `version` for <b>."))
    Set <code>version</code> for &lt;b&gt;.
    """
    return Markup(re.sub("`([^`]+)`", r"<code>\1</code>", str(escape(message))))


def protocol_facts(protocol: Protocol) -> Iterator[tuple[str, str]]:
    """The stored protocol, but for its methods, as labels and text."""
    for label, terms in ("Product", protocol.product), ("Event", protocol.event):
        but = f", but not {', '.join(terms.exclude)}" if terms.exclude else ""
        yield f"{label} terms", ", ".join([*terms.names, *terms.patterns]) + but
    yield "Design", spelt_out(protocol.design.model_dump(mode="json"))
    records = "count rows" if protocol.records == "counts" else f"case reports by {protocol.period}"
    yield "Data", f"{records}; feeds: {', '.join(protocol.feeds)}"
    known = {"product", "event", "design", "methods", "feeds", "records", "period"}
    for key, value in protocol.model_dump(
        mode="json", exclude=known, exclude_defaults=True
    ).items():
        yield key.capitalize().replace("_", " "), spelt_out(value)


def spelt_out(settings: Any) -> str:
    """Settings on one line.

    >>> spelt_out({"type": "maxsprt", "horizon": 260.0, "spending": {"rho": 1.5}, "prior": None})
    'type maxsprt, horizon 260, spending (rho 1.5)'
    """
    if isinstance(settings, Mapping):
        return ", ".join(
            f"{key} ({spelt_out(value)})"
            if isinstance(value, dict | list)
            else f"{key} {spelt_out(value)}"
            for key, value in settings.items()
            if value not in (None, [], {})
        )
    if isinstance(settings, list):
        return ", ".join(map(spelt_out, settings))
    if isinstance(settings, bool):
        return str(settings).lower()
    return f"{settings:.12g}" if isinstance(settings, float) else str(settings)
