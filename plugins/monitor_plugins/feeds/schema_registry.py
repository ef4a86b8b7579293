"""Kafka messages in the framing of Confluent's Schema Registry.

A framed message is a zero byte, its schema's id in four bytes, and then the data.
"""

import io
import json
from collections.abc import Callable
from datetime import timedelta
from typing import Any
from urllib.parse import quote

import httpx2
from pydantic import SecretStr

from monitor.plugin import FeedError, InputError, Settings, Text
from monitor_plugins.exchange import (
    ExchangeError,
    SecretUrl,
    basic_login,
    exchange,
    json_object,
    status_line,
)
from monitor_plugins.feeds.download import limited_body
from monitor_plugins.feeds.json_cells import as_json
from monitor_plugins.feeds.time_limit import TimeLimit
from monitor_plugins.network import CaFile

_FRAME_BYTES = 5
_LARGEST_SCHEMA_BYTES = 2**22
_MOST_REFERENCES = 100

Decoder = Callable[[bytes], bytes]


class Registry(Settings):
    url: SecretUrl
    username: Text | None = None
    password: SecretStr = SecretStr("")
    ca_file: CaFile | None = None


def is_framed(value: bytes) -> bool:
    """Text in UTF-16 or UTF-32 may begin with a zero too, but goes on to have more in step."""
    if len(value) <= _FRAME_BYTES or value[0] or not any(value[1:_FRAME_BYTES]):
        return False
    head = value[:12]
    utf_16 = not any(head[::2]) and all(head[1::2])
    utf_32 = head.startswith(b"\0\0\xfe\xff") or (
        len(head) == 12 and head.count(0) == 9 and all(head[3::4])
    )
    return not (utf_16 or utf_32)


class Unframer:
    """Turns framed messages into JSON. It asks the registry once for each schema."""

    def __init__(self, registry: Registry | None, timeout: timedelta) -> None:
        self._registry, self._timeout = registry, timeout
        complaint = f"The schema registry did not answer within {timeout.total_seconds():g} s."
        self._limit = TimeLimit(timeout, complaint)
        self._decoders: dict[int, Decoder] = {}

    def as_json(self, value: bytes) -> bytes:
        """InputError blames the message, and FeedError the registry."""
        schema, data = int.from_bytes(value[1:_FRAME_BYTES]), value[_FRAME_BYTES:]
        if self._registry is None:
            if data.lstrip().startswith((b"{", b"[")):
                return data
            raise InputError(
                f"The message is framed for a Schema Registry (schema {schema}), and is not JSON.",
                "If it is Avro, give the feed a `schema_registry`. Protobuf cannot be read.",
            )
        if schema not in self._decoders:
            self._decoders[schema] = self._decoder(schema)
        return self._decoders[schema](data)

    def _decoder(self, schema: int) -> Decoder:
        entry = self._get(f"schemas/ids/{schema}")
        kind = entry.get("schemaType", "AVRO")
        if kind == "JSON":
            return bytes
        if kind != "AVRO":
            raise InputError(
                f"The message's schema, {schema}, is neither JSON Schema nor Avro.",
                "Protobuf cannot be read. Have the records copied to a topic in JSON or Avro.",
            )
        return _avro_decoder(schema, self._with_references(entry, set()))

    def _with_references(self, entry: dict[str, Any], seen: set[str]) -> list[str]:
        """The text of a schema, after those of the schemas that it names."""
        texts = []
        for other in entry.get("references") or ():
            path = f"subjects/{quote(other['subject'], safe='')}/versions/{other['version']}"
            if path not in seen and len(seen) < _MOST_REFERENCES:
                seen.add(path)
                texts += self._with_references(self._get(path), seen)
        return [*texts, entry["schema"]]

    def _get(self, path: str) -> dict[str, Any]:
        try:
            reply, body = self._limit.call(lambda: self._request(path))
        except ExchangeError as error:
            raise FeedError(f"The schema registry cannot be read. {error}") from None
        remedy = "Check the feed's `schema_registry`."
        if reply.status_code == 404:
            raise InputError(f"The schema registry does not have {path}.", remedy)
        if reply.status_code != 200:
            raise FeedError(f"The schema registry answered {status_line(reply)}. {remedy}")
        if "schema" not in (entry := json_object(body)):
            raise FeedError(f"The schema registry's reply is not a schema. {remedy}")
        return entry | {"schema": str(entry["schema"])}

    def _request(self, path: str) -> tuple[httpx2.Response, bytes]:
        registry = self._registry
        assert registry is not None
        headers = {}
        if registry.username:
            password = registry.password.get_secret_value()
            headers["authorization"] = basic_login(registry.username, password)
        url = httpx2.URL(f"{registry.url.get_secret_value().rstrip('/')}/{path}")
        with exchange(
            "GET", url, headers=headers, timeout=self._timeout, ca_file=registry.ca_file
        ) as reply:
            pieces = limited_body(reply, _LARGEST_SCHEMA_BYTES, "Check schema_registry.")
            return reply, b"".join(pieces)


def _avro_decoder(schema: int, texts: list[str]) -> Decoder:
    try:
        import fastavro
    except ImportError:
        raise FeedError(
            'Avro messages need the package fastavro: pip install "aemonitor[kafka]"'
        ) from None
    named: dict[str, Any] = {}
    # fastavro has no one class for what it refuses, and its messages may quote the data.
    try:
        parsed = [fastavro.parse_schema(json.loads(text), named) for text in texts][-1]
    except Exception:
        raise InputError(f"The schema {schema} is not valid Avro.", "Register it again.") from None

    def decode(data: bytes) -> bytes:
        stream = io.BytesIO(data)
        try:
            record = fastavro.schemaless_reader(stream, parsed, None)
            line = json.dumps(record, default=_plain).encode()
        except Exception:
            line = b""
        if not line or stream.read(1):
            raise InputError(
                f"The message does not fit its Avro schema, {schema}.",
                "Check that `schema_registry` is the one that its producer uses.",
            )
        return line

    return decode


def _plain(value: object) -> object:
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    converted = as_json(value)
    return str(value) if converted is value else converted
