"""What the watches have made of the ledger."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Date,
    Double,
    ForeignKey,
    Index,
    Integer,
    Table,
    Text,
    UniqueConstraint,
    text,
)

from monitor.store.schema.base import Serial, Utc, metadata

# One run of a watch under one protocol. A new version, or a restart, starts another.
analyses = Table(
    "analyses",
    metadata,
    Column("id", Serial, primary_key=True, autoincrement=False),
    Column("watch", Text, nullable=False, index=True),
    Column("entry", Text, nullable=False),  # its key under `watches:`
    Column("version", Integer, nullable=False),
    Column("product", Text, nullable=False),
    Column("event", Text, nullable=False),
    Column("protocol", Text, nullable=False),
    Column("start_batch", BigInteger, nullable=False),
    Column("started_at", Utc, nullable=False),
    Column("active", Boolean, nullable=False),
    Column("checkpoint", Text),  # where `verify` starts, after an erasure or an upgrade
    Index(
        "ix_analyses_retired",
        "id",
        sqlite_where=text("active = 0"),
        postgresql_where=text("NOT active"),
    ),
)

# Kept apart from `analyses`, because an instance holds these rows locked while it judges.
progress = Table(
    "progress",
    metadata,
    Column("analysis", Serial, ForeignKey("analyses.id"), primary_key=True, autoincrement=False),
    Column("through_batch", BigInteger),  # null until the analysis has taken its first step
    Column("wake", Date),
    Column("waiting", Text),
    Column("error", Text),
    Column("failed_at", Utc),
    # The latest look in brief, so that an overview reads no looks.
    Column("standing", Text, nullable=False),
    Column("closeness", Double, nullable=False),
    Column("looks", Integer, nullable=False),
    Column("period", Text),
    Column("cases", BigInteger),
    Column("expected", Double),
    Column("rr", Double),
    Column("state", Text),
    Column("estimate", Double),  # what rankings go by, where that is not `rr`
    Column("blind", Text),  # how its data could hide an excess, as its last step found
    Index(None, "standing", "closeness"),
    Index(None, "wake"),
)

# A few points of each analysis's path. Apart from `progress`, since most steps need none of them.
points = Table(
    "points",
    metadata,
    Column("analysis", BigInteger, primary_key=True),
    Column("number", Integer, primary_key=True),
    Column("body", Text, nullable=False),
)

# Batches that an analysis has yet to take in. Written with the batch, deleted with its looks.
marks = Table(
    "marks",
    metadata,
    Column("analysis", BigInteger, primary_key=True),
    Column("batch", BigInteger, primary_key=True),
    sqlite_with_rowid=False,
)

looks = Table(
    "looks",
    metadata,
    Column("analysis", BigInteger, ForeignKey("analyses.id"), primary_key=True),
    Column("look", Integer, primary_key=True),
    Column("method", Text, primary_key=True),
    Column("place", Integer, nullable=False),  # orders a look's methods as the config does
    Column("batch", BigInteger, nullable=False),
    Column("entry", BigInteger, nullable=False),  # the audit entry that holds its digest
    Column("body", Text, nullable=False),
)

signals = Table(
    "signals",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("analysis", BigInteger, ForeignKey("analyses.id"), nullable=False),
    Column("method", Text, nullable=False),
    Column("look", Integer, nullable=False),
    Column("watch", Text, nullable=False),
    Column("raised_at", Utc, nullable=False),
    Column("status", Text, nullable=False, index=True),
    Column("revised", Boolean, nullable=False),  # revised data no longer support it
    Column("data", Text, nullable=False),
    # For a scan's signal, its product and event in words. `method` is then the pair's id.
    Column("pair", Text),
    UniqueConstraint("analysis", "method", "look"),
)

# How much periods have moved after they were judged, for the watches that use some feeds alike.
movements = Table(
    "movements",
    metadata,
    Column("source", Text, primary_key=True),
    Column("data", Text, nullable=False),
)
