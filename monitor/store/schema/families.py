"""Families of watches, and screens."""

from sqlalchemy import BigInteger, Boolean, Column, Double, ForeignKey, Index, Integer, Table, Text

from monitor.store.schema.base import Serial, metadata

families = Table(
    "families",
    metadata,
    Column("name", Text, primary_key=True),
    Column("terms", Text, nullable=False),
    Column("state", Text),  # of a false-discovery family's rule
)

# Rows are never deleted: a share of alpha stays spent after its watch has gone.
members = Table(
    "members",
    metadata,
    Column("analysis", Serial, ForeignKey("analyses.id"), primary_key=True, autoincrement=False),
    Column("family", Text, ForeignKey("families.name"), nullable=False, index=True),
    Column("seat", BigInteger, nullable=False),  # the analysis that first held this share
    Column("weight", Double, nullable=False),
)

# When each member of a false-discovery family joined, left or was replaced.
member_changes = Table(
    "member_changes",
    metadata,
    Column("analysis", BigInteger, ForeignKey("analyses.id"), primary_key=True),
    Column("turn", BigInteger, primary_key=True),  # an audit entry, or 0 with the batch itself
    Column("family", Text, nullable=False),
    Column("batch", BigInteger, nullable=False),
    Column("change", Text, nullable=False),
)

# What a false-discovery family has yet to take in. Written with a look, deleted with the decision.
evidence = Table(
    "evidence",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("family", Text, nullable=False),
    Column("batch", BigInteger, nullable=False),
    Column("turn", BigInteger, nullable=False),
    Column("analysis", BigInteger, nullable=False),
    Column("kind", Text, nullable=False),  # a look's decision, or a change of membership
    Column("look", Integer, nullable=False),
    Column("period", Text, nullable=False),
    Column("cases", BigInteger, nullable=False),
    Column("hurdle", Double),
    Index(None, "family", "batch"),
)

screens = Table(
    "screens",
    metadata,
    Column("name", Text, primary_key=True),
    Column("definition", Text, nullable=False),
    Column("active", Boolean, nullable=False),
    Column("left_out", BigInteger, nullable=False),  # pairs that found no room
)
