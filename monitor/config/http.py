"""Where the service listens, and who may do what."""

from ipaddress import ip_address
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import ByteSize, Field, IPvAnyNetwork, SecretStr, field_validator, model_validator

from monitor.errors import SettingError, quoted
from monitor.settings import ConfigPath, OneOrMany, Positive, Settings, Text

Right = Literal["read", "review"]


class Token(Settings):
    """A named holder of rights. The right to push is a feed's own token."""

    token: Annotated[SecretStr, Field(min_length=1)]
    rights: OneOrMany[Right] = ("read",)


class Proxy(Settings):
    """A reverse proxy that signs people in, and names them in a header."""

    header: Text
    addresses: OneOrMany[IPvAnyNetwork]
    reviewers: OneOrMany[Text] = ()
    """The names that may review. Everyone else whom the proxy names may read."""


class Tls(Settings):
    certificate: ConfigPath
    key: ConfigPath


class HttpSettings(Settings):
    listen: str = "127.0.0.1:8642"
    public_url: str | None = None
    """The dashboard's address in alerts, where it is not the address listened on."""
    tokens: dict[Text, Token] = Field(default_factory=dict)
    proxy: Proxy | None = None
    tls: Tls | None = None
    max_body: ByteSize = Field(ByteSize(16 * 2**20), gt=0)
    rate: Positive = 200
    """Requests a second from one address, once its burst is used up."""
    burst: int = Field(1000, ge=1)

    @field_validator("listen")
    @classmethod
    def _is_host_and_port(cls, listen: str) -> str:
        host, _, port = listen.rpartition(":")
        if not host or not port.isdecimal() or int(port) > 65535:
            raise SettingError(
                f"{quoted(listen)} is not an address and a port.", "Write it as 127.0.0.1:8642."
            )
        return listen

    @field_validator("public_url")
    @classmethod
    def _is_a_url(cls, url: str | None) -> str | None:
        if url is not None and not url.startswith(("http://", "https://")):
            raise SettingError("`public_url` is not a web address.", "Start it with https://.")
        return url and url.rstrip("/")

    @model_validator(mode="after")
    def _is_guarded(self) -> Self:
        if not (is_loopback(self.host) or self.tokens or self.proxy):
            raise SettingError(
                f"Other machines can reach {self.listen}, and no token guards it.",
                "Add a token under `http: tokens:`, or listen on 127.0.0.1.",
                key="listen",
            )
        secrets = [holder.token.get_secret_value() for holder in self.tokens.values()]
        if len(set(secrets)) < len(secrets):
            raise SettingError(
                "Two holders have the same token, so the audit trail could not tell them apart.",
                "Give each its own.",
                key="tokens",
            )
        return self

    @property
    def host(self) -> str:
        return self.listen.rpartition(":")[0].strip("[]")

    @property
    def port(self) -> int:
        return int(self.listen.rpartition(":")[2])

    @property
    def url(self) -> str:
        return self.public_url or f"{'https' if self.tls else 'http'}://{self.listen}"

    @property
    def public_host(self) -> str | None:
        return urlsplit(self.url).hostname


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
