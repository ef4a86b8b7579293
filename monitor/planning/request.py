"""From names and loose settings, as a flag or a keyword gives them, to a design and a method."""

import re
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError

from monitor.designs import DESIGNS, Design
from monitor.errors import InputError, SettingError, nearest, quoted
from monitor.methods import Method
from monitor.methods.installed import Missing, method_types

M = TypeVar("M", bound=BaseModel)
T = TypeVar("T")

Values = dict[str, Any]


def choose(name: object, choices: Mapping[str, T], what: str) -> T:
    if isinstance(name, str) and name in choices:
        return choices[name]
    raise InputError(
        f"There is no {what} {quoted(name)}.",
        f"Did you mean {quoted(nearest(str(name), choices))}? The choices: {', '.join(choices)}.",
    )


def split(
    method: str | Method, design: str | Design, settings: Mapping[str, object]
) -> tuple[tuple[type[Method], Values], tuple[type[Design], Values]]:
    """The method's class and values, and the design's. Settings override an object's own."""
    method_class, method_values = opened(method, method_types(), "method")
    design_class, design_values = opened(design, DESIGNS, "design")
    if issubclass(method_class, Missing):
        validated(method_class, method_values)  # which says what is wrong with the plugin
    method_keys, design_keys = method_class.model_fields, design_class.model_fields
    for key, value in settings.items():
        if key == "type" or not (key in method_keys or key in design_keys):
            names = f"{method_keys['type'].default} on {design_keys['type'].default}"
            raise unknown_setting(key, {*method_keys, *design_keys} - {"type", "alert"}, names)
        if value is not None:
            (method_values if key in method_keys else design_values)[key] = plain(key, value)
    return (method_class, method_values), (design_class, design_values)


def opened(given: str | M, choices: Mapping[str, type[M]], what: str) -> tuple[type[M], Values]:
    if isinstance(given, Design | Method):
        return type(given), given.model_dump(exclude_unset=True)
    return choose(given, choices, what), {}


def unknown_setting(key: str, valid: Collection[str], owner: str) -> SettingError:
    return SettingError(
        f"{quoted(key)} is not a setting of {owner}.",
        f"Its settings are: {', '.join(sorted(valid))}.",
        key=key,
    )


def plain(key: str, value: object) -> object:
    """A setting as its model takes it. Text can stand for a list or a block of settings.

    >>> plain("looks", "2, 5,10"), plain("spending", "power,rho=2"), plain("prior", "{a: 1, b: 2}")
    (['2', '5', '10'], {'type': 'power', 'rho': '2'}, {'a': '1', 'b': '2'})
    """
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, range):
        return list(value)
    if not isinstance(value, str) or not re.search("[,:=[]", value):
        return value
    if key not in ("prior", "spending") and value.startswith(("{", "[")):
        return _as_in_a_config(key, value)
    parts = [part.strip() for part in value.strip("{} ").split(",") if part.strip()]
    if key in ("looks", "batches") or key.endswith("_window"):
        return parts
    if key not in ("prior", "spending"):
        return value
    pairs = (("type", *re.split("[:=]", part, maxsplit=1))[-2:] for part in parts)
    return {name.strip("\"' "): text.strip("\"' ") for name, text in pairs}


def _as_in_a_config(key: str, text: str) -> object:
    import yaml

    if not re.search("[&*]", text):  # aliases can multiply without bound
        with suppress(yaml.YAMLError, RecursionError):
            return yaml.load(text, Loader=yaml.BaseLoader)  # plain text, lists and dicts only
    raise SettingError(f"{key} cannot be {quoted(text)}.", "Write it as in a config.", key=key)


def validated(model: type[M], values: Mapping[str, object]) -> M:
    """The model, or a SettingError that names the first setting at fault."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        problem = error.errors()[0]
    if isinstance(cause := problem.get("ctx", {}).get("error"), InputError):
        raise cause
    key, *inner = [str(part) for part in problem["loc"] if isinstance(part, str)] or ["settings"]
    name = " ".join([key, *inner[-1:]])
    if problem["type"] == "missing":
        raise SettingError(f"{name} is missing.", "Give it a value.", key=key)
    if problem["type"] == "extra_forbidden":
        raise SettingError(f"{name} is not known.", "Check its spelling, or remove it.", key=key)
    remedy = problem["msg"].replace("Input should", "It should", 1)
    raise SettingError(f"{name} cannot be {quoted(problem['input'])}.", f"{remedy}.", key=key)


def several(values: object) -> list[object]:
    """One number, or any collection of them, as a list."""
    if isinstance(values, str):
        return list(values.split(","))
    return list(values) if isinstance(values, Iterable) else [values]
