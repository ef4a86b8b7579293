"""What scans have made of the ledger. A scan is an analysis, whose looks are called rounds."""

from sqlalchemy import BigInteger, Column, ForeignKey, Integer, LargeBinary, Table, Text

from monitor.store.schema.base import metadata

# The groups from users' dictionaries, which protocols name by their digest.
scan_groups = Table(
    "scan_groups",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("data", LargeBinary, nullable=False),
)

# The pairs that each round made signals, or no longer signals.
scan_verdicts = Table(
    "scan_verdicts",
    metadata,
    Column("analysis", BigInteger, ForeignKey("analyses.id"), primary_key=True),
    Column("round", Integer, primary_key=True),
    Column("batch", BigInteger, nullable=False),
    Column("closed", BigInteger, nullable=False),  # the last period that it took in
    Column("data", LargeBinary, nullable=False),
)

# The leading pairs of each scan's latest round.
scan_rankings = Table(
    "scan_rankings",
    metadata,
    Column(
        "analysis", BigInteger, ForeignKey("analyses.id"), primary_key=True, autoincrement=False
    ),
    Column("scope", Text, nullable=False),
    Column("data", LargeBinary, nullable=False),
)
