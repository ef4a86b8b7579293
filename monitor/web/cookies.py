"""The sign-in cookie.

It is signed with its holder's token, and nothing is stored. So every instance accepts it, also
after a restart, and none does once the token has changed or left the config.
"""

import hmac
from datetime import datetime, timedelta

from monitor.config.http import HttpSettings

NAME = "aemonitor"
LIFETIME = timedelta(hours=12)


def issue(http: HttpSettings, holder: str, now: datetime) -> str:
    return _signed(http, holder, f"{(now + LIFETIME).timestamp():.0f}")


def signed_in(http: HttpSettings, cookie: str, now: datetime) -> str | None:
    """The holder whose cookie this is, if it is genuine and has not expired."""
    expires = cookie.partition(".")[0]
    if cookie.isascii():
        for holder in http.tokens:
            if hmac.compare_digest(cookie, _signed(http, holder, expires)):
                return holder if now.timestamp() < int(expires) else None
    return None


def _signed(http: HttpSettings, holder: str, expires: str) -> str:
    key = http.tokens[holder].token.get_secret_value().encode(errors="replace")
    signature = hmac.digest(key, f"aemonitor sign-in\n{expires}\n{holder}".encode(), "sha256")
    return f"{expires}.{signature.hex()}"
