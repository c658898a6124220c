"""The first format."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def _required(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def _optional(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind) for name in names]


def _key(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, primary_key=True, autoincrement=False) for name in names]


def _trial() -> sa.Column[str]:
    return sa.Column("trial", sa.Text, sa.ForeignKey("trials.key"), primary_key=True)


def upgrade() -> None:
    op.create_table(
        "trials",
        *_key(sa.Text, "key"),
        *_required(sa.Text, "spec", "secret", "created_at", "status", "head"),
        *_required(sa.Boolean, "test"),
        *_required(sa.Integer, "enrolled", "imported", "voided", "responded", "events"),
    )
    op.create_table(
        "events",
        *_key(sa.Text, "trial"),
        *_key(sa.Integer, "seq"),
        *_required(sa.Text, "type", "at", "token_id", "token_name"),
        *_optional(sa.Text, "actor", "reason"),
        *_optional(sa.Integer, "participant"),
        *_required(sa.Text, "data", "hash"),
    )
    op.create_table(
        "participants",
        _trial(),
        *_key(sa.Integer, "number"),
        *_required(sa.Text, "key", "participant_id", "code", "profile", "assigned_at"),
        *_optional(sa.Text, "corrected_profile", "site", "site_key", "responded_at"),
        *_required(sa.Integer, "arm"),
        *_optional(sa.Double, "probability", "target", "value", "withdrawn_value"),
        *_required(sa.Boolean, "imported", "voided", "unblinded"),
    )
    op.create_table(
        "stratum_state",
        _trial(),
        *_key(sa.Text, "stratum"),
        *_key(sa.Integer, "arm"),
        *_required(sa.Integer, "randomized", "responded", "block"),
        *_required(sa.Text, "sum_y", "sum_yy", "sum_t", "sum_tt", "sum_ty"),
    )
    op.create_table(
        "margin_state",
        _trial(),
        *_key(sa.Integer, "margin", "arm"),
        *_required(sa.Integer, "randomized"),
    )
    op.create_table(
        "tokens",
        *_key(sa.Text, "id"),
        *_required(sa.Text, "hash", "name", "roles", "created_at"),
        *_optional(sa.Text, "trial", "site", "expires_at", "revoked_at"),
    )
    op.create_table(
        "jobs",
        *_key(sa.Text, "id"),
        *_required(sa.Text, "token_id", "created_at", "status"),
        *_required(sa.Double, "progress", "heartbeat"),
        *_optional(sa.Text, "trial", "outcome"),
    )
    op.create_index("events_by_participant", "events", ["trial", "participant", "seq"])
    op.create_index("participants_by_key", "participants", ["trial", "key"], unique=True)
    op.create_index("participants_by_code", "participants", ["trial", "code"], unique=True)
    op.create_index("participants_by_site", "participants", ["trial", "site_key", "number"])
    op.create_index("tokens_by_hash", "tokens", ["hash"], unique=True)
    op.create_index("jobs_by_status", "jobs", ["status"])
    _protect_the_log()


def _protect_the_log() -> None:
    if op.get_bind().dialect.name == "postgresql":
        op.execute(
            "CREATE FUNCTION refuse_log_change() RETURNS trigger LANGUAGE plpgsql AS "
            "$$ BEGIN RAISE EXCEPTION 'the event log is append-only'; END $$"
        )
        op.execute(
            "CREATE TRIGGER events_append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON events "
            "FOR EACH STATEMENT EXECUTE FUNCTION refuse_log_change()"
        )
        return
    refuse = "BEGIN SELECT RAISE(ABORT, 'the event log is append-only'); END"
    op.execute(f"CREATE TRIGGER events_no_update BEFORE UPDATE ON events {refuse}")
    op.execute(f"CREATE TRIGGER events_no_delete BEFORE DELETE ON events {refuse}")
    # INSERT OR REPLACE deletes without firing the trigger above.
    op.execute(
        "CREATE TRIGGER events_no_replace BEFORE INSERT ON events WHEN EXISTS "
        f"(SELECT 1 FROM events WHERE trial = NEW.trial AND seq = NEW.seq) {refuse}"
    )
