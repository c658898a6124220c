import random
import sqlite3
from collections import defaultdict
from contextlib import closing
from pathlib import Path

import pytest

from allocara.access.roles import operator
from allocara.schemas.requests import Enrolment, NewAmendment, NewResponse, NewTrial, Reasoned
from allocara.store import backup, schema
from allocara.store.database import Database
from allocara.trials import (
    amendments,
    assignment,
    lifecycle,
    recovery,
    responses,
    results,
    verification,
)
from allocara.trials.aggregate import locked
from tests.support import reference, reference_arms
from tests.support.reference_arms import Blocks, Person

WHO = operator("test")
DESIGNS = {
    "dbcd": {"burn_in": 2},
    "pooled": {"estimates": "pooled"},
    "cadbcd": {"method": "cadbcd", "burn_in": 2},
    "erade": {"method": "erade", "burn_in": 2},
    "complete": {"method": "complete", "ratio": [2, 1, 1]},
    "permuted_block": {"method": "permuted_block", "ratio": [2, 1, 1], "block_sizes": [8]},
    "efron": {"method": "efron"},
    "minimization": {"method": "minimization"},
}


@pytest.fixture
def database(tmp_path):
    with Database(f"sqlite:///{tmp_path / 'live.db'}") as opened:
        schema.prepare(opened)
        yield opened


def amend(database, trial, **changes):
    request = NewAmendment.model_validate(changes | {"reason": "A new protocol."})
    return amendments.amend(database, WHO, trial, request)[0]


def enrol(database, rng, names):
    """Each has levels at random, and responds at once."""
    with locked(database, WHO, "t") as trial:
        for name in names:
            levels = {factor: rng.choice(own) for factor, own in trial.spec.factors.items()}
            request = Enrolment(participant_id=name)
            row = assignment.randomize(trial, request, levels, levels["site"])
            value = rng.gauss(0, 1 + 3 * row.arm)
            responses.set_response(trial, row, NewResponse(participant_id=name, value=value))


@pytest.mark.parametrize("case", DESIGNS)
def test_every_probability_is_the_references_across_new_levels(tmp_path, database, case):
    design, arms, rng = (
        DESIGNS[case],
        ["a", "b", "c"][: 2 if case == "efron" else 3],
        random.Random(1),
    )
    factors = {"site": ["A"], "risk": ["low"], "sex": ["f"]}
    spec = {"id": "t", "arms": arms, "factors": factors, "outcome": {"type": "continuous"}}
    lifecycle.create_trial(database, WHO, NewTrial(**spec, design=design, test_seed=1))
    enrol(database, rng, range(21))
    for turn, more in enumerate(
        [{"site": ["B"]}, {"sex": ["m"]}, {"risk": ["high"], "site": ["C"]}]
    ):
        amend(database, "t", add_levels=more)
        enrol(database, rng, range(21 + 18 * turn, 39 + 18 * turn))

    people, blocks, is_open = [], defaultdict(lambda: Blocks([4, 2, 2])), [1] * len(arms)
    export = list(results.export(database, WHO, "t")[1])
    for row in export:
        levels, arm = tuple(row["factors"].values()), arms.index(row["arm"])
        if case == "permuted_block":
            expected = blocks[levels].probabilities(is_open)
            blocks[levels].take(arm)
        elif case == "efron":
            own = {levels: [(p.arm, p.value) for p in people if p.levels == levels]}
            expected = [1 - (p := reference.probability(design, False, own, levels)), p]
        else:
            expected = reference_arms.probabilities(design, False, is_open, people, levels)
        assert list(row["probabilities"].values()) == pytest.approx(expected, abs=1e-9)
        people.append(Person(levels, arm, row["value"]))
    assert {level for p in people for level in p.levels} == {*"ABCfm", "low", "high"}
    last = results.history(database, WHO, "t", 2, 0.95).points[-1]
    today = results.estimate(database, WHO, "t", 0.95)
    assert [c.estimate for c in last.comparisons] == [c.estimate for c in today.comparisons]
    assert verification.verify(database, WHO, "t").problems == []

    backup.backup(database, tmp_path / "copy.db")
    with Database(f"sqlite:///{tmp_path / 'restored.db'}") as restored:
        recovery.restore(restored, WHO, tmp_path / "copy.db")
        assert list(results.export(restored, WHO, "t")[1]) == export
        lifecycle.set_status(restored, WHO, "t", "active", Reasoned(reason="Restored."))
        enrol(restored, rng, ["next"])
        assert verification.verify(restored, WHO, "t").problems == []


@pytest.mark.long
@pytest.mark.parametrize("case", ["minimization", "pooled"])
def test_rerandomization_is_that_of_a_trial_that_had_the_levels_all_along(lite, compiled, case):
    found = []
    for first in (["A"], ["A", "B"]):
        trial = lite.new_trial(factors={"site": first, "sex": ["f", "m"]}, design=DESIGNS[case])
        for i in range(40):
            if i == 15:  # an event in both, so that the later draws are the same
                trial.send("amendments", add_levels={"site": ["B"]}, title="New", reason="x")
            trial.assign(i, site="AB"[i > 15 and i % 3 > 0], sex="fm"[i % 2])
            trial.respond(i, i * i % 17)
        found.append(trial.send("rerandomization-test", replicates=500, seed=1))
    assert found[0] == found[1] and 0 < found[0]["as_extreme"] < 500


@pytest.mark.long
def test_a_void_that_is_undone_at_once_leaves_the_rerandomization_test_as_it_was(lite, compiled):
    found, admin = [], lite.holding("admin")
    for undone in (True, False):
        trial = lite.new_trial(design={"burn_in": 2})
        for i in range(30):
            trial.respond(trial.assign(i)["participant_id"], i * i % 17)
            for action in ("void", "reinstate") if i == 12 else ():
                if undone:
                    trial.seen_by(admin).send(action, participant_id=3, reason="x")
                else:
                    trial.read("export")  # one event too, so that the later draws are the same
        found.append(trial.send("rerandomization-test", replicates=500, seed=1))
    assert found[0] == found[1]


def test_the_released_versions_trials_can_be_amended_and_keep_their_analysis(tmp_path):
    with closing(sqlite3.connect(tmp_path / "old.db")) as connection:
        dump = Path(__file__).parents[1] / "formats" / "0001.sql"
        connection.executescript(dump.read_text(encoding="utf-8"))
    with Database(f"sqlite:///{tmp_path / 'old.db'}") as database:
        schema.prepare(database, migrate=True)
        for trial in lifecycle.list_trials(database, WHO):
            amend(database, trial.id, add_levels={"région": ["Öst"]}, max_size=99)
            request = Enrolment(participant_id="new", factors={"région": "öst"})
            assert assignment.assign(database, WHO, trial.id, request)[1]
            kept = lifecycle.get_trial(database, WHO, trial.id).design
            assert kept == trial.design and kept.analysis.method == "asymptotic"
            amend(database, trial.id, analysis={"method": "finite_sample"})
            now = lifecycle.get_trial(database, WHO, trial.id).design
            assert now.analysis.method == "finite_sample"
            assert verification.verify(database, WHO, trial.id).problems == []


@pytest.fixture(scope="module")
def running(sqlite_server):
    with sqlite_server.everyone() as api:
        trial = api.new_trial(
            factors={"risk": ["low", "high"], "age": ["young", "old"]},
            covariates={"age": {"cuts": [65]}},
        )
        for i, value in enumerate([-5, 271.828, 7, 8]):
            levels = {"risk": "low", "age": "old"}
            trial.send("assign", participant_id=f"P{i}", factors=levels, site="NS"[i > 2])
            trial.respond(f"P{i}", value)
        trial.send("void", participant_id="P0", reason="x")
        yield trial


@pytest.mark.parametrize(
    ("changes", "code", "cause"),
    [
        ({"factors": {"risk": ["low"]}}, "invalid_value", "dropping or renaming a level"),
        ({"add_levels": {"risk": ["LOW"]}}, "duplicate_level", "cannot be renamed"),
        ({"add_levels": {"risk": ["mid", "Mid"]}}, "duplicate_level", "given twice"),
        ({"add_levels": {"sex": ["f"]}}, "unknown_factor", "'risk', 'age'"),
        ({"add_levels": {"age": ["ancient"]}}, "levels_from_cuts", "cut from a number"),
        ({"add_levels": {"risk": list(range(499))}}, "invalid_value", "at most 500"),
        ({"arms": ["a", "b", "c"]}, "invalid_value", "allocation rule"),
        ({"design": {"method": "complete"}}, "invalid_value", "allocation rule"),
        ({"analysis": {"adjust_for": ["age"]}}, "allocation_rule", "allocation rule"),
        ({"analysis": {"stratify_by": []}}, "invalid_value", "biased"),
        ({"analysis": {"margin": 1}}, "invalid_value", "needs better"),
        ({"max_size": 2}, "below_enrolled", "3 are enrolled"),
        ({"planned_size": 2}, "below_enrolled", "3 are enrolled"),
        ({"caps": [{"where": {"risk": "low"}, "max_size": 2}]}, "below_enrolled", "risk = low"),
        ({"caps": [{"where": {"risk": "mid"}, "max_size": 2}]}, "unknown_level", "'mid'"),
        ({"sites": {"N": {"max_size": 1}, "S": {}}}, "below_enrolled", "2 are enrolled"),
        ({"sites": {"N": {"planned_size": 1}, "S": {}}}, "below_enrolled", "site 'N'"),
        ({"sites": {"N": {"paused": True}}}, "unlisted_site", "participants are at 'S'"),
        ({"outcome": {"max": 200}}, "excludes_response", "outside this range"),
        ({"outcome": {"min": 0}}, "excludes_response", "outside this range"),
        ({"outcome": {"type": "binary"}}, "invalid_value", "outcome.type"),
        ({}, "nothing_amended", "nothing changes"),
    ],
)
def test_an_amendment_that_would_do_harm_is_refused_with_the_reason(running, changes, code, cause):
    before = running.read("activity", limit=1)
    refusal = running.api.post(f"{running.path}/amendments", json=changes | {"reason": "x"}).json()
    assert refusal["code"] == code and cause in refusal["detail"]
    assert "271" not in refusal["detail"] and "P1" not in refusal["detail"]
    (last,) = running.read("activity", limit=1)["items"]
    if code == "excludes_response":
        assert (last["type"], last["data"]) == ("amendment_refused", {"changes": changes})
    else:
        assert [last] == before["items"]


def test_amendments_are_listed_and_the_definition_at_any_event_can_be_shown(api):
    trial = api.new_trial(
        covariates={"z": {}},
        design={"method": "complete", "analysis": {"better": "lower"}},
        outcome={"type": "continuous", "min": 0, "max": 10},
        max_size=8,
    )
    rows = [
        {"participant_id": i, "arm": arm, "value": i + i * i % 3, "covariates": {"z": i}}
        for i, arm in enumerate(["control", "treatment"] * 4)
    ]
    api.call(f"{trial.path}/import", rows)
    wider = {"max_size": None, "outcome": {"max": 20}, "reason": "Version 2."}
    first = trial.send("amendments", 201, **wider)
    assert (first["old"]["max_size"], first["new"]["max_size"]) == (8, None)
    assert (first["results_viewed"], first["warnings"]) == (False, [])
    plain = trial.read("estimate")["estimate"]
    second = trial.send("amendments", 201, analysis={"adjust_for": ["z"], "margin": 1}, reason="3")
    assert second["results_viewed"] and second["warnings"][0]["code"] == "after_results"
    assert trial.send("amendments", 200, **wider)["event"] == first["event"]
    assert trial.read("amendments") == [first, second]

    adjusted = trial.read("estimate")["estimate"]
    points = {point["event"]: point["estimate"] for point in trial.read("history")["points"]}
    assert points[first["event"]] == plain != adjusted == points[second["event"]]
    ranges = [trial.read("definition", event=first["event"] + d)["outcome"] for d in (-1, 0)]
    assert [(own["min"], own["max"]) for own in ranges] == [(0, 10), (0, 20)]
    assert trial.read("definition")["design"]["analysis"]["better"] == "lower"
    assert api.get(f"{trial.path}/definition?event=999").status_code == 422
    trial.respond(trial.assign("ninth", 201)["participant_id"], 15, 201)
    trial.send("lock", reason="done")
    assert trial.send("amendments", 409, title="Late", reason="x")["code"] == "trial_locked"
    trial.verified()


def test_a_retry_gets_its_first_answer_whatever_was_amended_since(lite):
    trial = lite.new_trial(factors={"risk": ["low"]})
    requests = [
        {"participant_id": i, "factors": {"risk": "low"}, "site": site}
        for i, site in enumerate([None, "Leds", "york"])
    ]
    first = [trial.send("assign", 201, **request) for request in requests]
    trial.send("transfer", participant_id=1, site="Leeds", reason="A typing error.")
    trial.send(
        "amendments",
        sites={"Leeds": {"max_size": 1}, "York": {"paused": True}},
        add_levels={"risk": ["high"]},
        caps=[{"where": {"risk": "low"}, "max_size": 3}],
        max_size=3,
        reason="x",
    )
    assert [trial.send("assign", 200, **request) for request in requests] == first


def test_a_late_retry_of_an_amendment_undoes_no_pause_and_a_second_pause_holds(lite):
    trial = lite.new_trial(sites={"N": {}})
    opening = {"sites": {"N": {"paused": False, "max_size": 50}}, "reason": "Version 2."}
    assert trial.send("amendments", 201, **opening) == trial.send("amendments", 200, **opening)
    trial.send("amendments", 201, sites={"N": {"paused": True}}, reason="Safety.")
    assert trial.send("amendments", 409, **opening)["code"] == "repeated_amendment"
    assert trial.read()["sites"]["N"]["paused"]
    trial.send("amendments", 201, **opening | {"reason": "Safe again."})
    trial.send("amendments", 201, sites={"N": {"paused": True}}, reason="Safety.")
    assert trial.read()["sites"]["N"]["paused"]


def test_a_level_cannot_be_corrected_against_its_number(lite):
    trial = lite.new_trial(factors={"age": ["young", "old"]}, covariates={"age": {"cuts": [65]}})
    trial.send("assign", participant_id="P", covariates={"age": 56})
    older = {"participant_id": "P", "factors": {"age": "old"}, "reason": "x"}
    assert trial.send("correct-factors", 422, **older)["code"] == "level_mismatch"
    trial.send("correct-factors", 200, **older, covariates={"age": None})


def test_a_new_trial_can_be_checked_without_creating_it(lite):
    factors = {"centre": list(range(40))}
    spec = {"id": "checked", "arms": ["a", "b"], "factors": factors, "outcome": {"type": "binary"}}
    checked = lite.call("/trials?dry_run=true", spec, 200)
    assert {"small_strata", "site_factor_unnamed"} <= {w["code"] for w in checked["warnings"]}
    assert lite.get("/trials/checked").status_code == 404
    own = {name: checked[name] for name in ("created_at", "version")}
    assert lite.call("/trials", spec, 201) | own == checked
    assert lite.call("/trials?dry_run=true", spec, 409)["code"] == "trial_exists"
