"""The database's origin, and stages.

Draws gain a nonce, and looks the event up to which they had data.
"""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("trials", sa.Column("stage", sa.Text, nullable=False, server_default=""))
    op.add_column("participants", sa.Column("stage", sa.Integer))
    op.create_table(
        "origin",
        sa.Column("system", sa.Text, primary_key=True),
        sa.Column("timeline", sa.Text, nullable=False),
        sa.Column("synchronous", sa.Boolean, nullable=False),
    )
