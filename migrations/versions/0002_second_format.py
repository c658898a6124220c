"""Restores, several arms, covariates, higher powers' sums, caps, transfers and invitations."""

import json
from collections import defaultdict
from fractions import Fraction
from typing import Any

import sqlalchemy as sa
from alembic import op

from allocara.text import fold  # itself a part of the format

revision = "0002"
down_revision = "0001"

_SUMS = ("sum_y", "sum_yy", "sum_t", "sum_tt", "sum_ty", "sum_y3", "sum_y4", "sum_z")


def _trial() -> sa.Column[str]:
    return sa.Column("trial", sa.Text, sa.ForeignKey("trials.key"), primary_key=True)


def _key(name: str) -> sa.Column[int]:
    return sa.Column(name, sa.Integer, primary_key=True, autoincrement=False)


def upgrade() -> None:
    for name in ("epoch", "closed_arms"):
        op.add_column("trials", sa.Column(name, sa.Text, nullable=False, server_default=""))
    op.add_column("trials", sa.Column("filled", sa.Text, nullable=False, server_default="{}"))
    op.add_column("tokens", sa.Column("accept_by", sa.Text))
    op.add_column("participants", sa.Column("slot", sa.Integer))
    for name in ("probabilities", "targets", "covariates", "first_covariates", "transferred_to"):
        op.add_column("participants", sa.Column(name, sa.Text))
    answered = sa.text("value IS NOT NULL")
    op.create_index(
        "participants_by_value",
        "participants",
        ["trial", "arm", "value"],
        sqlite_where=answered,
        postgresql_where=answered,
    )
    general = sa.text("participant IS NULL")
    op.create_index(
        "events_by_type",
        "events",
        ["trial", "type"],
        sqlite_where=general,
        postgresql_where=general,
    )
    op.create_table("pool_state", _trial(), _key("arm"), sa.Column("sums", sa.Text, nullable=False))
    _rebuild_strata()


def _rebuild_strata() -> None:
    """The key gains a column, which SQLite can do only with a new table."""
    connection = op.get_bind()
    rows = [row._asdict() for row in connection.execute(sa.text("SELECT * FROM stratum_state"))]
    op.drop_table("stratum_state")
    table = op.create_table(
        "stratum_state",
        _trial(),
        sa.Column("stratum", sa.Text, primary_key=True),
        _key("closed_arm"),
        _key("arm"),
        *(
            sa.Column(name, sa.Integer, nullable=False)
            for name in ("randomized", "responded", "block")
        ),
        *(sa.Column(name, sa.Text, nullable=False) for name in _SUMS),
    )
    powers = _higher_powers(connection)
    for row in rows:
        y3, y4 = powers[row["trial"], row["stratum"], row["arm"]]
        row |= {"closed_arm": 0, "sum_y3": str(y3), "sum_y4": str(y4), "sum_z": ""}
    op.bulk_insert(table, rows)


def _higher_powers(connection: sa.Connection) -> dict[tuple[Any, ...], list[Fraction]]:
    powers: dict[tuple[Any, ...], list[Fraction]] = defaultdict(lambda: [Fraction(0)] * 2)
    query = sa.text(
        "SELECT profile, arm, value FROM participants "
        "WHERE trial = :key AND value IS NOT NULL AND NOT voided"
    )
    for key, spec in connection.execute(sa.text("SELECT key, spec FROM trials")).all():
        try:
            factors = _stratifying(json.loads(spec))
            for profile, arm, value in connection.execute(query, {"key": key}):
                levels = profile.split(",")
                sums = powers[key, ",".join(levels[factor] for factor in factors), arm]
                sums[0] += Fraction(value) ** 3
                sums[1] += Fraction(value) ** 4
        except (ArithmeticError, LookupError, TypeError, ValueError):
            continue  # a damaged trial must not hold up the others, and `verify` reports it
    return powers


def _stratifying(spec: dict[str, Any]) -> list[int]:
    names, chosen = [fold(name) for name in spec["factors"]], spec["design"]["stratify_by"]
    return sorted(names.index(fold(name)) for name in (names if chosen is None else chosen))
