"""Tables for cases."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "case_batches",
        sa.Column("batch", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("feed", sa.Text(), nullable=False),
        sa.Column("given", sa.LargeBinary(), nullable=False),
        sa.Column("replaces", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["batch"], ["batches.id"], name="fk_case_batches_batch"),
        sa.PrimaryKeyConstraint("batch", name="pk_case_batches"),
    )
    op.create_table(
        "case_blocks",
        sa.Column("batch", sa.BigInteger(), nullable=False),
        sa.Column("place", sa.Integer(), nullable=False),
        sa.Column("salt", sa.Text(), nullable=False),
        sa.Column("ids", sa.Text(), nullable=False),
        sa.Column("labels", sa.Text(), nullable=False),
        sa.Column("reports", sa.LargeBinary(), nullable=False),
        sa.Column("products", sa.LargeBinary(), nullable=False),
        sa.Column("events", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["batch"], ["batches.id"], name="fk_case_blocks_batch"),
        sa.PrimaryKeyConstraint("batch", "place", name="pk_case_blocks"),
    )
    op.create_table(
        "erasures",
        sa.Column("batch", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("feed", sa.Text(), nullable=False),
        sa.Column("salt", sa.Text(), nullable=False),
        sa.Column("token", sa.Text(), nullable=False),
        sa.Column("rewritten", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["batch"], ["batches.id"], name="fk_erasures_batch"),
        sa.PrimaryKeyConstraint("batch", name="pk_erasures"),
    )
    if op.get_bind().dialect.name == "postgresql":
        # The planner's samples of these columns would outlast an erasure.
        for column in "ids", "labels", "reports", "products", "events":
            op.execute(f"ALTER TABLE case_blocks ALTER COLUMN {column} SET STATISTICS 0")
