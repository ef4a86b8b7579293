"""The tables. A change to them needs a migration, which a test holds to this description."""

from monitor.store.schema import analysis, cases, families, ledger, outbox, process, scans
from monitor.store.schema.base import metadata

__all__ = ["analysis", "cases", "families", "ledger", "metadata", "outbox", "process", "scans"]
