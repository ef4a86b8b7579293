"""An alert as an email message."""

import re
from collections.abc import Sequence
from dataclasses import replace
from email import charset, policy
from email.errors import HeaderParseError
from email.header import Header
from email.headerregistry import Address
from email.message import EmailMessage
from email.utils import format_datetime, formataddr, parseaddr
from html import escape
from urllib.parse import quote

from monitor.plugin import Alert, SettingError, quoted

# Seven bits pass every server. Headers are folded here, and must not be decoded and folded again.
_POLICY = policy.SMTP.clone(cte_type="7bit", refold_source="none")
_LONGEST_PLAIN_WORD = 68


def mailbox(text: str) -> Address:
    """One address, written as `name@example.org` or `Name <name@example.org>`."""
    name, address = parseaddr(text)
    user, _, domain = address.rpartition("@")
    written = text[text.rfind("<") + 1 : -1] if text.endswith(">") else text
    try:
        if user and domain and address == written and text.isprintable() and user.isascii():
            return Address(name, addr_spec=f"{user}@{domain.encode('idna').decode()}")
    except (ValueError, IndexError, HeaderParseError):
        pass
    raise SettingError(
        f"{quoted(text)} is not one email address.",
        "Write it like safety@example.org, with ASCII before the @, and several as a list.",
    )


def compose(alert: Alert, sender: Address, recipients: Sequence[Address]) -> bytes:
    """The message, with the same Message-ID and Date on every attempt."""
    message = EmailMessage(policy=_POLICY)
    message.set_raw("Subject", _subject(alert.subject))
    message.set_raw("From", _written(sender))
    message.set_raw("To", ",\n ".join(map(_written, recipients)))
    message.set_raw("Message-ID", f"<{quote(alert.id, safe='')}@{sender.domain}>")
    message["Date"] = format_datetime(alert.timestamp)
    message["Auto-Submitted"] = "auto-generated"  # RFC 3834: no out-of-office replies
    message.set_content(alert.text)
    if alert.html:
        message.add_alternative(alert.html, subtype="html")
        *_, html = message.iter_parts()
        for name, image in alert.images.items():
            html.add_related(image, "image", "png", cid=f"<{name}>", disposition="inline")
    return message.as_bytes()


def with_preface(alert: Alert, preface: str) -> Alert:
    """The alert, with a paragraph above its text and its HTML."""
    body = re.search(r"<body[^>]*>", alert.html)
    start = body.end() if body else 0
    style = "font: 16px/1.5 system-ui, sans-serif; background: #fff3cd; margin: 0; padding: 16px"
    html = f'{alert.html[:start]}<p style="{style}">{escape(preface)}</p>{alert.html[start:]}'
    return replace(alert, text=f"{preface}\n\n{alert.text}", html=alert.html and html)


def _written(address: Address) -> str:
    return formataddr((address.display_name, address.addr_spec))


def _subject(subject: str) -> str:
    words = "".join(c if c.isprintable() else " " for c in subject).split()
    line = " ".join(words)
    # Text that looks like an encoded word is encoded too, or a mail reader would decode it.
    if line.isascii() and "=?" not in line and all(len(w) <= _LONGEST_PLAIN_WORD for w in words):
        return Header(line, header_name="Subject").encode()
    utf8 = charset.Charset("utf-8")
    utf8.header_encoding = charset.QP
    return Header(line, utf8, header_name="Subject").encode()
