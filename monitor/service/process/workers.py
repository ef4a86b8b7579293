"""A thread that does one job whenever it is woken, and outlives the job's errors."""

import threading
import time
from collections.abc import Callable

import structlog

from monitor.service.logs import describe

log = structlog.get_logger()

PAUSE_AFTER_ERROR = 1.0


class Worker:
    def __init__(
        self,
        name: str,
        job: Callable[[], object],
        bell: threading.Event | None = None,
        cleanup: Callable[[], object] = lambda: None,
    ) -> None:
        self.name = name
        self.bell = bell or threading.Event()
        self.error: str | None = None
        """Why the job failed the last time that it ran."""
        self.busy_since: float | None = None
        """The monotonic time at which the running job began."""
        self._job = job
        self._cleanup = cleanup
        self._stopped = threading.Event()
        self.thread = threading.Thread(target=self._work, name=name, daemon=True)
        self.thread.start()

    def stop(self) -> None:
        """Let the running job finish, and start no other."""
        self._stopped.set()
        self.bell.set()

    def _work(self) -> None:
        while self.bell.wait() and not self._stopped.is_set():
            self.bell.clear()
            if self._stopped.is_set():
                break
            self.busy_since = time.monotonic()
            try:
                self._job()
                self.error = None
            except BaseException as error:  # a plugin's SystemExit, or a panic in Rust
                if self.error != describe(error):
                    log.error(
                        "a job failed, and will be tried again", job=self.name, exc_info=error
                    )
                self.error = describe(error)
                self._stopped.wait(PAUSE_AFTER_ERROR)
            self.busy_since = None
        self._cleanup()
