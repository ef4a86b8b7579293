"""Alerts as signed HTTP requests, following Standard Webhooks (standardwebhooks.com)."""

import base64
import hmac
import time
from datetime import UTC, timedelta

import httpx2
from pydantic import SecretStr, field_validator
from pydantic_core import to_json

from monitor.plugin import Alert, DeliveryError, Notifier, SettingError
from monitor_plugins.exchange import (
    ExchangeError,
    Headers,
    SecretUrl,
    exchange,
    retry_after,
    reveal,
    status_line,
)
from monitor_plugins.network import CaFile, Timeout

# The endpoint is gone, or can never take this request. Other refusals (a wrong secret, which
# receivers answer with 400, 401 or 403; a 404 during a deployment) get mended, so they are retried.
_PERMANENT = frozenset({405, 410, 413, 414, 415, 422})


class WebhookNotifier(Notifier):
    """Posts each alert as JSON."""

    url: SecretUrl
    secret: SecretStr | None = None
    headers: Headers = ()
    ca_file: CaFile | None = None
    timeout: Timeout = timedelta(seconds=15)

    @field_validator("secret")
    @classmethod
    def _check_secret(cls, secret: SecretStr | None) -> SecretStr | None:
        if secret is not None and not _signing_key(secret):
            raise SettingError(
                "The secret is not whsec_ followed by base64.",
                'Make one with: echo "whsec_$(openssl rand -base64 32)"',
            )
        return secret

    def recipients(self) -> list[str]:
        return [httpx2.URL(self.url.get_secret_value()).host]

    def send(self, alert: Alert) -> None:
        body = _body(alert)
        try:
            with exchange(
                "POST",
                httpx2.URL(self.url.get_secret_value()),
                headers=self._headers(alert, body),
                content=body,
                timeout=self.timeout,
                ca_file=self.ca_file,
            ) as response:
                if not response.is_success:
                    raise _refusal(response)
        except ExchangeError as error:
            raise DeliveryError(str(error)) from None

    def _headers(self, alert: Alert, body: bytes) -> dict[str, str]:
        # The time of this attempt, not of the alert: receivers refuse old ones as replays.
        now = str(int(time.time()))
        headers = reveal(self.headers) | {
            "content-type": "application/json",
            "webhook-id": alert.id,
            "webhook-timestamp": now,
        }
        if self.secret is not None:
            signed = f"{alert.id}.{now}.".encode() + body
            signature = hmac.digest(_signing_key(self.secret), signed, "sha256")
            headers["webhook-signature"] = f"v1,{base64.b64encode(signature).decode()}"
        return headers


def _signing_key(secret: SecretStr) -> bytes:
    """The bytes that the secret encodes, or none if it is malformed."""
    encoded = secret.get_secret_value().removeprefix("whsec_").rstrip("=")
    try:
        return base64.b64decode(encoded + "=" * (-len(encoded) % 4), validate=True)
    except ValueError:
        return b""


def _body(alert: Alert) -> bytes:
    timestamp = alert.timestamp.astimezone(UTC)
    body = {"type": alert.type, "timestamp": timestamp, "data": dict(alert.data)}
    return to_json(body, inf_nan_mode="null")


def _refusal(response: httpx2.Response) -> DeliveryError:
    message = f"The receiver answered {status_line(response)}."
    if response.is_redirect:
        message += " Redirects are not followed: set url to the final address."
    return DeliveryError(
        message, permanent=response.status_code in _PERMANENT, retry_after=retry_after(response)
    )
