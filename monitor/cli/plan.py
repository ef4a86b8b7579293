"""`aemonitor plan`: one method from flags, or every watch of a config."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import click

from monitor import planning
from monitor.cli import plan_tables
from monitor.cli.output import print_json, print_note
from monitor.cli.plan_flags import setting_flags, settings_from
from monitor.designs import DESIGNS, Design
from monitor.errors import InputError, nearest, quoted
from monitor.methods import Method
from monitor.methods.installed import method_types
from monitor.planning.normal import NORMAL_DESIGNS

METHODS = method_types()
_FOR_A_CONFIG = ("rr", "batches", "share", "watch", "plot")
_FOR_NORMAL_DATA = ("design", "looks", "alpha", "horizon", "sd", "effect", "power")


@click.command(
    epilog=f"Methods: {', '.join(METHODS)}.\n\nDesigns: {', '.join(DESIGNS)}; and for normal "
    f"data under pocock or obrien-fleming, {' or '.join(NORMAL_DESIGNS)}."
)
@click.argument("target", metavar="METHOD|CONFIG")
@click.option("--design", metavar="TYPE", help="What the cases are compared with.")
@click.option("--rr", metavar="RR", multiple=True, help="A true relative risk. May repeat.")
@click.option("--power", metavar="P", help="With one --rr, find the least horizon for this power.")
@click.option("--batches", metavar="N|LIST", help="When data will come, if not case by case.")
@click.option("--share", metavar="P", help="reports: the product's share of all reports.  [0.05]")
@click.option("--to-continuous", is_flag=True, help="Also hold each group limit between looks.")
@click.option("--watch", metavar="ID", help="Plan only this watch of a config.")
@click.option("--plot", metavar="FILE", help="Draw the boundary and power: .png, .svg or .pdf.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
@click.option("--effect", metavar="D", multiple=True, help="Normal data: a true difference.")
@click.option("--sd", metavar="SD", help="Normal data: the standard deviation.  [1]")
def plan_command(target: str, as_json: bool, to_continuous: bool, **flags: Any) -> None:
    """Boundary, false-alarm probability, power and time to signal, before any data.

    \b
    aemonitor plan maxsprt --design expected --horizon 10 --rr 2
    aemonitor plan maxsprt --design controls --ratio 2 --rr 2 --power 0.9
    aemonitor plan aemonitor.yaml --rr 1.5 --rr 2
    """
    settings = settings_from({**flags, "to_continuous": to_continuous or None})
    if target in METHODS and settings.get("design") in NORMAL_DESIGNS:
        _plan_normal(target, settings, as_json)
    elif target in METHODS:
        _plan_method(target, settings, as_json)
    elif "design" not in settings and (Path(target).suffix or Path(target).exists()):
        _plan_config(Path(target), settings, as_json)
    else:
        raise InputError(
            f"There is no method {quoted(target)}.",
            f"Did you mean {quoted(nearest(target, METHODS))}? Give a config alone, or one of "
            f"{', '.join(METHODS)} with --design.",
        )


plan_command.params.extend(setting_flags())


def _plan_method(method: str, settings: dict[str, Any], as_json: bool) -> None:
    if "design" not in settings:
        choices = " or ".join(METHODS[method].designs)
        raise InputError("--design is missing.", f"For {method}, give {choices}.")
    picture, convert = settings.pop("plot", None), settings.pop("to_continuous", False)
    found = planning.plan(method, **settings)
    continuous = planning.to_continuous(found) if convert else None
    if picture:
        planning.draw({"group": found, "continuous": continuous} if continuous else found, picture)
    if as_json:
        print_json(found.as_dict() | ({"continuous": continuous.as_dict()} if continuous else {}))
        return
    plan_tables.print_plan(found)
    if continuous:
        plan_tables.print_performance(continuous, "With each limit held from the look before it")


def _plan_normal(method: Any, settings: dict[str, Any], as_json: bool) -> None:
    _refuse_others(settings, _FOR_NORMAL_DATA, "normal data")
    if "looks" not in settings:
        raise InputError("--looks is missing.", "Give the number of groups, or a list.")
    found = planning.plan_normal(method, **settings)
    if as_json:
        print_json(found.as_dict())
    else:
        plan_tables.print_normal(found)


def _plan_config(path: Path, settings: dict[str, Any], as_json: bool) -> None:
    _refuse_others(settings, _FOR_A_CONFIG, "a config")
    picture = settings.pop("plot", None)
    protocols = _watches_by_protocol(path, settings.pop("watch", None))
    if picture and len(protocols) != 1:
        raise InputError("A picture shows one watch.", "Choose it with --watch.")
    comparisons = []
    for (design, methods), ids in protocols.items():
        own = {**settings, "share": settings.get("share") if design.needs_margins else None}
        try:
            comparisons.append((ids, planning.compare(design, dict(methods), **own)))
        except InputError as error:
            raise InputError(f"Watch {quoted(ids[0])}: {error.cause}", error.remedy) from None
    if picture:
        planning.draw(comparisons[0][1], picture)
    if as_json:
        print_json([{"watches": ids, **found.as_dict()} for ids, found in comparisons])
        return
    for index, (ids, found) in enumerate(comparisons):
        if index:
            print_note("")
        plan_tables.print_comparison(ids, found)


def _watches_by_protocol(
    path: Path, only: str | None
) -> dict[tuple[Design, tuple[tuple[str, Method], ...]], list[str]]:
    """Group a config's watches by design and methods, since each group needs only one plan."""
    from monitor.cli.options import load_quietly

    config = load_quietly(path / "aemonitor.yaml" if path.is_dir() else path)
    watches = {watch.id: watch.entry for watch in config.watches.values()}
    watches |= {name: config.entries[name] for name in config.screens}
    if only is not None and only not in watches:
        close = nearest(only, watches)
        remedy = f"Did you mean {quoted(close)}?" if close else "Add it."
        raise InputError(f"The config has no watch {quoted(only)}.", remedy)
    protocols: dict[tuple[Design, tuple[tuple[str, Method], ...]], list[str]] = {}
    for name, watch in watches.items():
        if only in (None, name):
            protocols.setdefault((watch.design, tuple(watch.methods.items())), []).append(name)
    return protocols


def _refuse_others(settings: dict[str, Any], allowed: Collection[str], subject: str) -> None:
    for name in settings:
        if name not in allowed:
            raise InputError(
                f"--{name.replace('_', '-')} does not apply to {subject}.",
                f"The flags that do: {', '.join(f'--{flag}' for flag in allowed)}, --json.",
            )
