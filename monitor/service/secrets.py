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

# A message may quote the secret part of a URL or a header without the rest.
_PARTS = (
    re.compile(r"://[^/:@]*:([^@]+)@"),
    re.compile(r"[?&](?:\w*(?:password|token|key|secret)|sig\w*)=([^&]+)", re.IGNORECASE),
    re.compile(r"^https?://[^/]+(/.{16,})"),
    re.compile(r"^(?:bearer |basic |token |whsec_)(\S+)", re.IGNORECASE),
)


@dataclass(frozen=True)
class Mask:
    secrets: frozenset[str] = frozenset()

    @classmethod
    def of(cls, config: Config) -> "Mask":
        plugins = [feed.source for feed in config.feeds.values()]
        channels = [notifier.channel for notifier in config.notifiers.values()]
        found = set(_secrets_in([config.settings.http, *plugins, *channels]))
        wholes = [*found, config.settings.database.get_secret_value()]
        found |= {part for whole in wholes for rule in _PARTS for part in rule.findall(whole)}
        spellings = {
            spell(s) for s in found for spell in (str, unquote, lambda s: quote(s, safe=""))
        }
        return cls(frozenset(secret for secret in spellings if len(secret) >= _SHORTEST))

    def __or__(self, other: "Mask") -> "Mask":
        return Mask(self.secrets | other.secrets)

    def __call__(self, text: str) -> str:
        """The text without secrets, and without what a database would refuse to store."""
        for secret in sorted(self.secrets, key=len, reverse=True):
            text = text.replace(secret, HIDDEN)
        return text.replace("\0", r"\x00").encode(errors="backslashreplace").decode()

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
