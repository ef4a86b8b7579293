"""The base of every block of settings, and the value types that they share.

The config loader hands every YAML scalar over as text, so that a product code such as NO or
012 survives; a field's type decides what the text means.
"""

import re
from collections.abc import Mapping
from datetime import timedelta
from pathlib import Path
from typing import Annotated, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationInfo,
)

from monitor.errors import SettingError, quoted

T = TypeVar("T")

_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86400, "w": 604800}
_DURATION_PART = re.compile(r"(\d{1,12}(?:\.\d+)?) *(ms|[smhdw]) *")
_LONGEST_SECONDS = 100 * 365 * 86400


class Settings(BaseModel):
    """Frozen, hashable settings in which an unknown key is an error."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        hide_input_in_errors=True,
        populate_by_name=True,
        str_strip_whitespace=True,
    )


def parse_duration(value: object) -> timedelta:
    """A length of time written as 10s, 5m, 1h30m, 10d or 2w.

    >>> parse_duration("1h30m").total_seconds()
    5400.0
    """
    if isinstance(value, timedelta):
        return value
    text = str(value).strip()
    if text == "0":
        return timedelta(0)
    if not text or _DURATION_PART.sub("", text):
        raise SettingError(
            f"{quoted(value)} is not a length of time.",
            "Give a number and a unit (s, m, h, d or w), such as 30s, 1h30m or 10d.",
        )
    seconds = sum(float(n) * _SECONDS[unit] for n, unit in _DURATION_PART.findall(text))
    if seconds > _LONGEST_SECONDS:
        raise SettingError(f"{quoted(value)} is over 100 years.", "Give a shorter time.")
    return timedelta(seconds=seconds)


def _from_config_folder(path: Path, info: ValidationInfo) -> Path:
    try:
        return Path((info.context or {}).get("folder", "."), path.expanduser())
    except RuntimeError:
        raise SettingError(
            f"{quoted(path)} starts at the home of a user who has none.", "Give the whole path."
        ) from None


def _as_list(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


def as_pairs(value: object) -> object:
    if isinstance(value, Mapping):
        return tuple(value.items())
    if isinstance(value, list | tuple) and all(isinstance(v, list | tuple) for v in value):
        return value
    raise SettingError("This must be a mapping.", "Write it as {name: value, name: value}.")


Duration = Annotated[
    timedelta,
    BeforeValidator(parse_duration),
    PlainSerializer(lambda time: f"{time.total_seconds():.3f}s", when_used="json"),
]
"""A timedelta, written as 30s, 1h30m or 10d."""
ConfigPath = Annotated[Path, AfterValidator(_from_config_folder)]
"""A path that, when relative, starts at the folder of the config file that names it."""
OneOrMany = Annotated[tuple[T, ...], BeforeValidator(_as_list)]
"""A list, of which a single item may be written without the brackets."""
Text = Annotated[str, Field(min_length=1)]
"""Text that is not empty."""
Pairs = Annotated[tuple[tuple[Text, T], ...], BeforeValidator(as_pairs)]
"""A mapping in the config, kept as pairs so that the settings stay hashable."""
Positive = Annotated[float, Field(gt=0)]
"""A finite number above zero."""
Probability = Annotated[float, Field(gt=0, lt=1)]
"""A number between 0 and 1, and neither of them."""
