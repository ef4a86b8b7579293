"""Case reports. They are stored by column, in blocks that `monitor.records.cases` lays out."""

from sqlalchemy import BigInteger, Column, ForeignKey, Integer, LargeBinary, Table, Text

from monitor.store.schema.base import metadata

# Which of the ledger's rows a batch gave, so that voiding one batch keeps what another repeated.
case_batches = Table(
    "case_batches",
    metadata,
    Column("batch", BigInteger, ForeignKey("batches.id"), primary_key=True, autoincrement=False),
    Column("feed", Text, nullable=False),
    Column("given", LargeBinary, nullable=False),
    Column("replaces", Text, nullable=False),
)

# The rows that a batch added. Only an erasure ever changes a block.
case_blocks = Table(
    "case_blocks",
    metadata,
    Column("batch", BigInteger, ForeignKey("batches.id"), primary_key=True),
    Column("place", Integer, primary_key=True),
    Column("salt", Text, nullable=False),  # lost in an erasure, so no digest confirms a guess
    Column("ids", Text, nullable=False),
    Column("labels", Text, nullable=False),
    Column("reports", LargeBinary, nullable=False),
    Column("products", LargeBinary, nullable=False),
    Column("events", LargeBinary, nullable=False),
)

erasures = Table(
    "erasures",
    metadata,
    Column("batch", BigInteger, ForeignKey("batches.id"), primary_key=True, autoincrement=False),
    Column("feed", Text, nullable=False),
    Column("salt", Text, nullable=False),
    Column("token", Text, nullable=False),  # a keyed hash, by which the id is refused from now on
    Column("rewritten", Text, nullable=False),  # each changed block's digest, after and before
)
