"""Which case reports a watch counts."""

from monitor.settings import Settings


class CaseFilter(Settings):
    """A watch's `filter`."""
