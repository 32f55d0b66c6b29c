"""Tables for the parts of views, and for the state of alerts. No stored row changes."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "streamproc_view_parts",
        *(sa.Column(name, sa.Text, primary_key=True) for name in ("app_id", "sketch", "name")),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "streamproc_alerts",
        *(sa.Column(name, sa.Text, primary_key=True) for name in ("app_id", "name")),
        sa.Column("version", sa.BigInteger, nullable=False),
        sa.Column("state", sa.LargeBinary, nullable=False),
    )
