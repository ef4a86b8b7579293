"""Scans: their groups, rounds and rankings, and which pair a signal of theirs is about."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def _analysis() -> sa.Column[int]:
    refers = sa.ForeignKey("analyses.id")
    return sa.Column("analysis", sa.BigInteger(), refers, primary_key=True, autoincrement=False)


def upgrade() -> None:
    op.add_column("signals", sa.Column("pair", sa.Text(), nullable=True))
    op.create_table(
        "scan_groups",
        sa.Column("digest", sa.Text(), primary_key=True),
        sa.Column("data", sa.LargeBinary(), nullable=False),
    )
    op.create_table(
        "scan_verdicts",
        _analysis(),
        sa.Column("round", sa.Integer(), primary_key=True),
        sa.Column("batch", sa.BigInteger(), nullable=False),
        sa.Column("closed", sa.BigInteger(), nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
    )
    op.create_table(
        "scan_rankings",
        _analysis(),
        sa.Column("scope", sa.Text(), nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
    )
