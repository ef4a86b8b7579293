"""How many false alarms a whole config should expect, with no excess risk anywhere."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from monitor import planning
from monitor.config import Config
from monitor.config.watches import WatchEntry
from monitor.errors import InputError
from monitor.methods.shared.warnings import percent

MOST_EXAMINED = 40
"""Distinct designs and methods that are worked out in full, which keeps `check` quick."""


class Alike(NamedTuple):
    """Keys under `watches:` that have the same design and methods."""

    entries: list[WatchEntry]
    examined: bool


class Chance(NamedTuple):
    """The chance that one watch gives a false alarm."""

    probability: float
    exact: bool = False
    """False if the probability is an upper bound."""
    open_ended: bool = False
    """The chance rises for as long as the watch runs, so the figure is not even a bound."""


@dataclass
class Outlook:
    expected: float = 0.0
    """Watches that give a false alarm, apart from those in false-discovery families."""
    is_bound: bool = True
    by_watch: list[tuple[str, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def alike(config: Config) -> list[Alike]:
    groups = defaultdict(list)
    for entry in config.entries.values():
        if entry.name not in config.scans:
            groups[entry.design, tuple(entry.methods.items())].append(entry)
    # Examine first the groups that promise no alpha, and then the largest.
    ranked = sorted(groups.values(), key=lambda g: (_promised(g[0]) is not None, -len(g)))
    examined = {id(group) for group in ranked[:MOST_EXAMINED]}
    return [Alike(group, id(group) in examined) for group in groups.values()]


def outlook(config: Config, groups: Sequence[Alike], pairs: Mapping[str, int]) -> Outlook:
    """Add up the false alarms to expect. `pairs` has how many each screen has started."""
    sizes = Counter(watch.entry.name for watch in config.watches.values())
    sizes.update({name: pairs.get(name, 0) for name in config.screens})
    found, counted, open_ended = Outlook(), 0, 0
    for entries, examined in groups:
        chance = _chance(entries[0], examined)
        for entry in entries:
            telling = sum(method.alert for method in entry.methods.values())
            if not telling or (entry.family and entry.family.decides):
                continue
            counted += sizes[entry.name]
            found.expected += sizes[entry.name] * chance.probability
            open_ended += sizes[entry.name] * chance.open_ended
            if telling > 1 and chance.probability:
                found.by_watch.append((entry.name, _together(telling, chance)))
    found.is_bound = not open_ended
    found.notes += [_family_note(config, name, sizes) for name in config.families]
    if skipped := sum(len(group.entries) for group in groups if not group.examined):
        found.notes.append(
            f"Only {MOST_EXAMINED} of the {len(groups):,} distinct designs and methods were "
            f"examined in full, so {skipped:,} keys under `watches:` may have further warnings."
        )
    if counted:
        deciding = any(family.decides for family in config.families.values())
        found.notes.append(_total_note(found.expected, counted, open_ended, deciding))
    return found


def _promised(entry: WatchEntry) -> float | None:
    alphas = [m.promised_alpha(entry.design) for m in entry.methods.values() if m.alert]
    return None if None in alphas else min(sum(filter(None, alphas)), 1.0)


def _chance(entry: WatchEntry, examined: bool) -> Chance:
    """One watch's chance of a false alarm. For a lone method, that is its promised alpha."""
    telling = {key: method for key, method in entry.methods.items() if method.alert}
    promised = _promised(entry)
    fallback = Chance(0.0, open_ended=True) if promised is None else Chance(promised)
    calibrated = any(method.allowed_error for method in telling.values())
    if not examined or calibrated or (promised is not None and len(telling) < 2):
        return fallback
    endless = any(method.horizon_for(entry.design) is None for method in telling.values())
    if endless and promised is not None:
        return fallback
    try:
        together = planning.compare(entry.design, telling, rr=())
    except InputError:  # too long to plan, or a design that needs data to be planned
        return fallback
    return Chance(together.false_alarm, together.exact, endless)


def _together(methods: int, chance: Chance) -> str:
    figure = f"{chance.probability:.6g} ({percent(chance.probability)})"
    opening = f"the chance of a false alarm from any of its {methods} alerting methods"
    if chance.open_ended:
        return f"{opening} comes to {figure}, and goes on rising, since one has no horizon."
    if chance.exact:
        return f"{opening} is {figure}, for the looks that `aemonitor plan` assumes."
    return f"{opening} is at most {figure}."


def _family_note(config: Config, name: str, sizes: Mapping[str, int]) -> str:
    family = config.families[name]
    entries = [entry for entry in config.entries.values() if entry.settings.family == name]
    weight = sum(sizes[entry.name] * entry.settings.weight for entry in entries)
    promise = f"The chance of any false alarm among them is at most {percent(family.alpha)}."
    if family.decides:
        promise = (
            f"At most {percent(family.alpha)} of their signals are expected to be false, and with "
            "no excess risk in any, the chance of a signal is at most that."
        )
    so_far = " so far" if any(entry.name in config.screens for entry in entries) else ""
    return (
        f"family {name}: its watches weigh {weight:,.10g}{so_far} of a capacity of "
        f"{family.capacity:,.10g}. {promise}"
    )


def _total_note(expected: float, watches: int, open_ended: int, deciding: bool) -> str:
    among = f"{watches:,} alerting watch{'' if watches == 1 else 'es'}"
    among += " outside false-discovery families" if deciding else ""
    figure = f"{expected:,.0f}" if expected >= 100 else f"{expected:.3g}"
    opening = "With no excess risk anywhere, expect"
    if open_ended:
        return (
            f"{opening} {figure} false alarms from {among}, and more in time: nothing bounds "
            f"the chance for {open_ended:,} of them."
        )
    advice = " A family would hold that down." if expected >= 1 else ""
    return f"{opening} at most {figure} false alarms from {among} over their whole run.{advice}"
