"""An invitation: a token's row whose secret opens nothing, but can be exchanged once for the token.

So what travels by mail is soon worthless, and the admin never sees the token.
"""

from datetime import UTC, datetime, timedelta
from typing import Any

from sqlalchemy import select, update

from allocara.access.roles import Principal
from allocara.access.tokens import hashed, look_up, new_secret, store, token_view
from allocara.errors import Invalid, Unauthorized
from allocara.models import timestamp
from allocara.schemas import views
from allocara.schemas.requests import NewInvitation
from allocara.store.database import Database, lock_service
from allocara.store.log import Author, log_service_event
from allocara.store.tables import tokens

_USUAL = timedelta(days=3)


def invite(database: Database, who: Principal, new: NewInvitation) -> views.Invitation:
    accept_by = new.accept_by or timestamp(datetime.now(UTC) + _USUAL)
    if accept_by <= timestamp():
        raise Invalid("accept_by is in the past.")
    secret = new_secret("alci_")
    with database.write() as connection:
        stored = store(connection, who, new, secret, min(accept_by, new.expires_at or accept_by))
    return views.Invitation(**dict(stored), invitation=secret)


def accept(database: Database, secret: str) -> views.IssuedToken:
    wanted, token = hashed(secret), new_secret()
    _require_open(look_up(database, wanted))  # before the lock, for which no stranger may queue
    with database.write() as connection:
        lock_service(connection)
        row = connection.execute(select(tokens).filter_by(hash=wanted)).first()
        view = token_view(_require_open(row)).model_copy(update={"accept_by": None})
        changes = {"hash": hashed(token), "accept_by": None}
        connection.execute(update(tokens).filter_by(id=view.id).values(changes))
        author = Author(view.id, view.name)
        log_service_event(connection, "invitation_accepted", author, view.model_dump())
    return views.IssuedToken(**dict(view), token=token)


def _require_open(row: Any) -> Any:
    if row is None or row.accept_by is None:
        message = "This invitation has been used, or is not known. Ask for a new one."
        raise Unauthorized(message, "invalid_invitation")
    if row.revoked_at is not None:
        raise Unauthorized("This invitation was revoked.", "invitation_revoked")
    if row.accept_by <= timestamp():
        raise Unauthorized("This invitation has expired. Ask for a new one.", "invitation_expired")
    return row
