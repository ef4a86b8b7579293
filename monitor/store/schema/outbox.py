"""Who is to be told what."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    Table,
    Text,
    UniqueConstraint,
)

from monitor.store.schema.base import Serial, Utc, metadata

alerts = Table(
    "alerts",
    metadata,
    Column("id", Text, primary_key=True),
    Column("type", Text, nullable=False),
    Column("subject", Text, nullable=False, index=True),  # as in the audit trail
    Column("created_at", Utc, nullable=False),
    Column("data", Text, nullable=False),
)

deliveries = Table(
    "deliveries",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("alert", Text, ForeignKey("alerts.id"), nullable=False),
    Column("notifier", Text, nullable=False),
    Column("status", Text, nullable=False),  # pending, delivered or failed
    Column("attempts", Integer, nullable=False),
    Column("waited", Double, nullable=False),  # seconds of backoff so far
    Column("last_attempt", Utc),
    Column("next_attempt", Utc),  # null is now
    Column("error", Text),
    Column("reached", Text),
    Column("digest", Text, index=True),  # the alert that carries this one
    UniqueConstraint("alert", "notifier"),
    Index(None, "status", "notifier"),
)

# A trouble that has been announced and is not over, so that it is announced once.
episodes = Table(
    "episodes",
    metadata,
    Column("type", Text, primary_key=True),
    Column("subject", Text, primary_key=True),
    Column("since", Utc, nullable=False),
    Column("reason", Text, nullable=False),
)

timers = Table(
    "timers",
    metadata,
    Column("name", Text, primary_key=True),
    Column("schedule", Text, nullable=False),
    Column("set_at", Utc, nullable=False),
    Column("due_at", Utc, nullable=False),
)

# Rows that instances lock, to take turns at a feed or a notifier.
turns = Table("turns", metadata, Column("name", Text, primary_key=True))


# Which watches could not warn anybody, and why.
blind_spots = Table(
    "blind_spots",
    metadata,
    Column("watch", Text, primary_key=True),
    Column("cause", Text, primary_key=True),  # the watches with one cause get one notice
    Column("detail", Text, primary_key=True),
    Column("reason", Text, nullable=False),
    Column("since", Utc, nullable=False),
    Column("seen_at", Utc, nullable=False),
    Column("told", Boolean, nullable=False),  # until then it may be passing, and does not count
)


# The last time that each kind of alert went out about a signal that nobody had acknowledged.
reminders = Table(
    "reminders",
    metadata,
    Column("signal", BigInteger, ForeignKey("signals.id"), primary_key=True),
    Column("kind", Text, primary_key=True),
    Column("sent_at", Utc, nullable=False),
)
