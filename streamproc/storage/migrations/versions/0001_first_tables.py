"""The first tables."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    text, whole, real, blob = sa.Text, sa.BigInteger, sa.Double, sa.LargeBinary
    instant = sa.DateTime(timezone=True)
    shard = {"sketch": text, "topic": text, "partition": sa.Integer, "incarnation": text}
    _create("sketches", {"sketch": text}, registration=text)
    _create("shards", shard, next_offset=whole, tokens=whole, manifest=blob, damaged=sa.Boolean)
    _create("parts", shard | {"name": text}, data=blob)
    _create(
        "views",
        {"sketch": text, "span": text},
        nullable=("fit", "fit_error"),
        version=whole,
        as_of=instant,
        total=whole,
        digest=text,
        summary=text,
        fit=text,
        fit_error=text,
        data=blob,
    )
    figures = ("alpha", "sigma", "tau", "nigp_alpha", "dp_alpha", "distinct_tokens", "coverage")
    _create(
        "fits",
        {"sketch": text, "fitted_at": instant},
        nullable=figures,
        total=whole,
        **dict.fromkeys(figures, real),
        fit=text,
    )
    _create(
        "top_tokens",
        {"sketch": text, "span": text, "rank": sa.Integer},
        token=text,
        estimate=real,
        lower=whole,
        upper=whole,
        count_min=whole,
        as_of=instant,
    )
    _create("workers", {"id": text}, seen=instant, status=text)


def _create(
    table: str, keys: dict[str, Any], nullable: tuple[str, ...] = (), **others: Any
) -> None:
    keys = {"app_id": sa.Text, **keys}
    op.create_table(
        f"streamproc_{table}",
        *(sa.Column(n, kind, primary_key=True, autoincrement=False) for n, kind in keys.items()),
        *(sa.Column(n, kind, nullable=n in nullable) for n, kind in others.items()),
    )
