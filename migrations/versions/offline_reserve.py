"""A contract's offline reserve and its price."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("contracts", sa.Column("reserve_offline_mw", sa.Double(), nullable=True))
    op.add_column("contracts", sa.Column("reserve_offline_price", sa.Double(), nullable=True))
