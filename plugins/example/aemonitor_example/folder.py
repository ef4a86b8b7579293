"""A notifier that leaves each alert in a folder, for another program to pick up."""

import os
from urllib.parse import quote

from monitor.plugin import Alert, ConfigPath, DeliveryError, Notifier


class FolderNotifier(Notifier):
    """Names the file for the alert's id, so that a retry leaves no second copy."""

    path: ConfigPath

    def send(self, alert: Alert) -> None:
        target = self.path / f"{quote(alert.id, safe='')}.txt"
        draft = target.with_suffix(".part")
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            with draft.open("w", encoding="utf-8") as file:
                file.write(f"{alert.subject}\n\n{alert.text}")
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        except OSError as error:
            raise DeliveryError(f"The alert cannot be written ({error.strerror}).") from None
