"""Analyses keep points to go back to, a method can signal again, and feeds' movements are kept."""

import json

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "movements",
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("data", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("source", name=op.f("pk_movements")),
    )
    op.create_table(
        "points",
        sa.Column("analysis", sa.BigInteger(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("body", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("analysis", "number", name=op.f("pk_points")),
    )
    op.create_table(
        "repeats",
        sa.Column("batch", sa.BigInteger(), sa.ForeignKey("batches.id"), primary_key=True),
        sa.Column("rows", sa.LargeBinary(), nullable=False),
    )
    op.add_column("progress", sa.Column("estimate", sa.Double(), nullable=True))

    # SQLite changes a constraint by making the table anew, while no row may refer to it.
    op.execute("CREATE TEMPORARY TABLE kept_reminders AS SELECT * FROM reminders")
    op.execute("DELETE FROM reminders")
    with op.batch_alter_table("signals") as signals:
        signals.drop_constraint(op.f("uq_signals_analysis_method"), type_="unique")
        signals.create_unique_constraint(
            op.f("uq_signals_analysis_method_look"), ["analysis", "method", "look"]
        )
    op.execute("INSERT INTO reminders SELECT * FROM kept_reminders")
    op.execute("DROP TABLE kept_reminders")

    # The looks so far came from other rules, so `verify` starts from where each analysis stands.
    connection = op.get_bind()
    stepped = "SELECT analysis, through_batch, state FROM progress WHERE through_batch IS NOT NULL"
    rows = [
        {"id": analysis, "checkpoint": json.dumps([through_batch, state])}
        for analysis, through_batch, state in connection.execute(sa.text(stepped)).all()
    ]
    if rows:
        start = "UPDATE analyses SET checkpoint = :checkpoint WHERE id = :id"
        connection.execute(sa.text(start), rows)
