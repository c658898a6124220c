"""Responses, voids, corrections, imports and the trial's status."""

import pytest

RISK = {"risk": ["low", "high"]}


def test_a_response_is_recorded_repeated_corrected_and_withdrawn(api):
    trial = api.new_trial()
    trial.assign("P")
    assert trial.respond("p", 15, 201)["result"] == "recorded"
    assert trial.respond("P", 15.0, 200)["result"] == "unchanged"
    assert trial.respond("P", 16, 409)["code"] == "reason_required"
    assert trial.respond("P", None, 409)["code"] == "reason_required"
    assert trial.respond("P", 16, 200, reason="misread", actor="nurse")["result"] == "corrected"
    assert trial.respond("P", None, 200, reason="wrong patient")["result"] == "withdrawn"
    assert trial.respond("P", None, 200, reason="wrong patient")["result"] == "unchanged"
    assert trial.respond("P", 16, 409)["code"] == "reason_required"  # a late retry
    assert trial.read()["outstanding"] == 1
    changes = [e for e in trial.read("audit")["items"] if e["type"].startswith("response")]
    assert [(e["data"]["old"], e["data"]["new"], e["reason"], e["actor"]) for e in changes] == [
        (None, 15, None, None),
        (15, 16, "misread", "nurse"),
        (16, None, "wrong patient", None),
    ]
    assert all(e["at"].endswith("Z") and e["token_name"].startswith("admin+") for e in changes)


def test_a_corrected_typo_leaves_the_state_of_a_fresh_computation(api):
    rows = [(0, 0.1), (0, 0.7), (1, 14.3), (1, 15.9)]
    clean, mistyped = (
        api.new_trial().load([*rows, (1, 15)]),
        api.new_trial().load([*rows, (1, 1e15)]),
    )
    mistyped.respond("I4", 15, reason="typo")
    assert mistyped.read("estimate") == clean.read("estimate")


def test_a_voided_participant_leaves_the_estimate_but_not_the_export(api):
    rows = [(0, 1), (0, 2), (1, 5), (1, 7)]
    trial = api.new_trial(max_size=5).load([*rows, (1, 100)])
    assert trial.assign("P", 409)["code"] == "trial_full"
    for _ in range(2):
        assert trial.send("void", 200, participant_id="I4", reason="ineligible")["voided"]
    assert trial.read("estimate")["strata"] == api.new_trial().load(rows).read("estimate")["strata"]
    assert [(row["value"], row["voided"]) for row in trial.read("export")][-1] == (100, True)
    assert (
        trial.assign("I4", 409)["code"]
        == trial.respond("I4", 1, 409, reason="x")["code"]
        == "participant_voided"
    )
    trial.assign("P", 201)
    trial.verified()


def test_corrected_factors_stand_beside_the_stratum_as_randomized(api):
    trial = api.new_trial(factors=RISK)
    arm = trial.assign("P", risk="low")["arm"]
    trial.send("correct-factors", participant_id="P", factors={"risk": "HIGH"}, reason="lab result")
    (row,) = trial.read("export")
    assert (row["arm"], row["factors"], row["corrected_factors"]) == (
        arm,
        {"risk": "low"},
        {"risk": "high"},
    )
    assert [s["factors"] for s in trial.read("estimate")["strata"]] == [{"risk": "low"}]
    trial.verified()


def test_each_status_allows_what_it_should(api):
    trial = api.new_trial()
    trial.assign("A")
    trial.send("pause", 422)
    assert trial.send("pause", 200, reason="safety")["status"] == "paused"
    assert trial.assign("B", 409)["code"] == "trial_paused"
    trial.respond("A", 1, 201)
    trial.send("resume", 200, reason="cleared")
    trial.assign("B", 201)
    trial.send("close", 200, reason="full")
    assert (
        trial.assign("C", 409)["code"]
        == trial.send("resume", 409, reason="x")["code"]
        == "trial_closed"
    )
    api.call(f"{trial.path}/import", [{"participant_id": "C", "arm": "control"}], 409)
    trial.respond("B", 2, 201)
    trial.send("lock", 200, reason="clean")
    assert trial.respond("B", 3, 409, reason="x")["code"] == "trial_locked"
    trial.send("void", 409, participant_id="B", reason="x")
    trial.respond("B", 2, 200)
    assert trial.send("unblind", 200, participant_id="B", reason="emergency")["arm"]
    changes = [e["data"] for e in trial.read("audit")["items"] if e["type"] == "status_changed"]
    assert [c["new"] for c in changes] == ["paused", "active", "closed", "locked"]
    trial.verified()


def test_an_import_is_all_rows_or_none_and_names_every_problem(api):
    trial = api.new_trial(factors=RISK, outcome={"type": "continuous", "max": 10}, max_size=3)
    trial.assign("old", risk="low")
    good = {"participant_id": "A", "factors": {"risk": "low"}, "arm": "control"}
    rows = [
        good,
        good | {"participant_id": "a"},
        good | {"participant_id": "B", "arm": "placebo", "value": 11, "factors": {"risk": "mid"}},
        good | {"participant_id": "OLD"},
        good | {"participant_id": "C", "colour": "red"},
    ]
    errors = api.call(f"{trial.path}/import", rows, 422)["errors"]
    assert [(e["row"], e["column"]) for e in errors] == [
        (2, "participant_id"),
        (3, "arm"),
        (3, "value"),
        (3, "risk"),
        (4, "participant_id"),
        (5, "colour"),
    ]
    too_many = [good | {"participant_id": name} for name in "ABC"]
    assert api.call(f"{trial.path}/import", too_many, 409)["code"] == "trial_full"
    assert api.call(f"{trial.path}/import?dry_run=true", [good], 200)["imported"] == 1
    assert trial.verified()["events"] == 2
    api.call(f"{trial.path}/import", [good], 201)
    assert [(r["imported"], r["probability"]) for r in trial.read("export")] == [
        (False, 0.5),
        (True, None),
    ]


def test_participants_and_audit_are_paged_to_their_end(api):
    trial = api.new_trial().load([(0, None)] * 5)
    for what, key, expected in (("participants", "order", 5), ("audit", "seq", None)):
        seen, query = [], "?limit=1"
        while query:
            page = trial.read(what + query)
            seen, query = seen + [item[key] for item in page["items"]], page["next"]
        assert seen == list(range(1, (expected or page["events"]) + 1))


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"arms": ["a", " A"]}, "given twice"),
        ({"arms": list("abcdefghijk")}, "at most 10"),
        ({"id": "a/b"}, "id"),
        ({"outcome": {"type": "binary", "min": 2}}, "0 or 1"),
        ({"design": {"target": {"constraints": [{"at_most": 17}]}}}, "a rate"),
        ({"factors": {"f": []}}, "factors.f"),
        ({"factors": {f"f{i}": list(range(30)) for i in range(3)}}, "27000 strata"),
        ({"factors": {f"f{i}": [1] for i in range(21)}}, "at most 20"),
        ({"factors": {"f": list(range(501))}}, "at most 500"),
        ({"title": "x" * 2001}, "2000"),
        ({"outcome": {"type": "continuous", "min": 1, "max": 0}}, "min must be below max"),
    ],
)
def test_a_bad_trial_is_refused(lite, fields, cause):
    spec = {"id": "bad", "arms": ["a", "b"], "outcome": {"type": "binary"}} | fields
    assert cause in lite.call("/trials", spec, 422)["detail"]
    assert lite.get("/trials/bad").status_code == 404


def test_a_trial_id_is_used_once_and_sizes_have_defaults(api):
    trial = api.new_trial(max_size=80)
    assert (trial.read()["planned_size"], api.new_trial().read()["planned_size"]) == (80, 500)
    spec = {"id": trial.id.upper(), "arms": ["a", "b"], "outcome": {"type": "binary"}}
    assert api.call("/trials", spec, 409)["code"] == "trial_exists"
