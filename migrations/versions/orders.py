"""Orders to be on or off, and the reserve that a dispatch holds."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
NAME = sa.String(128).with_variant(sa.String(128, collation="C"), "postgresql")
TIME = sa.DateTime(timezone=True)


def upgrade() -> None:
    op.create_table(
        "orders",
        sa.Column("number", SERIAL, nullable=False),
        sa.Column("market_id", NAME, nullable=False),
        sa.Column("id", NAME, nullable=False),
        sa.Column("source", sa.String(16), nullable=False),
        sa.Column("resource", NAME, nullable=False),
        sa.Column("owner", NAME, nullable=True),
        sa.Column("on", sa.Boolean(), nullable=False),
        sa.Column("start", TIME, nullable=False),
        sa.Column("end", TIME, nullable=False),
        sa.Column("issued_at", TIME, nullable=True),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("number", name="pk_orders"),
        sa.ForeignKeyConstraint(["market_id"], ["markets.id"], name="fk_orders_market_id"),
        sa.UniqueConstraint("market_id", "id", name="uq_orders_market_id_id"),
    )
    op.create_index("ix_orders_market_id_end", "orders", ["market_id", "end"])
    for name in ("reserve_up_mw", "reserve_down_mw", "reserve_up_price", "reserve_down_price"):
        op.add_column("dispatches", sa.Column(name, sa.Double(), nullable=True))
