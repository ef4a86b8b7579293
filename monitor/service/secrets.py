"""Hiding the config's secrets in text that we did not write, such as a library's exception."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from urllib.parse import quote, unquote

from pydantic import BaseModel, SecretStr

from monitor.config import Config

HIDDEN = "***"

# Hiding a shorter value would garble ordinary words, and show what it is by what went missing.
_SHORTEST = 6
_URL_PASSWORD = re.compile(r"://[^/:@]*:([^@]+)@")


@dataclass(frozen=True)
class Mask:
    secrets: frozenset[str] = frozenset()

    @classmethod
    def of(cls, config: Config) -> "Mask":
        plugins = [feed.source for feed in config.feeds.values()]
        channels = [notifier.channel for notifier in config.notifiers.values()]
        found = set(_secrets_in([config.settings.http, *plugins, *channels]))
        urls = [*found, config.settings.database.get_secret_value()]
        found |= {password for url in urls for password in _URL_PASSWORD.findall(url)}
        spellings = {
            spell(s) for s in found for spell in (str, unquote, lambda s: quote(s, safe=""))
        }
        return cls(frozenset(secret for secret in spellings if len(secret) >= _SHORTEST))

    def __or__(self, other: "Mask") -> "Mask":
        return Mask(self.secrets | other.secrets)

    def __call__(self, text: str) -> str:
        for secret in sorted(self.secrets, key=len, reverse=True):
            text = text.replace(secret, HIDDEN)
        return text

    def __repr__(self) -> str:
        return "Mask()"


def _secrets_in(value: object) -> Iterator[str]:
    if isinstance(value, SecretStr):
        yield value.get_secret_value()
    elif isinstance(value, BaseModel):
        yield from _secrets_in(vars(value))
    elif isinstance(value, Mapping):
        yield from _secrets_in(list(value.values()))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _secrets_in(item)
