"""Scanning files, through a store that is thrown away, so that versions and deletions count."""

import json
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from monitor.config import Config, FeedConfig, load
from monitor.config.definitions import Definitions, GroupFiles, listed_terms, read_definitions
from monitor.config.document import read_text, read_yaml
from monitor.config.nodes import Node
from monitor.config.validation import validate
from monitor.designs.cases.filters import CaseFilter
from monitor.errors import InputError, nearest, quoted
from monitor.plugin import Batch
from monitor.records.groups.two_columns import read_pairs
from monitor.records.names import name_key
from monitor.scanning import sequence, totals
from monitor.scanning.incidence import Reports
from monitor.scanning.margins import Margins
from monitor.scanning.naming import columns
from monitor.scanning.result import Scan
from monitor.scanning.settings import AGE_BANDS, ScanSettings
from monitor.scanning.tallies import Tallies
from monitor.scanning.triage import Priorities
from monitor.service import case_ledger, logs, pipeline
from monitor.service.analysis.case_changes import Source
from monitor.service.queries.assigning import named_feed, take_files
from monitor.service.queries.recognising import format_of
from monitor.service.runtime import Runtime, scratch
from monitor.service.watches import protocols
from monitor.wording import counted

File = str | Path
_LISTED = 5


def scan(
    *files: File | Iterable[File],
    period: str = "month",
    age: Sequence[float] | None = AGE_BANDS,
    strata: Sequence[str] = (),
    filter: Mapping[str, Any] | None = None,
    products: Sequence[str] = (),
    until: object = None,
    alpha: float = 0.05,
    null_rr: float = 1.0,
    definitions: File | Mapping[str, Any] | None = None,
    meddra: File | None = None,
    hierarchies: Sequence[File] = (),
    known: File | Iterable[tuple[str, str]] = (),
    important: File | Iterable[str] = (),
    config: File | None = None,
    feed: str | None = None,
) -> Scan:
    """Test every product with every event in files or folders of case reports.

    `age` has the ages at which a band starts, and `strata` any of "sex", "serious" and the strata
    that the files keep. `filter` is as a watch's. `definitions`, `meddra` and `hierarchies` add
    groups. `known` pairs go last among the signals, and `important` events first. The files'
    format is found from them, unless `config` has a `feed` that says how to read them.
    Bad input raises InputError.
    """
    own = {name: True for name in _listed(strata) if name in ("sex", "serious")}
    named = [name for name in _listed(strata) if name not in own]
    chosen = {"period": period, "products": products, "until": until, "filter": _filter(filter)}
    chosen |= {
        "strata": own | {"age": age or (), "named": named},
        "alpha": alpha,
        "null_rr": null_rr,
    }
    settings = validate(_as_node(chosen), ScanSettings)
    priorities = Priorities(
        read_pairs(Path(known), "product", "event") if isinstance(known, File) else known,
        listed_terms(read_text(Path(important))) if isinstance(important, File) else important,
    )
    read_by, given = _config_for(_paths(files), config, feed)
    terms = read_by.definitions if definitions is None else _definitions(definitions)
    groups = GroupFiles(
        meddra=meddra and Path(meddra), hierarchies=[*map(Path, _listed(hierarchies))]
    )
    terms = terms.with_groups([*read_by.definitions.groups.values(), *groups.read()])
    with logs.quiet_by_default(), scratch(read_by) as runtime:
        protocols.synchronise(runtime)
        taken = take_files(read_by, given, None, partial(_store, runtime))
        settings = settings.model_copy(update={"until": settings.until or runtime.now().date()})
        reports = _reports(runtime, settings, terms)
    margins = Margins(reports)
    margins.extend()
    found = Scan(
        Tallies(margins), totals.strong(margins), sequence.from_the_start(margins), priorities
    )
    found.notes += [note for notes in taken.results for note in notes]
    if (margins.reports_of("product")[~reports.products.are_groups] > 0).sum() < 2:
        found.notes.append("There is only one product, so nothing can signal. Add others' reports.")
    if unused := priorities.unused(reports.events.names):
        found.notes.append(f"Listed events that no report has: {_some(unused)}.")
    if unused := sorted({*terms.names.values()} - {*reports.events.names, *reports.products.names}):
        found.notes.append(f"Definitions that match no report: {_some(unused)}.")
    return found


def _reports(runtime: Runtime, settings: ScanSettings, terms: Definitions) -> Reports:
    defined = {name: terms.by_key[key] for key, name in terms.names.items()}
    chosen = {name: terms.terms(name) for name in settings.products}
    reports = Reports(settings, *columns(defined, chosen, terms.groups.values()))
    products = reports.products
    source, strata = Source(tuple(runtime.config.feeds), settings.filter.same_id), set[str]()
    with runtime.database.read() as connection:
        ledger = case_ledger.opened(runtime, connection)
        for cases in source.changes(ledger, 0, ledger.spans.through):
            strata.update(*cases.strata().values)
            reports.add(cases)
    for name in (*settings.strata.named, *dict(settings.filter.strata)):
        if name_key(name) not in strata:
            known = {*strata, "sex", "serious", *CaseFilter.model_fields} - {name}
            hint = f"Did you mean {quoted(nearest(name, known))}?"
            hint = (
                "Add such a column, or leave it out." if name in CaseFilter.model_fields else hint
            )
            raise InputError(f"No report has a stratum named {quoted(name)}.", hint)
    if not (len(reports.products) and len(reports.events)):
        fields = ", ".join(settings.filter.fields)
        remedy = "Check the files, the filter and the last date."
        remedy += f" The filter leaves out reports that do not give the {fields}." * bool(fields)
        raise InputError("There is no report with a product and an event to scan.", remedy)
    for name in chosen.keys() - set(products.names):
        hint = f"Did you mean {quoted(nearest(name, products.names))}?"
        raise InputError(f"No report has the product {quoted(name)}.", hint)
    return reports


def _store(runtime: Runtime, feed: FeedConfig, batch: Batch) -> list[str]:
    receipt = pipeline.store(runtime, feed, batch)
    aside = f"{counted(receipt.set_aside, 'row')} could not be used. `aemonitor inspect` says why."
    notes = [*receipt.doubts, *[aside] * bool(receipt.set_aside and not receipt.repeated)]
    if receipt.revised and not receipt.repeated and feed.settings.format in (None, "table"):
        notes.append(
            f"It replaced {counted(receipt.revised, 'earlier report')} with the same id. If the "
            "files number their cases separately, make the ids distinct and scan again."
        )
    return [f"{batch.name}: {note}" for note in notes]


def _paths(files: Iterable[File | Iterable[File]]) -> list[Path]:
    """A folder stands for the files in it and below it."""
    found = []
    for path in (Path(one).expanduser() for some in files for one in _listed(some)):
        if not path.exists():
            raise InputError("There is no such file.", "Name the files to scan.", file=str(path))
        inside = sorted(one for one in path.rglob("*") if one.is_file() and not _is_aside(one))
        found += inside if path.is_dir() else [path]
    if not found:
        raise InputError("There is no file to scan.", "Name files of case reports.")
    return found


def _is_aside(path: Path) -> bool:
    is_text = path.suffix.lower() in (".pdf", ".doc", ".docx", ".md", ".yaml")
    return is_text or path.name.startswith((".", "~$"))


def _config_for(
    paths: list[Path], config: File | None, feed: str | None
) -> tuple[Config, list[str]]:
    """A config with only the feeds that read the files, and each file as FEED=FILE."""
    if config is not None:
        whole = load(
            Path(config, "aemonitor.yaml") if Path(config).is_dir() else config, secrets=False
        )
        able = [name for name, one in whole.feeds.items() if one.format.kind == "cases"]
        if feed is None and len(able) != 1:
            raise InputError(
                "The config does not have just one feed of case reports.", "Name a feed."
            )
        if feed is not None and named_feed(whole, feed or "").name not in able:
            raise InputError(f"The feed {quoted(feed)} has no case reports.")
        own = {name: whole.feeds[name] for name in [feed or able[0]]}
        bare = replace(whole, feeds=own, entries={}, watches={}, families={}, screens={}, scans={})
        return bare, [f"{feed or able[0]}={path}" for path in paths]
    formats = {path: format_of(path) for path in paths}
    feeds = {name: {"type": "files", "path": "*", "format": name} for name in formats.values()}
    if "table" in feeds:
        feeds["table"]["records"] = "cases"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "scan.yaml").write_text(json.dumps({"feeds": feeds, "watches": {}}))
        return load(Path(folder, "scan.yaml")), [f"{name}={path}" for path, name in formats.items()]


def _definitions(given: File | Mapping[str, Any]) -> Definitions:
    node = read_yaml(Path(given)) if isinstance(given, File) else _as_node(given)
    return read_definitions(node.get("definitions") or node)


def _filter(given: Mapping[str, Any] | None) -> dict[str, Any]:
    """Any key that is not a filter's own names a stratum."""
    own = {key: value for key, value in (given or {}).items() if key in CaseFilter.model_fields}
    others = {key: value for key, value in (given or {}).items() if key not in own}
    return own | {"strata": own.get("strata", {}) | others}


def _as_node(value: Any) -> Node:
    """Arguments as a config would give them, so that they get the same checks and messages."""
    if isinstance(value, Mapping):
        return Node({str(key): _as_node(item) for key, item in value.items()}, "")
    if isinstance(value, Iterable) and not isinstance(value, str):
        return Node([_as_node(item) for item in value], "")
    return Node(None if value is None else str(value).replace("${", "$${"), "")


def _listed(value: Any) -> list[Any]:
    return [value] if isinstance(value, File) else list(value)


def _some(names: Sequence[str]) -> str:
    more = f", and {len(names) - _LISTED:,} more" if len(names) > _LISTED else ""
    return ", ".join(map(quoted, names[:_LISTED])) + more
