"""The database's origin. Draws gain a nonce, and looks the event up to which they had data."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "origin",
        sa.Column("system", sa.Text, primary_key=True),
        sa.Column("timeline", sa.Text, nullable=False),
        sa.Column("synchronous", sa.Boolean, nullable=False),
    )
