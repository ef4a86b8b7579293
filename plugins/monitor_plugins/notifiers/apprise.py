"""Alerts to chat and paging services, through Apprise."""

import hashlib
import logging
from datetime import timedelta
from typing import TYPE_CHECKING, Annotated, ClassVar

from pydantic import AfterValidator, Field, SecretStr

from monitor.plugin import Alert, DeliveryError, Notifier, OneOrMany, SettingError
from monitor_plugins.network import Timeout

if TYPE_CHECKING:
    from apprise import Apprise

_ROUTINE = ("feed.recovered", "watch.recovered", "watch.ended", "summary", "heartbeat", "test")


def _client(url: SecretStr) -> "Apprise":
    try:
        import apprise
    except ImportError:
        raise SettingError(
            "An apprise notifier needs the package apprise.",
            'Install it with: pip install "aemonitor[apprise]"',
        ) from None
    logging.getLogger("apprise").disabled = True  # it quotes URLs, which are the credentials
    asset = apprise.AppriseAsset(interpret_emojis=False, interpret_escapes=False)
    service = apprise.Apprise.instantiate(url.get_secret_value(), asset=asset)
    if service is None:
        raise SettingError(
            "Apprise does not understand this URL.",
            "Compare it with the service's page in its docs.",
        )
    return apprise.Apprise(service, asset=asset)


def _check_url(url: SecretStr) -> SecretStr:
    _client(url)
    return url


class AppriseNotifier(Notifier):
    """Sends each alert's subject and text to every URL that it has not yet reached."""

    for_people: ClassVar[bool] = True

    urls: Annotated[
        OneOrMany[Annotated[SecretStr, AfterValidator(_check_url)]], Field(min_length=1)
    ]
    timeout: Timeout = timedelta(seconds=15)

    def recipients(self) -> list[str]:
        return [_recipient(url) for url in self.urls]

    def send(self, alert: Alert) -> None:
        reached, failed = set(alert.reached), []
        for number, url in enumerate(self.urls, start=1):
            if (recipient := _recipient(url)) in reached:
                continue
            if self._notify(url, alert):
                reached.add(recipient)
            else:
                failed.append(f"URL {number} ({recipient})")
        if failed:  # Apprise does not say whether a retry can help
            raise DeliveryError(
                f"Apprise could not deliver to {', '.join(failed)}.", reached=reached
            )

    def _notify(self, url: SecretStr, alert: Alert) -> bool:
        result = _client(url).notify(
            title=" ".join(alert.subject.split()),
            body=alert.text,
            body_format="text",  # so that Apprise escapes it for services that read markup
            notify_type="info" if alert.type in _ROUTINE else "warning",
            timeout=self.timeout.total_seconds(),
        )
        return bool(result)


def _recipient(url: SecretStr) -> str:
    """A name for the URL that keeps its secret, and survives a reordering of the list."""
    text = url.get_secret_value()
    return f"{text.partition(':')[0]}:{hashlib.sha256(text.encode()).hexdigest()[:12]}"
