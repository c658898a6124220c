"""Taking looks in a running trial. Their numbers are tested in tests/inference/test_looks.py."""

from concurrent.futures import ThreadPoolExecutor

import pytest

DESIGN = {"analysis": {"better": "higher"}, "interim": {"looks": [0.3333, 0.6667]}}


def responses(count, effect=0):
    return [(i % 2, i * i % 7 + effect * (i % 2)) for i in range(count)]


@pytest.fixture
def trial(api):
    return api.new_trial(design=DESIGN, planned_size=60).load(responses(20))


def test_two_statisticians_who_look_at_once_get_the_same_look(api, trial):
    callers = [api.holding("statistician") for _ in range(4)]
    with ThreadPoolExecutor(4) as pool:
        replies = list(pool.map(lambda caller: caller.post(f"{trial.path}/looks"), callers))
    assert sorted(reply.status_code for reply in replies) == [200, 200, 200, 201]
    (look,) = trial.read("looks")
    assert all(reply.json() == look for reply in replies)
    assert look["comparisons"][0]["efficacy_boundary"] == pytest.approx(3.7103, abs=1e-4)
    logged = trial.read("activity", limit=5)["items"][::-1]
    assert [(e["type"], e["data"]) for e in logged] == [
        ("look_taken", {}),
        *[("results_viewed", {"what": "looks"})] * 4,
    ]
    assert logged[0]["seq"] == look["event"] and trial.read()["status"] == "active"


def test_a_later_correction_or_amendment_changes_no_earlier_look(trial):
    first = trial.send("looks", 201)
    trial.respond("I1", 500, reason="corrected")
    assert trial.send("looks", 200) == first
    assert trial.send("amendments", planned_size=80, reason="x")["results_viewed"]
    refusal = trial.send("amendments", 409, analysis={"margin": 1}, reason="x")
    assert refusal["code"] == "look_taken"
    second = trial.load(responses(20)).send("looks", 201)
    assert (second["number"], second["information_fraction"]) == (2, 0.5)
    assert trial.read("looks") == [first, second]
    trial.verified()


def test_a_look_that_cannot_be_taken_is_refused_with_the_cause(lite):
    assert lite.new_trial().send("looks", 409)["code"] == "no_interim"
    trial = lite.new_trial(design=DESIGN, planned_size=60).load(responses(8))
    assert trial.send("looks", 409)["code"] == "too_little_data"
    trial.load(responses(12)).send("looks", 201)
    trial.send("void", participant_id="I0", reason="x")
    assert trial.send("looks", 409)["code"] == "look_out_of_order"
    assert trial.load(responses(10)).send("looks", 201, final=True)["final"]
    assert trial.load(responses(2)).send("looks", 409)["code"] == "after_final_look"
    assert len(trial.read("looks")) == 2
    trial.verified()


def test_without_a_new_response_only_a_trial_that_has_ended_takes_its_final_look(lite):
    trial = lite.new_trial(design=DESIGN, planned_size=60).load(responses(20))
    first = trial.send("looks", 201)
    assert trial.send("looks", 200, final=True) == first
    trial.send("close", reason="Recruitment has dried up.")
    final = trial.send("looks", 201, final=True)
    assert (final["number"], final["final"], final["responded"]) == (2, True, 20)
    assert trial.send("looks", 200, final=True) == final
    trial.verified()


def test_looks_always_have_a_size_and_a_side(lite):
    spec = {"id": "sizeless", "arms": ["a", "b"], "outcome": {"type": "binary"}, "design": DESIGN}
    assert "planned_size" in lite.call("/trials", spec, 422)["detail"]
    trial = lite.new_trial(design=DESIGN, max_size=60)
    assert "planned_size" in trial.send("amendments", 422, max_size=None, reason="x")["detail"]
    assert (
        "better" in trial.send("amendments", 422, analysis={"better": None}, reason="x")["detail"]
    )


def test_after_a_crossing_the_estimate_allows_for_the_looks_and_counts_late_responses(lite):
    trial = lite.new_trial(design=DESIGN, planned_size=60).load(responses(20))
    trial.send("looks", 201)
    assert trial.read("estimate")["after_stopping"] is None
    (crossed,) = trial.load(responses(20, effect=9)).send("looks", 201)["comparisons"]
    assert crossed["recommendation"] == "efficacy" and trial.read()["status"] == "active"
    result = trial.load(responses(3)).read("estimate")
    stopped = result["after_stopping"]
    assert (stopped["look"], stopped["responses_since"]) == (2, 3)
    assert stopped["p_value"] == crossed["if_stopped"]["p_value"]
    assert result["warnings"][0]["code"] == "looks_ignored"


def test_a_locked_trial_with_a_closed_arm_and_a_covariate_takes_its_final_look(lite):
    analysis = {"better": "higher", "adjust_for": ["z"]}
    design = DESIGN | {"method": "permuted_block", "analysis": analysis}
    trial = lite.new_trial(arms=list("abc"), covariates={"z": {}}, design=design, planned_size=60)
    for i in range(40):
        trial.send("assign", participant_id=i, covariates={"z": i % 5})
        trial.respond(i, i % 5 + i * i % 7)
        if i == 23:
            assert len(trial.send("looks", 201)["comparisons"]) == 2
            trial.send("close-arm", arm="b", reason="Futile.")
    trial.send("lock", reason="Recruitment has dried up.")
    final = trial.send("looks", 201, final=True)
    assert ([c["arm"] for c in final["comparisons"]], final["alpha_spent"]) == (["c"], 0.025)
    assert trial.read("estimate")["after_stopping"]["look"] == 2
    trial.verified()
