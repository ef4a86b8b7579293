"""What a mail server's refusal means: whether a retry can help, and what its operator should do.

A 5xx code only tells a mail server not to repeat the command as things stand. Quotas, relay rules
and logins all give one, and all get mended. So the enhanced status of RFC 3463 decides, and the
server's words where it gives none.
"""

import re
from typing import Literal

from monitor.plugin import quoted

SmtpStep = Literal["session", "password", "token", "sender", "recipient", "message"]

_STATUS = re.compile(r"\s*#?([245]\.\d{1,3}\.\d{1,3})\b")
_CLOSING = 421
_TRANSACTION_FAILED = 554

# No such mailbox, no such domain, bad syntax, moved away, and a domain that takes no mail.
_BAD_ADDRESS = r"5\.1\.(1|2|3|6|10)"
_NO_SUCH_USER = (
    r"no such (user|mailbox|recipient|address)|(unknown|invalid) (user|mailbox|recipient)"
    r"|(user|mailbox|recipient) (unknown|not found|does not exist)"
)
# Too large for the mailbox or for the server, and content that it cannot take.
_BAD_MESSAGE = r"5\.2\.3|5\.3\.4|5\.6\.\d+"
_TOO_LARGE = r"too (large|big)|message size"

_QUOTA = r"quota|\brate\b|too many|(sending|daily|hourly|relay) limit|limit exceeded"
_RELAY = r"\brelay|rcpthosts"
_CURABLE = (
    rf"{_QUOTA}|{_RELAY}|limit|auth|log ?in|verif|sender|polic|spam|block|listed|denied|permi"
    r"|suspend|paused|disabled|storage|\bfull\b|temporar|later|again"
)

_USE_OAUTH2 = (
    "This server has turned off logins by password, so no password will work. "
    "Replace password with oauth2."
)
# The first whose pattern is in the reply is given. Microsoft's 5.7.30 is known by its words,
# since other servers mean other things by that status.
_REMEDIES = (
    (r"basic auth", _USE_OAUTH2),
    (
        r"SmtpClientAuthentication is disabled",
        "Have the administrator turn on Authenticated SMTP for this mailbox.",
    ),
    (r"application-specific password", "Give an app password, not the account's own."),
    (r"SendAsDenied|^5\.7\.60\b", "Set from to an address that this login may send as."),
    (rf"{_QUOTA}|^5\.4\.5\b|^5\.2\.2\b", "A quota is used up. Wait, or have it raised."),
    (_RELAY, "Log in, or have the administrator let this machine relay."),
)
_LOGIN_REMEDIES = {
    "password": "Check username and password.",
    "token": (
        "Check the scope, and that the application may send as this mailbox. Microsoft 365 needs "
        "the permission SMTP.SendAsApp, a service principal in Exchange, and its access to the "
        "mailbox."
    ),
}


class RefusedError(OSError):
    """A mail server's refusal of one step. As text it is safe to show, and gives a remedy."""

    def __init__(self, step: SmtpStep, code: int, reply: bytes | str) -> None:
        text = reply.decode(errors="replace") if isinstance(reply, bytes) else reply
        self.step, self.code, self.text = step, code, " ".join(text.split())
        super().__init__(str(self))  # not the reply, which may repeat a secret

    @property
    def status(self) -> str:
        """Such as 5.1.1, or nothing if the server gave none that says more than its code."""
        found = _STATUS.match(self.text)
        return found[1] if found and not found[1].endswith(".0.0") else ""

    @property
    def ends_session(self) -> bool:
        return self.code == _CLOSING

    @property
    def is_final(self) -> bool:
        """Whether it blames the recipient's address or the message itself."""
        if self.code < 500 or self.step not in ("recipient", "message"):
            return False
        if self.status:
            final = _BAD_ADDRESS if self.step == "recipient" else _BAD_MESSAGE
            # Some servers refuse the sender only once they have a recipient.
            return bool(re.fullmatch(final, self.status)) and not self._says("sender address")
        if self.step == "recipient":
            return self._says(_NO_SUCH_USER) and not self._says(_CURABLE)
        return self._says(_TOO_LARGE) or (
            self.code == _TRANSACTION_FAILED and not self._says(_CURABLE)
        )

    def __str__(self) -> str:
        if self.step in _LOGIN_REMEDIES:  # the reply may repeat the password or the token
            answer = f"refused the login ({f'{self.code} {self.status}'.strip()})"
        else:
            answer = f"answered {self.code} {quoted(self.text, 200)}"
        return f"The mail server {answer}. {self._remedy()}".strip()

    def _remedy(self) -> str:
        if self.step == "password" and self.status == "5.7.30":
            return _USE_OAUTH2
        if self.is_final:
            return "Correct the address, or take it out of to." if self.step == "recipient" else ""
        for pattern, remedy in _REMEDIES:
            if self._says(pattern):
                return remedy
        if self.code < 500:
            return "It asks us to try later."
        return _LOGIN_REMEDIES.get(self.step, "")

    def _says(self, pattern: str) -> bool:
        words = re.sub(r"\S+@\S+", "", self.text)  # an address such as policy@ is no reason
        return re.search(pattern, words, re.IGNORECASE) is not None
