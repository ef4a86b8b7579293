"""What has arrived, and from where."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    Table,
    Text,
    UniqueConstraint,
)

from monitor.store.schema.base import Serial, Utc, metadata

# One row. Locking it orders batches and audit entries, so that none commits out of turn.
head = Table(
    "head",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("batch", BigInteger, nullable=False),
    Column("entry", BigInteger, nullable=False),
    Column("hash", Text, nullable=False),
    Column("roster", BigInteger, nullable=False),  # the generation: see `audit.Head`
)

audit = Table(
    "audit",
    metadata,
    Column("entry", Serial, primary_key=True, autoincrement=False),
    Column("at", Utc, nullable=False),
    Column("action", Text, nullable=False),
    Column("subject", Text, nullable=False),
    Column("actor", Text, nullable=False),
    Column("software", Text, nullable=False),
    Column("data", Text, nullable=False),
    Column("hash", Text, nullable=False),
    Index(None, "subject"),
)

feeds = Table(
    "feeds",
    metadata,
    Column("name", Text, primary_key=True),
    Column("since", Utc, nullable=False),
    Column("cursor", Text),
    Column("last_poll", Utc),
    Column("next_poll", Utc),
    Column("last_data", Utc),
    Column("failures", Integer, nullable=False),
    Column("error", Text),
    Column("waiting", Text),
    Column("leftovers", Text),  # what its last poll saw and did not take
)

batches = Table(
    "batches",
    metadata,
    Column("id", Serial, primary_key=True, autoincrement=False),
    Column("feed", Text),  # null in a batch that only marks the passing of time
    Column("kind", Text, nullable=False),  # a kind of record, or "clock"
    Column("name", Text, nullable=False),
    Column("key", Text),
    Column("fingerprint", Text),  # of a request's body, to tell a repeat from a reused key
    Column("stored_at", Utc, nullable=False),
    Column("new", BigInteger, nullable=False),
    Column("revised", BigInteger, nullable=False),
    Column("unchanged", BigInteger, nullable=False),
    Column("set_aside", BigInteger, nullable=False),
    Column("voided_by", BigInteger),
    Column("filled", Integer),  # cases that gained fields which an earlier release did not keep
    Column("written_at", Utc),  # when its source last changed, where the feed knows
    UniqueConstraint("feed", "key"),
    Index(None, "feed", "id"),
)

rejections = Table(
    "rejections",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("feed", Text, nullable=False),
    Column("key", Text, nullable=False),
    Column("name", Text, nullable=False),
    Column("at", Utc, nullable=False),
    Column("message", Text, nullable=False),
    Column("mended", Boolean, nullable=False),  # a batch of that name has been stored since
    Index(None, "feed", "key"),
    Index(None, "feed", "mended"),
)

set_aside = Table(
    "set_aside",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("batch", BigInteger, ForeignKey("batches.id"), nullable=False, index=True),
    Column("file", Text, nullable=False),
    Column("line", BigInteger),
    Column("column", Text),
    Column("reason", Text, nullable=False),
)

# A feed's product and event. Exposure rows have no event.
series = Table(
    "series",
    metadata,
    Column("id", Serial, primary_key=True, autoincrement=False),
    Column("feed", Text, nullable=False),
    Column("product_key", Text, nullable=False),
    Column("event_key", Text, nullable=False),
    Column("product", Text, nullable=False),
    Column("event", Text, nullable=False),
    Column("first_batch", BigInteger, nullable=False),
    UniqueConstraint("feed", "product_key", "event_key"),
)

# The kinds of period that a series has had: more than one only after a batch was voided.
units = Table(
    "units",
    metadata,
    Column("series", BigInteger, ForeignKey("series.id"), primary_key=True),
    Column("unit", Text, primary_key=True),
    sqlite_with_rowid=False,
)

# Count and exposure rows. A revision is appended, and the latest batch's row counts.
counts = Table(
    "counts",
    metadata,
    Column("series", BigInteger, ForeignKey("series.id"), primary_key=True),
    Column("unit", Text, primary_key=True),
    Column("period", BigInteger, primary_key=True),
    Column("stratum", Text, primary_key=True),
    Column("batch", BigInteger, ForeignKey("batches.id"), primary_key=True),
    Column("cases", BigInteger),  # null where the row is withdrawn
    Column("controls", BigInteger),
    Column("expected", Double),
    Column("person_time", Double),
    Column("patients", BigInteger),
    Column("ratio", Double),
    Column("doses", Double),
    Column("repeated_in", BigInteger),  # its last repeat under format 0001, which had no `repeats`
    Index(None, "batch", "series"),
    sqlite_with_rowid=False,
)

repeats = Table(
    "repeats",
    metadata,
    Column("batch", BigInteger, ForeignKey("batches.id"), primary_key=True),
    Column("rows", LargeBinary, nullable=False),  # see `counts.note_repeats`
)
