"""Deciding when a file is complete.

A file's modification time proves nothing: a copy may keep its source's, and a server's clock may be
wrong. So a file has to be seen unchanged, and for longer if it is open or seems cut short.
"""

import math
import time
from dataclasses import dataclass

from monitor.plugin import IncompleteError
from monitor_plugins.feeds.endings import ends_properly
from monitor_plugins.feeds.snapshots import Snapshot
from monitor_plugins.feeds.writers import is_open_for_writing

GLANCE_SECONDS = 2.0  # the least that we watch for ourselves, whatever a file's times say
_CUT_SHORT_SECONDS = 60.0  # the same, for a recent file that may be cut short
_WORST_SKEW_SECONDS = 86_400.0
_LONGEST_EXTRA_SECONDS = 600.0
# The quiet that a file needs, as a multiple of `complete_after`:
_CUT_BUT_CLOSED = 5
_CUT_AND_WRITER_UNKNOWN = 30
_WHOLE_BUT_OPEN = 300  # some programs never close the file that they add lines to


@dataclass
class IncomingFile:
    """One state of a file, from the moment at which it was first seen."""

    snapshot: Snapshot
    complete_after: float
    not_before: float
    """The monotonic time of the last scan that did not see this state."""
    seen: float
    to_go: float = math.inf
    """Seconds until the file counts as complete, as of the last `assess`. It then stays so."""
    why_unready: str = ""
    is_open: bool | None = None
    _ends_properly: bool | None = None

    def assess(self) -> None:
        if self.to_go <= 0 or not self.complete_after:
            self.to_go = 0
            return
        self.is_open = self.snapshot.limit.call(lambda: is_open_for_writing(self.snapshot.path))
        if self.is_open:
            whole = self._is_whole()
            self.to_go = self._left(_WHOLE_BUT_OPEN, GLANCE_SECONDS) if whole else math.inf
            self.why_unready = "a program has it open"
            return
        closed = self.is_open is False  # then it is on this machine, whose clock stamped it
        glance = 0 if closed else GLANCE_SECONDS
        recent = not closed and self._age_by_its_clock() < _WORST_SKEW_SECONDS
        self.to_go = self._left(
            _CUT_BUT_CLOSED if closed else _CUT_AND_WRITER_UNKNOWN,
            _CUT_SHORT_SECONDS if recent else glance,
        )
        self.why_unready = "it may be cut short"
        if self.to_go > 0 and self._is_whole():
            self.to_go, self.why_unready = self._left(1, glance), ""

    def _left(self, multiple: int, watch: float) -> float:
        """Seconds until it has been quiet for long enough, `watch` of them before our own eyes."""
        quiet, now = quiet_needed(self.complete_after, multiple), time.monotonic()
        watched = now - self.seen
        age = max(watched, min(self._age_by_its_clock(), now - self.not_before))
        return max(quiet - age, min(quiet, watch) - watched)

    def _age_by_its_clock(self) -> float:
        return time.time() - self.snapshot.changed_ns / 1e9

    def _is_whole(self) -> bool:
        if self._ends_properly is None:
            try:
                with self.snapshot.open() as stream:
                    self._ends_properly = ends_properly(stream)
            except IncompleteError:
                return False
            except OSError:
                return True  # so that it is offered, and the fault is told
        return self._ends_properly


def quiet_needed(complete_after: float, multiple: int = _CUT_AND_WRITER_UNKNOWN) -> float:
    """By default, the longest that a file with no known writer is kept waiting."""
    return min(multiple * complete_after, complete_after + _LONGEST_EXTRA_SECONDS)
