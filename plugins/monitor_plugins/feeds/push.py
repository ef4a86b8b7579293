"""Records that a sender posts to the service."""

import hashlib
import hmac

from pydantic import SecretStr, field_validator

from monitor.plugin import Receiver, SettingError


class PushFeed(Receiver):
    """Admits requests that carry the feed's bearer token."""

    token: SecretStr

    @field_validator("token")
    @classmethod
    def _check_token(cls, token: SecretStr) -> SecretStr:
        text = token.get_secret_value()
        if not text.strip() or not text.isascii() or not text.isprintable():
            raise SettingError(
                "The token is empty, or holds characters that a header cannot carry.",
                "Make one with: openssl rand -hex 32",
            )
        return token

    def accepts(self, token: str) -> bool:
        return hmac.compare_digest(_digest(token), _digest(self.token.get_secret_value()))


def _digest(token: str) -> bytes:
    """Digests have one length, so comparing them does not give away the token's."""
    return hashlib.sha256(token.encode(errors="surrogatepass")).digest()
