"""Tables for review."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "reminders",
        sa.Column("signal", sa.BigInteger(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("sent_at", sa.DateTime(), nullable=False),
        sa.ForeignKeyConstraint(["signal"], ["signals.id"], name="fk_reminders_signal"),
        sa.PrimaryKeyConstraint("signal", "kind", name="pk_reminders"),
    )
