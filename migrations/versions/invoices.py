"""Meter readings, invoices, and the days that the scheduler has yet to invoice."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
NAME = sa.String(128).with_variant(sa.String(128, collation="C"), "postgresql")
TIME = sa.DateTime(timezone=True)

# The days before a market's last have been billed in some other way, and must not be billed again unasked.
_FROM_THE_LAST_DAY = """
UPDATE markets SET invoice_from = COALESCE(
    (SELECT MAX(start) FROM publications WHERE market_id = markets.id AND stage = 'real_time'),
    (SELECT MAX(start) FROM publications WHERE market_id = markets.id AND stage = 'hour_ahead')
)
"""


def upgrade() -> None:
    op.create_table(
        "meters",
        sa.Column("market_id", NAME, nullable=False),
        sa.Column("start", TIME, nullable=False),
        sa.Column("end", TIME, nullable=False),
        sa.Column("mwh", sa.LargeBinary(), nullable=False),
        sa.Column("owners", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("market_id", "start", "end", name="pk_meters"),
        sa.ForeignKeyConstraint(["market_id"], ["markets.id"], name="fk_meters_market_id"),
    )
    op.create_table(
        "invoices",
        sa.Column("market_id", NAME, nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("start", TIME, nullable=False),
        sa.Column("end", TIME, nullable=False),
        sa.Column("owner", NAME, nullable=True),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("total", sa.Text(), nullable=False),
        sa.Column("adjustment", sa.Text(), nullable=False),
        sa.Column("estimated", sa.Boolean(), nullable=False),
        sa.Column("issued_at", TIME, nullable=False),
        sa.Column("reason", sa.Text(), nullable=True),
        sa.Column("lines", sa.LargeBinary(), nullable=False),
        sa.Column("settlements", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("market_id", "number", name="pk_invoices"),
        sa.ForeignKeyConstraint(["market_id"], ["markets.id"], name="fk_invoices_market_id"),
        sa.UniqueConstraint(
            "market_id", "start", "version", "owner", name="uq_invoices_market_id_start_version_owner"
        ),
    )
    op.create_table(
        "due_days",
        sa.Column("market_id", NAME, nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("retry_at", TIME, nullable=False),
        sa.PrimaryKeyConstraint("market_id", "day", name="pk_due_days"),
        sa.ForeignKeyConstraint(["market_id"], ["markets.id"], name="fk_due_days_market_id"),
    )
    op.add_column("markets", sa.Column("invoice_from", TIME, nullable=True))
    op.execute(_FROM_THE_LAST_DAY)
