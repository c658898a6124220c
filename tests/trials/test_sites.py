"""Sites, caps, and participants who move, come back or must be unblinded."""

import itertools
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from allocara.access.roles import operator
from allocara.errors import Invalid
from allocara.ledger import codes, draws
from allocara.store.database import Database
from allocara.trials import batches, imports
from tests.support.server import Api, Server, until

RISK = {"risk": ["low", "high"]}
LOW = [{"where": {"risk": "low"}, "max_size": 2}]


def assign(trial, name, site, status=201, risk="high"):
    reply = trial.send("assign", status, participant_id=name, site=site, factors={"risk": risk})
    return reply["code"] if status >= 400 else reply


@pytest.mark.parametrize("factor", [None, "site", "centre"])
def test_each_site_has_its_own_cap_and_pause_whatever_the_factor_is_called(lite, factor):
    trial = lite.new_trial(
        factors=RISK | ({factor: ["Leeds", "York"]} if factor else {}),
        site_factor=factor,
        sites={"Leeds": {"max_size": 1}, "York": {"paused": True}},
    )
    assert assign(trial, 1, "LEEDS")["site"] == "Leeds"
    refusals = [assign(trial, 2, "Leeds", 409), assign(trial, 2, "York", 409)]
    refusals += [assign(trial, 2, "Leds", 422), assign(trial, 2, None, 422)]
    missing = "missing_factor" if factor else "missing_site"
    assert refusals == ["site_full", "site_paused", "unknown_site", missing]
    lite.call("/tokens", {"name": "x", "roles": ["edc"], "trial": trial.id, "site": "Bath"}, 422)

    sites = {"leeds": {"planned_size": 5}, "York": {"paused": False}, "Bath": {}}
    trial.send("amendments", sites=sites, reason="x")
    assert trial.read()["sites"]["Leeds"] == {"planned_size": 5, "max_size": 1, "paused": False}
    assign(trial, 2, "York")
    assign(trial.seen_by(lite.holding("edc", trial=trial.id, site="Bath")), 3, None)
    moved = {"participant_id": 2, "reason": "x"}
    full = trial.send("transfer", 409, **moved, site="Leeds")
    assert full["code"] == "site_full" and "1" not in full["detail"]
    assert trial.send("transfer", 422, **moved, site="Hull")["code"] == "unknown_site"
    trial.send("transfer", participant_id=1, site="Bath", reason="x")
    assign(trial, 4, "Leeds")
    trial.verified()


def test_a_sites_token_cannot_randomize_into_another_centre(lite):
    trial = lite.new_trial(factors={"centre": ["A", "B"]}, site_factor="Centre")
    nurse = trial.seen_by(lite.holding("edc", site="B"))
    assert nurse.assign(1, 403, CENTRE="A")["code"] == "other_site"
    assert nurse.assign(1, 201)["factors"] == {"centre": "B"}
    assert trial.assign(2, centre="A")["site"] == "A"
    assert trial.assign(3, 422, centre="C")["code"] == "unknown_level"


def test_a_cap_holds_for_imports_and_reinstatements_but_not_for_the_lost(api):
    trial = api.new_trial(factors=RISK, caps=LOW, sites={"A": {}, "B": {"paused": True}})
    assign(trial, "P", "A", risk="low")
    row = {"factors": {"risk": "low"}, "site": "B", "arm": "control"}
    two, route = [row | {"participant_id": name} for name in "QR"], f"{trial.path}/import"
    assert api.call(route, two, 409)["code"] == "cap_reached"
    assert api.call(route, [two[0] | {"site": "C"}], 422)
    api.call(route, [two[0], two[1] | {"voided": True}], 201)
    assert assign(trial, "S", "A", 409, "low") == "cap_reached"
    assert trial.send("reinstate", 409, participant_id="R", reason="x")["code"] == "cap_reached"
    trial.send("void", participant_id="P", reason="x")
    trial.send("reinstate", participant_id="R", reason="x")

    code = next(codes.candidates(draws.new_secret(1), "", "lost", 1))
    api.call(f"{trial.path}/recover", [row | {"participant_id": "lost", "code": code}], 201)
    assert trial.read("enrolment")["caps"] == [LOW[0] | {"randomized": 3}]
    # A cap that recovery has passed stands in the way of nothing else.
    assign(trial, "T", "A")
    trial.respond("lost", 1)
    trial.send("amendments", title="Still amendable", reason="x")
    trial.verified()


@pytest.mark.parametrize("change", [{"outcome": {"max": 5}}, {"sites": {"A": {}}}])
def test_an_import_that_was_read_before_an_amendment_must_meet_it(
    sqlite_server, lite, monkeypatch, change
):
    trial, lock = lite.new_trial(), imports.all_or_nothing

    def late(*given):
        trial.send("amendments", **change, reason="x")
        return lock(*given)

    monkeypatch.setattr(imports, "all_or_nothing", late)
    batch = batches.Batch([{"participant_id": "P", "arm": "control", "value": 9, "site": "B"}])
    with Database(sqlite_server.database) as database, pytest.raises(Invalid):
        imports.import_participants(database, operator("test"), trial.id, batch)
    assert trial.read()["randomized"] == 0


@pytest.mark.long
def test_32_clients_on_2_workers_pass_no_cap_and_see_an_amendment_at_once(tmp_path, database_url):
    with Server(tmp_path, database_url, "--workers", "2") as server, server.everyone() as api:
        until(lambda: server.log.read_text().count("startup complete") == 2)
        trial = api.new_trial(
            factors={"site": ["A", "B"]} | RISK,
            design={"method": "minimization"},
            sites={"A": {"max_size": 20}, "B": {"max_size": 35}},
            caps=[{"where": {"risk": "low"}, "max_size": 15}],
        )
        clients = [Api(server.url, api.token) for _ in range(32)]

        def rush(prefix, sites, turns):
            def send(k):
                bodies = [
                    {
                        "participant_id": f"{prefix}{k}-{i}",
                        "site": sites[k % len(sites)],
                        "factors": {"risk": RISK["risk"][i % 2]},
                    }
                    for i in range(turns)
                ]
                return [clients[k].post(f"{trial.path}/assign", json=b).json() for b in bodies]

            with ThreadPoolExecutor(32) as pool:
                return list(itertools.chain(*pool.map(send, range(32))))

        first = rush("P", "AB", 6)
        taken = [reply for reply in first if "arm" in reply]
        assert Counter(reply["site"] for reply in taken) == {"A": 20, "B": 35}
        assert sum(reply["factors"]["risk"] == "low" for reply in taken) == 15
        assert {r["code"] for r in first if "arm" not in r} == {"site_full", "cap_reached"}
        assert {reply["code"] for reply in rush("Q", "C", 1)} == {"unknown_site"}
        trial.send("amendments", sites={"C": {}}, caps=[], reason="x")
        assert [reply.get("site") for reply in rush("Q", "C", 1)] == ["C"] * 32
        trial.send("amendments", sites={"C": {"paused": True}}, reason="x")
        assert {reply["code"] for reply in rush("R", "C", 1)} == {"site_paused"}
        assert [reply for reply in rush("P", "AB", 6) if "arm" in reply] == taken
        assert trial.read()["randomized"] == 87
        trial.verified()


@pytest.mark.parametrize("factors", [{}, {"site": ["A", "B"]}])
def test_a_transfer_hands_the_participant_to_the_new_site(lite, factors):
    trial = lite.new_trial(factors=RISK | factors, blinded=True)
    first = assign(trial, "P", "A")
    left, joined = (trial.seen_by(lite.holding("edc", "investigator", site=s)) for s in "AB")
    for _ in range(2):
        moved = trial.send("transfer", participant_id="P", site="B", reason="Moved house.")
    assert (moved["site"], moved["current_site"], moved["corrected_factors"]) == ("A", "B", None)
    assert len(trial.read("activity", type="transferred")["items"]) == 1
    joined.send("correct-factors", participant_id="P", factors={"risk": "low"}, reason="x")
    left.send("unblind", 404, code=first["code"], reason="x")
    assert joined.send("unblind", code=first["code"], reason="x")["participant_id"] == "P"
    joined.respond("P", 1, 201)
    assert assign(joined, "P", None, 200) == assign(trial, "P", "A", 200) == first
    assert assign(left, "P", None, 409) == "site_differs"
    trial.verified()


def test_unblinding_takes_a_code_however_it_is_typed(api):
    trial = api.new_trial(blinded=True)
    code = trial.assign("P")["code"]
    rows = [("E", "Env-17"), ("F", "1-17"), ("G", "11-7")]
    api.call(
        f"{trial.path}/import",
        [{"participant_id": i, "arm": "control", "code": c} for i, c in rows],
    )

    def who(status=200, **given):
        reply = trial.send("unblind", status, **given, reason="Overdose.")
        return reply["participant_id" if status == 200 else "code"]

    for typed in (code, code.lower().replace("-", ""), code.replace("-", " \u2013 ")):
        assert who(code=typed) == who(participant_id=typed) == "P"
    assert (who(code="env17"), who(code="11-7"), who(code=code, participant_id="p")) == tuple("EGP")
    assert who(409, code="117") == "ambiguous_code"
    assert who(409, code=code, participant_id="E") == "code_differs"
    assert who(404, participant_id="1-17") == who(404, code="R0000-0000") == "unknown_participant"
    assert who(422) == "invalid_value"


@pytest.mark.parametrize(
    "design",
    [
        {"estimates": "pooled", "analysis": {"adjust_for": ["z"]}},
        {"method": "minimization", "ratio": [2, 1, 1]},
    ],
)
def test_reinstating_undoes_a_void_exactly(lite, design):
    trial = lite.new_trial(arms=["a", "b", "c"], covariates={"z": {}}, design=design, max_size=19)
    for i in range(18):
        first = trial.send("assign", participant_id=i, covariates={"z": i % 5})
        trial.respond(i, i * i / 7)
    before, last = trial.read("estimate"), {"participant_id": 17, "reason": "x"}
    trial.send("void", **last)
    trial.send("close-arm", arm="c", reason="x")
    assert trial.read("estimate")["responded"] == 17
    for _ in range(2):
        assert trial.send("reinstate", **last)["voided"] is False
    after = trial.read("estimate")
    assert [c["estimate"] for c in after["comparisons"]] == [
        c["estimate"] for c in before["comparisons"]
    ]
    assert trial.assign(17, 200) == first and trial.read()["voided"] == 0
    trial.send("void", **last)
    trial.assign("X"), trial.assign("Y")
    assert trial.send("reinstate", 409, **last)["code"] == "trial_full"
    trial.verified()


def test_only_reopen_undoes_a_closure_and_nothing_undoes_a_lock(lite):
    trial = lite.new_trial()
    trial.send("pause", reason="x")
    assert "Use resume" in trial.send("reopen", 409, reason="x")["detail"]
    trial.send("close", reason="x")
    assert "Use reopen" in trial.send("resume", 409, reason="x")["detail"]
    assert trial.send("reopen", reason="More funding.")["status"] == "active"
    trial.assign("P", 201)
    trial.send("lock", reason="x")
    assert trial.send("reopen", 409, reason="x")["code"] == "trial_locked"
    trial.send("transfer", 409, participant_id="P", site="B", reason="x")
    trial.verified()


def test_text_that_is_one_participants_id_and_anothers_code_is_a_question(api):
    trial = api.new_trial(blinded=True)
    ours = trial.assign("P")["code"]
    rows = [("17", "control", "ENV-1"), ("B", "treatment", "17"), (ours, "control", "ENV-3")]
    body = [{"participant_id": name, "arm": arm, "code": code} for name, arm, code in rows]
    api.call(f"{trial.path}/import", body)
    for typed, meant in (("17", {"17": "ENV-1", "B": "17"}), (ours, {ours: "ENV-3", "P": ours})):
        asked = trial.send("unblind", 409, participant_id=typed, reason="x")
        assert {e["participant_id"]: e["code"] for e in asked["errors"]} == meant
        assert "control" not in str(asked) and "treatment" not in str(asked)
    assert not trial.read("balance")["unblindings"]
    for name, arm, code in rows:
        assert trial.send("unblind", participant_id=name, code=code, reason="x")["arm"] == arm
    assert [p["participant_id"] for p in trial.read("participants", code="env 1")["items"]] == [
        "17"
    ]
