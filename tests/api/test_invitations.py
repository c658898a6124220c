from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest

from allocara.access import invitations
from allocara.errors import Unauthorized
from allocara.models import timestamp
from allocara.store.database import Database
from tests.support.server import Api

NURSE = {"name": "night nurse", "roles": ["edc"]}


def accept(api, secret):
    with Api(api.base_url, None) as stranger:
        return stranger.post("/invitations/accept", json={"invitation": secret})


def test_an_invitation_gives_its_token_once_and_is_no_token_itself(server, api):
    trial = api.new_trial(sites={"North": {}})
    made = api.call("/invitations", NURSE | {"trial": trial.id, "site": "North"}, 201)
    secret = made.pop("invitation")
    assert made in api.read("/tokens") and made["accept_by"] > timestamp()
    assert Api(api.base_url, secret).get("/me").status_code == 401
    with ThreadPoolExecutor(4) as pool:
        replies = list(pool.map(accept, [api] * 4, [secret] * 4))
    assert sorted(reply.status_code for reply in replies) == [201, 401, 401, 401]
    (token,) = [reply.json()["token"] for reply in replies if reply.is_success]
    assert trial.seen_by(Api(api.base_url, token)).assign("P", 201)["site"] == "North"
    assert made | {"accept_by": None} in api.read("/tokens")
    assert accept(api, token).json()["code"] == "invalid_invitation"

    audit = api.read("/audit", after=api.read("/audit")["events"] - 2)["items"]
    assert [(event["type"], event["data"]["id"]) for event in audit] == [
        ("invitation_created", made["id"]),
        ("invitation_accepted", made["id"]),
    ]
    assert not any(text in str(audit) + server.log.read_text() for text in (secret, token))


def test_an_invitation_expires_and_can_be_revoked(sqlite_server, lite, monkeypatch):
    revoked, late = (lite.call("/invitations", NURSE) for _ in range(2))
    assert lite.delete(f"/tokens/{revoked['id']}").status_code == 204
    assert accept(lite, revoked["invitation"]).json()["code"] == "invitation_revoked"
    monkeypatch.setattr(
        invitations, "timestamp", lambda: timestamp(datetime.now(UTC) + timedelta(4))
    )
    with Database(sqlite_server.database) as database, pytest.raises(Unauthorized, match="expired"):
        invitations.accept(database, late["invitation"])
    lite.call("/invitations", NURSE | {"accept_by": "2001-01-01T00:00Z"}, 422)


def test_an_invitation_reaches_no_further_than_its_admin(lite):
    trial = lite.new_trial()
    scoped = lite.holding("admin", trial=trial.id)
    scoped.call("/invitations", NURSE, 403)
    assert scoped.call("/invitations", NURSE | {"trial": trial.id}, 201)["trial"] == trial.id
