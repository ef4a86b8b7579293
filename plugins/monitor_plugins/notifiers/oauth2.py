"""Access tokens by the client credentials grant of OAuth 2.0 (RFC 6749, section 4.4)."""

import re
import time
from pathlib import Path
from typing import Any, NamedTuple, Self
from urllib.parse import quote_plus, urlencode
from weakref import WeakKeyDictionary

import httpx2
from pydantic import SecretStr, field_validator, model_validator

from monitor.plugin import DeliveryError, SettingError, Settings, Text
from monitor_plugins.exchange import (
    ExchangeError,
    SecretUrl,
    basic_login,
    exchange,
    json_object,
    retry_after,
    status_line,
)
from monitor_plugins.network import CaFile, Deadline, is_loopback

_MICROSOFT = "login.microsoftonline.com"
_MICROSOFT_SCOPE = "https://outlook.office365.com/.default"

_RENEW_EARLY = 300.0
_LIFE_IF_UNSTATED = 600.0
_LARGEST_ANSWER = 2**18

_CHECK_CLIENT = "Check client_id and client_secret."
_ALLOW_GRANT = "Have this client allowed the client credentials grant."
_CHECK_SERVER = "Check tenant or token_url."
# By the errors of RFC 6749, section 5.2, and by Microsoft's more exact AADSTS numbers.
_REMEDIES = {
    "AADSTS7000222": "The client secret has expired. Make a new one, and set client_secret.",
    "AADSTS7000215": "Set client_secret to the secret's value, which is not its ID.",
    "AADSTS700016": "This tenant has no such application. Check client_id and tenant.",
    "AADSTS90002": "There is no such tenant. Check tenant.",
    "invalid_client": _CHECK_CLIENT,
    "invalid_grant": _CHECK_CLIENT,
    "invalid_scope": "Check scope.",
    "invalid_request": "Check scope, and tenant or token_url.",
    "unauthorized_client": _ALLOW_GRANT,
    "unsupported_grant_type": _ALLOW_GRANT,
}


class _Answer(NamedTuple):
    response: httpx2.Response
    fields: dict[str, Any]

    @property
    def refuses_client(self) -> bool:
        return self.response.status_code == 401 or self.fields.get("error") == "invalid_client"


# Each token and when to renew it: in memory alone, while the config holds the credentials.
_KEPT: "WeakKeyDictionary[ClientCredentials, tuple[SecretStr, float]]" = WeakKeyDictionary()


class ClientCredentials(Settings):
    """An application's own login, at Microsoft 365 (`tenant`) or at any `token_url`."""

    tenant: Text | None = None
    token_url: SecretUrl | None = None
    client_id: Text
    client_secret: SecretStr
    scope: Text | None = None
    ca_file: CaFile | None = None

    @field_validator("tenant")
    @classmethod
    def _check_tenant(cls, tenant: str | None) -> str | None:
        if tenant is not None and not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9.-]*", tenant):
            raise SettingError("This is not a tenant.", "Give the directory's ID, or its domain.")
        return tenant

    @model_validator(mode="after")
    def _check_server(self) -> Self:
        if (self.tenant is None) == (self.token_url is None):
            raise SettingError(
                "oauth2 needs one of tenant and token_url.",
                "Give tenant for Microsoft 365, or token_url for any other server.",
            )
        if self.url.scheme != "https" and not is_loopback(self.url.host):
            raise SettingError(
                "The client secret would cross the network unencrypted.",
                "Give an address that starts with https.",
                key="token_url",
            )
        return self

    @property
    def url(self) -> httpx2.URL:
        if self.token_url is not None:
            return httpx2.URL(self.token_url.get_secret_value())
        return httpx2.URL(f"https://{_MICROSOFT}/{self.tenant}/oauth2/v2.0/token")

    @property
    def wanted_scope(self) -> str | None:
        return self.scope or (_MICROSOFT_SCOPE if self.url.host == _MICROSOFT else None)

    def kept_token(self) -> SecretStr | None:
        """The last token, unless it is about to expire."""
        token, renew_at = _KEPT.get(self, (None, 0))
        return token if time.monotonic() < renew_at else None

    def forget_token(self) -> None:
        _KEPT.pop(self, None)

    def new_token(self, deadline: Deadline, ca_file: Path | None) -> SecretStr:
        """Raises DeliveryError, which is never permanent: whatever is wrong can be mended."""
        asked_at, secret = time.monotonic(), self.client_secret.get_secret_value()
        # Microsoft documents credentials in the form. Other servers need only take HTTP Basic.
        in_form = {"client_id": self.client_id, "client_secret": secret}
        answer = self._ask(in_form, {}, deadline, ca_file)
        if answer.refuses_client:
            basic = basic_login(quote_plus(self.client_id), quote_plus(secret))
            again = self._ask({}, {"authorization": basic}, deadline, ca_file)
            answer = answer if again.refuses_client else again
        if not answer.response.is_success or answer.fields.get("error"):
            raise _refusal(answer)
        token, life = _token(answer.fields), _life(answer.fields)
        _KEPT[self] = token, asked_at + life - min(_RENEW_EARLY, life / 2)
        return token

    def _ask(
        self,
        form: dict[str, str],
        headers: dict[str, str],
        deadline: Deadline,
        ca_file: Path | None,
    ) -> _Answer:
        scope = {"scope": self.wanted_scope} if self.wanted_scope else {}
        try:
            with exchange(
                "POST",
                self.url,
                headers={
                    "content-type": "application/x-www-form-urlencoded",
                    "accept": "application/json",
                    **headers,
                },
                content=urlencode({"grant_type": "client_credentials", **scope, **form}).encode(),
                timeout=deadline.left,
                ca_file=self.ca_file or ca_file,
            ) as response:
                return _Answer(response, _fields(response))
        except ExchangeError as error:
            reason = deadline.explain_step(error)
            raise DeliveryError(f"No token came from the OAuth2 server. {reason}") from None


def _fields(response: httpx2.Response) -> dict[str, Any]:
    """The JSON object that the server sent, or an empty one."""
    body = b""
    for chunk in response.iter_bytes():
        body += chunk
        if len(body) > _LARGEST_ANSWER:
            return {}
    return json_object(body)


def _token(fields: dict[str, Any]) -> SecretStr:
    token, kind = fields.get("access_token"), str(fields.get("token_type", "bearer"))
    if isinstance(token, str) and re.fullmatch(r"[!-~]+", token) and kind.lower() == "bearer":
        return SecretStr(token)
    raise DeliveryError(f"The OAuth2 server's answer holds no bearer token. {_CHECK_SERVER}")


def _life(fields: dict[str, Any]) -> float:
    """In seconds, which some servers give as text."""
    stated = re.fullmatch(r"[0-9]{1,9}(\.[0-9]*)?", str(fields.get("expires_in")))
    return float(stated[0]) if stated else _LIFE_IF_UNSTATED


def _refusal(answer: _Answer) -> DeliveryError:
    """Only codes are shown, since the server's own words may repeat the secret."""
    response, error = answer.response, str(answer.fields.get("error"))
    numbers = re.findall(r"^AADSTS[0-9]{1,9}\b", str(answer.fields.get("error_description")))
    codes = [*numbers, *([error] if error in _REMEDIES else [])]
    if known := [code for code in codes if code in _REMEDIES]:
        remedy = _REMEDIES[known[0]]
    elif response.status_code == 429 or response.is_server_error:
        remedy = "The trouble is on its side."
    else:
        remedy = _CHECK_CLIENT if answer.refuses_client else _CHECK_SERVER
    return DeliveryError(
        f"The OAuth2 server gave no token ({', '.join([status_line(response), *codes])}). {remedy}",
        retry_after=retry_after(response),
    )
