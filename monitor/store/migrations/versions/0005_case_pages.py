"""Case reports in pages, and the indexes by which a process reads only those that it needs.

Blocks of layout 1 stay as they are. They are indexed when the store is first opened.
"""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

_SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def _batch() -> sa.Column[int]:
    refers = sa.ForeignKey("batches.id")
    return sa.Column("batch", sa.BigInteger(), refers, primary_key=True, autoincrement=False)


def upgrade() -> None:
    op.add_column("batches", sa.Column("filled", sa.Integer(), nullable=True))
    op.create_table(
        "case_labels",
        _batch(),
        sa.Column("layout", sa.Integer(), nullable=False),
        sa.Column("salt", sa.Text(), nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
    )
    op.create_table(
        "case_pages",
        sa.Column("first_row", _SERIAL, primary_key=True, autoincrement=False),
        sa.Column("salt", sa.Text(), nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
    )
    op.create_table(
        "case_spans",
        _batch(),
        sa.Column("feed", sa.Text(), nullable=False),
        sa.Column("first_row", sa.BigInteger(), nullable=False),
        sa.Column("rows", sa.Integer(), nullable=False),
        sa.Column("blocks", sa.Text(), nullable=True),
        sa.Column("sets", sa.Text(), nullable=True),
        sa.Column("ended", sa.LargeBinary(), nullable=False),
    )
    op.create_table(
        "case_ids",
        sa.Column("bucket", sa.Integer(), primary_key=True),
        _batch(),
        sa.Column("entries", sa.LargeBinary(), nullable=False),
    )
    op.create_table(
        "case_arrivals",
        sa.Column("stretch", _SERIAL, primary_key=True, autoincrement=False),
        sa.Column("arrivals", sa.LargeBinary(), nullable=False),
    )
    op.create_table(
        "case_histograms",
        sa.Column("key", sa.Text(), primary_key=True),
        sa.Column("batch", sa.BigInteger(), nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
    )
