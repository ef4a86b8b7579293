"""A flag for each setting of each design and method, taken from their models."""

from typing import Any

import click

from monitor.designs import DESIGNS
from monitor.errors import InputError
from monitor.methods.installed import method_types
from monitor.planning.request import plain

# In the order of `--help`. Settings that no figure of a plan depends on are taken but not listed.
HELP = {
    "dispersion": "expected: the variance of a count over its mean.  [1]",
    "ratio": "controls: controls for each case with no excess risk.  [1]",
    "risk_window": "controls: its first and last day, as in 1,21.",
    "control_window": "controls: the same. The two windows set the ratio.",
    "risk": "cohort: a patient's background probability of the event.",
    "history_cases": "historical: cases in the earlier person-time.",
    "baseline_cases": "two-period: cases in the first period.",
    "baseline_patients": "two-period: patients in the first period.",
    "null_rr": "The relative risk that still counts as no excess.  [1]",
    "horizon": "The information at which surveillance ends.",
    "alpha": "The one-sided probability of a false alarm.",
    "looks": "continuous, a number of equal groups, or a list such as 2,5,10,20.",
    "min_events": "maxsprt: the fewest cases that can signal.  [1]",
    "delay": "maxsprt: the information before which nothing signals.  [0]",
    "spending": "maxsprt: power (with --rho), pocock or obrien-fleming.",
    "critical_value": "maxsprt: a flat boundary, in place of the one that alpha gives.",
    "hypothesis": "bayes: greater, two-sided or composite.  [greater]",
    "prior": "bayes: centred, uniform, jeffreys, a=1,b=2 or epsilon=0.1,delta=0.55.",
    "prior_null": "bayes: the prior probability of no excess.  [0.5]",
    "threshold": "bayes, umpbt: the Bayes factor under which to signal.  [0.3162]",
    "normalised": "bayes: rescale the one-sided prior to sum to 1.",
    "stop_on_accept": "modified-bayes: end at the first accept.",
    "beta": "sprt: the chance of missing the first --rr.  [0.2]",
    "span": "cusum: the information within which alpha holds. The first --rr is its own.",
    "mid_p": "rare-event: use the mid-P value. --no-mid-p holds alpha.  [true]",
    "model": "rare-event: exact or limit.  [exact]",
}
_OWN_FLAGS = {"type", "alert", "rr", "power"}
_PLUGINS = {key: kind for key, kind in method_types().items() if kind.is_plugin()}
_FIELDS = {
    name: field
    for model in (*DESIGNS.values(), *method_types().values())
    for name, field in model.model_fields.items()
    if name not in _OWN_FLAGS
}


def setting_flags() -> list[click.Option]:
    flags = []
    for name in dict.fromkeys([*HELP, *_FIELDS]):
        flag = name.replace("_", "-")
        owners = [key for key, kind in _PLUGINS.items() if name in kind.model_fields]
        text = HELP.get(name) or _FIELDS[name].description or ", ".join(owners)
        shown: dict[str, Any] = {"help": text, "hidden": not text}
        if _FIELDS[name].annotation is bool:
            # Both --mid-p alone and --mid-p false, as a config would say it, are understood.
            shown.update(is_flag=False, flag_value="true", metavar="[BOOL]")
            negation = [f"--no-{flag}", f"no_{name}"]
            flags.append(click.Option(negation, is_flag=True, default=None, hidden=True))
        flags.append(click.Option([f"--{flag}"], **{"metavar": "VALUE", **shown}))
        if name == "spending":
            rho = "Power spending: 1 spends evenly, less spends early, more late."
            flags.append(click.Option(["--rho"], metavar="VALUE", help=rho))
    return flags


def settings_from(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags that were given, as settings."""
    settings = {name: value for name, value in flags.items() if value not in (None, ())}
    for name in _FIELDS:
        if settings.pop(f"no_{name}", False):
            settings[name] = False
    for name in ("rr", "effect"):
        if name in settings:
            settings[name] = ",".join(settings[name]).split(",")
    if "rho" in settings:
        spending = plain("spending", settings.get("spending", "power"))
        if isinstance(spending, dict) and "rho" in spending:
            raise InputError("rho is given twice.", "Keep one.")
        kind = spending if isinstance(spending, dict) else {"type": spending}
        settings["spending"] = {**kind, "rho": settings.pop("rho")}
    return settings
