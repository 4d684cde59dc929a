"""What each contract's reserve is held for."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("contracts", sa.Column("reserve_shares", sa.JSON(), nullable=True))
