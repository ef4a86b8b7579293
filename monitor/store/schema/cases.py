"""Case reports. They are stored by column, as `monitor.records.cases.layouts` describes."""

from sqlalchemy import BigInteger, Column, ForeignKey, Integer, LargeBinary, Table, Text

from monitor.store.schema.base import Serial, metadata

# Which of the ledger's rows a batch gave, so that voiding one batch keeps what another repeated.
case_batches = Table(
    "case_batches",
    metadata,
    Column("batch", BigInteger, ForeignKey("batches.id"), primary_key=True, autoincrement=False),
    Column("feed", Text, nullable=False),
    Column("given", LargeBinary, nullable=False),
    Column("replaces", Text, nullable=False),
)

# The names that a batch's rows use. Only an erasure ever changes this table or the next two.
case_labels = Table(
    "case_labels",
    metadata,
    Column("batch", BigInteger, ForeignKey("batches.id"), primary_key=True, autoincrement=False),
    Column("layout", Integer, nullable=False),
    Column("salt", Text, nullable=False),
    Column("data", LargeBinary, nullable=False),
)

# The rows that batches added, from layout 2 on.
case_pages = Table(
    "case_pages",
    metadata,
    Column("first_row", Serial, primary_key=True, autoincrement=False),
    Column("salt", Text, nullable=False),  # lost in an erasure, so no digest confirms a guess
    Column("data", LargeBinary, nullable=False),
)

# The rows that batches added in layout 1.
case_blocks = Table(
    "case_blocks",
    metadata,
    Column("batch", BigInteger, ForeignKey("batches.id"), primary_key=True),
    Column("place", Integer, primary_key=True),
    Column("salt", Text, nullable=False),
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

# The tables below follow from those above, and spare a process from reading them all.

# Where each batch's rows are.
case_spans = Table(
    "case_spans",
    metadata,
    Column("batch", BigInteger, ForeignKey("batches.id"), primary_key=True, autoincrement=False),
    Column("feed", Text, nullable=False),
    Column("first_row", BigInteger, nullable=False),
    Column("rows", Integer, nullable=False),
    Column("blocks", Text),  # in layout 1, the rows of each block
    Column("sets", Text),  # for each set, the range of rows in which it lies
    Column("ended", LargeBinary, nullable=False),  # the earlier rows that it superseded
)

# A batch's rows by a hash of their id, whose first bits are the bucket.
case_ids = Table(
    "case_ids",
    metadata,
    Column("bucket", Integer, primary_key=True),
    Column("batch", BigInteger, ForeignKey("batches.id"), primary_key=True),
    Column("entries", LargeBinary, nullable=False),
)

# When statements last arrived, for those that did not simply come with their own batch.
case_arrivals = Table(
    "case_arrivals",
    metadata,
    Column("stretch", Serial, primary_key=True, autoincrement=False),
    Column("arrivals", LargeBinary, nullable=False),
)

# What watches have counted, as of a batch. Any of these may be deleted at any time.
case_histograms = Table(
    "case_histograms",
    metadata,
    Column("key", Text, primary_key=True),
    Column("batch", BigInteger, nullable=False),
    Column("data", LargeBinary, nullable=False),
)
