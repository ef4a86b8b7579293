"""Signals that wait for a reviewer. What reviewers decide is kept in the audit trail."""

from sqlalchemy import BigInteger, Column, ForeignKey, Table, Text

from monitor.store.schema.base import Utc, metadata

# The last time that each kind of alert went out about a signal that nobody had acknowledged.
reminders = Table(
    "reminders",
    metadata,
    Column("signal", BigInteger, ForeignKey("signals.id"), primary_key=True),
    Column("kind", Text, primary_key=True),
    Column("sent_at", Utc, nullable=False),
)
