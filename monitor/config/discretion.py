"""Config errors that quote none of the config's text, which may hold secrets.

A slip beside a secret turns the secret into a key, an alias or a number, and nothing then marks it
as one. So a refusal that is logged, stored or sent may use only the words that settings define.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, get_args

from pydantic import BaseModel

from monitor.errors import WITHHELD, InputError, quotable
from monitor.settings import Settings

_SHORTEST = 4  # a value with fewer letters cannot be told from the words around it
_WORD = re.compile(rf"\w{{{_SHORTEST},}}")
_EMPTY_HINT = re.compile(rf'Did you mean "{WITHHELD}"\? ?')


@contextmanager
def discreetly(*keys: str) -> Iterator[None]:
    """Errors raised in the block give a place, a cause and a remedy, and none of the user's text.

    `keys` are further words that may be quoted: config keys that no model of settings lists.
    """
    # Plugins are imported as the config names them, so the words are gathered when needed.
    before = quotable.set(lambda text: text in keys or text in _defined_words())
    try:
        yield
    except InputError as error:
        error.remedy = _EMPTY_HINT.sub("", error.remedy)
        raise error from None
    finally:
        quotable.reset(before)


def is_discreet() -> bool:
    return quotable.get() is not None


def without(settings: Any, message: str) -> str:
    """A validator's message, with the text of `settings` withheld if errors must be discreet."""
    if not is_discreet():
        return message
    defined = _defined_words()
    given = [text for text in _texts(settings) if len(text) >= _SHORTEST and text not in defined]
    for text in sorted(given, key=len, reverse=True):
        message = message.replace(text, WITHHELD)
    source = "\n".join(given).casefold()

    def unless_given(found: re.Match[str]) -> str:
        word = found.group()
        return WITHHELD if word.casefold() in source and word not in defined else word

    return _WORD.sub(unless_given, message)


def unexpected(error: Exception) -> str:
    """Describe an unforeseen error: if discreet, by type alone, as its text may hold a secret."""
    return type(error).__name__ if is_discreet() else f"{type(error).__name__}: {error}"


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value.strip()
    elif isinstance(value, dict):
        yield from _texts([*value, *value.values()])
    elif isinstance(value, list):
        for item in value:
            yield from _texts(item)


def _defined_words() -> set[str]:
    """The keys of every block of settings, and the fixed choices of their values."""
    words = set()
    for model in _descendants(Settings):
        for name, field in model.model_fields.items():
            words |= {field.alias or name, *_choices(field.annotation)}
    return words


def _descendants(model: type[BaseModel]) -> Iterator[type[BaseModel]]:
    for child in model.__subclasses__():
        yield child
        yield from _descendants(child)


def _choices(annotation: Any) -> Iterator[str]:
    for argument in get_args(annotation):
        yield from [argument] if isinstance(argument, str) else _choices(argument)
