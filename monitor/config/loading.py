"""A config file, its includes and the environment, to one validated Config."""

import glob
import hashlib
import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from math import fsum
from pathlib import Path
from typing import Any, Literal

from pydantic import SecretStr
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsConfigDict, SettingsError

from monitor.config.channels import FeedConfig, NotifierConfig, read_feed, read_notifier
from monitor.config.definitions import Definitions, read_definitions, read_groups
from monitor.config.discretion import discreetly, unexpected
from monitor.config.document import read_yaml
from monitor.config.families import Family, read_families
from monitor.config.http import HttpSettings
from monitor.config.nodes import Node, UnsetError
from monitor.config.review import ReviewSettings, ScheduledAlert
from monitor.config.scans import ScanEntry, read_scan
from monitor.config.screens import Screen
from monitor.config.validation import check_keys, keys_of, validate, validate_as
from monitor.config.watches import (
    Surroundings,
    Watch,
    WatchEntry,
    check_names,
    expand,
    read_entry,
    screen_of,
)
from monitor.errors import InputError, quoted
from monitor.methods import Method
from monitor.settings import OneOrMany, Settings, Text

_SECTIONS = ("feeds", "notifiers", "definitions", "families", "watches", "scans")
_OTHERS = ("defaults", "groups", "include")


class LogSettings(Settings):
    format: Literal["auto", "json", "text"] = "auto"
    """`auto` is text on a terminal and JSON anywhere else."""
    level: Literal["debug", "info", "warning", "error"] = "info"


class ServiceSettings(Settings):
    database: SecretStr = SecretStr("sqlite:///aemonitor.db")
    create_database: bool = True
    """Whether the service may start where there is no store, as if it had never run."""
    http: HttpSettings = HttpSettings()
    log: LogSettings = LogSettings()
    heartbeat: ScheduledAlert | None = None
    summary: ScheduledAlert | None = None
    review: ReviewSettings = ReviewSettings()


class _Environment(BaseSettings):
    """The settings that a variable such as AEMONITOR_HTTP__LISTEN overrides."""

    model_config = SettingsConfigDict(env_prefix="AEMONITOR_", env_nested_delimiter="__")

    database: str | None = None
    create_database: str | None = None
    http: dict[str, Any] = {}
    log: dict[str, Any] = {}
    heartbeat: dict[str, Any] = {}
    summary: dict[str, Any] = {}
    review: dict[str, Any] = {}


@dataclass(frozen=True)
class Config:
    path: Path
    settings: ServiceSettings
    feeds: dict[str, FeedConfig]
    notifiers: dict[str, NotifierConfig]
    definitions: Definitions
    entries: dict[str, WatchEntry]
    watches: dict[str, Watch]
    """The watches by id, without the pairs of screens, which only the store knows."""
    families: dict[str, Family]
    screens: dict[str, Screen]
    seems_cut_short: bool = False
    """Whether the config has no watches, and does not say so with `watches: {}`."""
    scans: dict[str, ScanEntry] = field(default_factory=dict)
    """Each is among the `entries` too, but not among the `watches`."""

    def asked(self, watch: str) -> Watch | None:
        """The watch or the scan of this id."""
        return self.scans[watch].watch if watch in self.scans else self.watches.get(watch)

    @property
    def folder(self) -> Path:
        return self.path.absolute().parent

    @cached_property
    def watches_digest(self) -> str:
        """A hash that is the same for two configs that ask for the same watches."""
        digest = hashlib.sha256()
        for name, entry in sorted(self.entries.items()):
            asked = entry.settings.model_dump_json(exclude={"notify", "description"})
            digest.update(json.dumps([name, asked]).encode())
        for name, terms in sorted(self.definitions.by_key.items()):
            digest.update(json.dumps([name, terms.model_dump_json()]).encode())
        for name, scan in sorted(self.scans.items()):
            digest.update(json.dumps([name, scan.watch.protocol.to_json()]).encode())
        return digest.hexdigest()


StoredMethods = Callable[[ServiceSettings, Path, str], Mapping[str, Method]]
"""Finds the stored methods of a key under `watches:`, from the settings and config's folder."""


def load(
    path: str | Path,
    *,
    secrets: bool = True,
    discreet: bool = False,
    stored_methods: StoredMethods = lambda *where: {},
) -> Config:
    """Read and validate a config, or raise InputError with the file and line.

    With `secrets` false, as for commands that only read, the variables and files that feeds,
    notifiers and HTTP tokens name need not exist. With `discreet`, the error is fit for a log: it
    repeats none of the config's text.
    """
    if not discreet:
        return _load(Path(path), secrets, stored_methods)
    with discreetly(*_SECTIONS, *_OTHERS):
        try:
            return _load(Path(path), secrets, stored_methods)
        except InputError as error:
            error.remedy += " `aemonitor check` at a terminal says more."
            raise
        except Exception as error:
            raise InputError(
                f"The config cannot be read: {unexpected(error)}.",
                "`aemonitor check` at a terminal says more.",
                file=str(path),
            ) from None


def _load(path: Path, secrets: bool, stored_methods: StoredMethods) -> Config:
    written = read_yaml(path)
    root = _with_includes(written)
    settings = _read_settings(root, secrets)
    notifiers = {
        name: read_notifier(name, node, secrets)
        for name, node in root.at("notifiers").items("`notifiers`").items()
    }
    feeds = {}
    for name, node in root.at("feeds").items("`feeds`").items():
        if "/" in name:
            raise node.error("A feed's name is part of a URL.", "Rename it without the slash.")
        feeds[name] = read_feed(name, node, secrets)
        check_names(node.at("notify"), notifiers, "notifier")
    for block, key in ("heartbeat", "notify"), ("summary", "notify"), ("review", "escalate_to"):
        check_names(root.at(block).at(key), notifiers, "notifier")

    definitions, defaults = read_definitions(root.at("definitions")), root.at("defaults")
    definitions = definitions.with_groups(read_groups(root.at("groups")))
    families = read_families(root.at("families"))
    stored = partial(stored_methods, settings, path.absolute().parent)
    around = Surroundings(feeds, notifiers, definitions, families, stored)
    entries = {
        name: read_entry(name, node, defaults, around)
        for name, node in root.at("watches").items("`watches`").items()
    }
    screens = {name: screen_of(e, around) for name, e in entries.items() if e.settings.is_screen}
    watches = _watches((e for e in entries.values() if e.name not in screens), around)
    _check_capacities(root.at("families"), families, watches.values())
    if not (feeds or watches):
        # An empty or half-saved file must not retire every running watch.
        raise root.error(
            "The config has no feeds and no watches.", "`aemonitor init DIR` writes a starter."
        )
    scans = {}
    for name, node in root.at("scans").items("`scans`").items():
        if name in entries or name in watches:
            raise node.error(f"A watch is named {quoted(name)} too.", "Rename one.")
        scans[name] = read_scan(name, node, around)
        entries[name] = scans[name].watch.entry
    is_cut = not entries and written.at("watches").value is None
    parts = feeds, notifiers, definitions, entries, watches, families, screens
    return Config(path, settings, *parts, is_cut, scans)


def _watches(entries: Iterable[WatchEntry], around: Surroundings) -> dict[str, Watch]:
    watches: dict[str, Watch] = {}
    for entry in entries:
        for watch in expand(entry, around):
            if watches.setdefault(watch.id, watch) is not watch:
                raise entry.node.error(
                    f"Two watches have the id {quoted(watch.id)}.", "Rename one."
                )
    return watches


def _check_capacities(section: Node, families: dict[str, Family], watches: Iterable[Watch]) -> None:
    weights = defaultdict(list)
    for watch in watches:
        if membership := watch.protocol.family:
            weights[membership.name].append(membership.weight)
    for name, each in weights.items():
        if fsum(each) > families[name].most_weight:
            raise (
                section.at(name)
                .at("capacity")
                .error(
                    f"The watches of the family {quoted(name)} weigh {fsum(each):,.10g} in all, "
                    f"which is over its capacity of {families[name].capacity:,.10g}.",
                    "Raise the capacity if the family has not started, or else put the new watches "
                    "in a new family.",
                )
            )


def _with_includes(root: Node) -> Node:
    check_keys(root, {*_SECTIONS, *_OTHERS, *keys_of(ServiceSettings)}, "The config")
    include = root.at("include")
    if include.value is None:
        return root
    sections = {key: dict(root.at(key).items(f"`{key}`")) for key in _SECTIONS}
    for path in _included_files(include):
        part = read_yaml(path)
        check_keys(part, _SECTIONS, "An included file")
        for key, entries in sections.items():
            for name, node in part.at(key).items(f"`{key}`").items():
                if (first := entries.setdefault(name, node)) is not node:
                    raise node.error(
                        f"{quoted(name)} is a duplicate of {first.file}, line {first.line}.",
                        "Remove or rename one of the two.",
                    )
    merged = {key: root.at(key).having(entries) for key, entries in sections.items()}
    return root.having(root.items("") | merged)


def _included_files(include: Node) -> list[Path]:
    folder = Path(include.file).parent
    found: dict[Path, Path] = {}
    for pattern in validate_as(include, OneOrMany[Text]):
        names = sorted(glob.glob(pattern, root_dir=folder, recursive=True))
        if not names:
            raise include.error(f"No file matches {quoted(pattern)}.", "Correct or remove it.")
        found |= {(folder / name).resolve(): folder / name for name in names}
    found.pop(Path(include.file).resolve(), None)
    return list(found.values())


def _read_settings(root: Node, secrets: bool) -> ServiceSettings:
    try:
        overrides = EnvSettingsSource(_Environment)()
    except SettingsError as error:
        raise InputError(
            f"An AEMONITOR_ variable cannot be read: {error}.",
            "Set one value in each, as in AEMONITOR_HTTP__LISTEN.",
        ) from None
    node = _overridden(root.only(keys_of(ServiceSettings)), overrides, "AEMONITOR")
    if not secrets:
        try:
            node.at("http").plain()
        except UnsetError:
            node = node.only(keys_of(ServiceSettings) - {"http"})
    return validate(node, ServiceSettings)


def _overridden(node: Node, override: Any, variable: str) -> Node:
    if not isinstance(override, dict):
        text = ",".join(map(str, override)) if isinstance(override, list) else str(override)
        return Node(text.replace("${", "$${"), f"the environment variable {variable}")
    joint = "_" if variable == "AEMONITOR" else "__"
    changes = {
        key: _overridden(node.at(key), value, f"{variable}{joint}{key.upper()}")
        for key, value in override.items()
    }
    return node.having(node.items("This block") | changes)
