import pytest

from allocara.errors import AllocaraError
from tests.redcap.link import Link, problems
from tests.support.server import until

both_kinds = pytest.mark.parametrize("redcap", ["classic", "longitudinal"], indirect=True)


@both_kinds
def test_responses_their_corrections_and_missing_codes(redcap, lite):
    link = Link(redcap, lite)
    for name, ldl in (("a", "120.5"), ("b", "-999"), ("c", "99"), ("d", "UNK")):
        redcap.add(name, ldl=ldl)
    assert link.sync().responses == 2
    assert link.stored("value") == {"a": 120.5, "b": None, "c": 99, "d": None}
    redcap.records["a"]["ldl"], redcap.records["c"]["ldl"] = "121", ""
    report = link.sync()
    assert (report.corrections, problems(report)) == (1, {"c": "response_removed"})
    assert [link.sync(withdraw_if_blank=True).corrections for _ in range(2)] == [1, 0]
    assert link.stored("value") == {"a": 121, "b": None, "c": None, "d": None}


def test_one_bad_record_does_not_stop_the_others(redcap, lite):
    link = Link(redcap, lite)
    redcap.add("blank", risk="")
    redcap.add("text", ldl="high")
    redcap.add("envelope", rand_arm="control")
    redcap.add("unready", screening_complete="0")
    for name in ("locked", "broken", "ignored", "twin", "TWIN", "good"):
        redcap.add(name)
    replies = {
        "locked": (400, {"error": "The record is locked."}),
        "broken": (500, None),
        "ignored": (200, {"count": 0}),
    }
    redcap.before_write = lambda row: replies.get(row["record_id"])
    report = link.sync()
    assert problems(report) == {
        "blank": "missing_factor",
        "text": "not_a_number",
        "envelope": "randomized_elsewhere",
        "locked": "redcap_refused",
        "broken": "redcap_unavailable",
        "ignored": "redcap_refused",
        "twin": "duplicate_id",
        "TWIN": "duplicate_id",
    }
    assert link.written().keys() == {"text", "envelope", "good"} and report.not_ready == 1


def test_a_changed_factor_or_arm_is_reported_and_never_randomized_again(redcap, lite):
    link = Link(redcap, lite)
    redcap.add("1")
    redcap.add("2")
    link.sync()
    arms = link.stored("arm")
    redcap.records["1"] |= {"risk": "3", "ldl": "100"}
    redcap.records["2"]["rand_arm"] = "other"
    assert problems(link.sync()) == {"1": "factor_changed", "2": "arm_differs"}
    assert link.stored("arm") == arms and link.stored("value")["1"] == 100
    link.trial.send("correct-factors", participant_id=1, factors={"risk": "high"}, reason="checked")
    assert problems(link.sync()) == {"2": "arm_differs"}


@both_kinds
def test_a_blinded_trial_gets_the_code_and_an_open_one_may_use_choices(redcap, lite):
    redcap.add("1", group="north", cured="2")
    blinded = Link(redcap, lite, blinded=True)
    blinded.sync(site="redcap_data_access_group")
    assert blinded.written() == blinded.stored("code") and blinded.stored("site") == {"1": "north"}
    coded = Link(redcap, lite, outcome={"type": "binary"})
    cured = coded.config["response"] | {"field": "cured"}
    with pytest.raises(AllocaraError, match="not plainly 1 or 0"):
        coded.sync(arm="rand_group", response=cured)
    with pytest.raises(AllocaraError, match="lacks the code 1"):
        coded.sync(arm="rand_group", response=cured | {"values": {"2": 1}})
    coded.sync(arm="rand_group", response=cured | {"values": {"1": 0, "2": 1}})
    assert coded.written("rand_group")["1"] == str(int(coded.stored("arm")["1"] == "treatment"))
    assert coded.stored("value") == {"1": 1}


@both_kinds
def test_the_mapping_is_checked_before_any_record_is_touched(redcap, lite):
    link = Link(redcap, lite, blinded=True)
    redcap.add("1")
    for change, cause in (
        ({"arm": "rand_armm"}, "not a field"),
        ({"arm": "rand_group"}, "plain text field"),
        ({"arm": "record_id"}, "cannot take the arm"),
        ({"factors": {}}, "'risk' has no field"),
        ({"factors": {"risk": "eligible"}}, "Map it in values"),
        ({"factors": {"risk": "symptoms___1"}}, "checkbox"),
        ({"ready": [{"field": "eligible", "equals": "yes"}]}, "no code 'yes'"),
        ({"event": None if redcap.longitudinal else "baseline_arm_1"}, "longitudinal"),
        ({"response": {"field": "ldl", "event": "baseline_arm_1"}}, "ldl"),
    ):
        with pytest.raises(AllocaraError, match=cause):
            link.sync(**change)
    redcap.hidden = {"ldl"}
    with pytest.raises(AllocaraError, match="full export rights"):
        link.sync()
    assert link.stored("arm") == {}


@pytest.mark.long
def test_the_poller_outlasts_an_outage_and_finds_new_records(redcap, lite, tmp_path):
    link, working = Link(redcap, lite), redcap.answer
    calls = []
    redcap.answer = lambda form: calls.append(form) or (500, None)
    process = link.start(tmp_path, "--every", "0.1")
    try:
        until(lambda: len(calls) > 1)
        redcap.answer = working
        redcap.add("new")
        assert until(link.written) == link.stored("arm")
    finally:
        process.kill()
        process.wait()


def test_a_reused_record_number_is_not_given_the_old_arm(redcap, lite):
    link = Link(redcap, lite)
    link.trial.assign("7", risk="low")
    redcap.add("7", screening_complete="0", ldl="100")
    assert problems(link.sync()) == {"7": "not_ready"}
    assert link.written() == {} and link.stored("value") == {"7": None}


def test_a_cleared_arm_is_rewritten_after_it_was_reported_as_different(redcap, lite):
    link = Link(redcap, lite)
    redcap.add("1")
    link.sync()
    redcap.records["1"]["rand_arm"] = "other"
    assert problems(link.sync()) == {"1": "arm_differs"}
    redcap.records["1"]["rand_arm"] = ""
    assert problems(link.sync()) == {} and link.written() == link.stored("arm")


def test_ten_arms_are_written_by_name_or_by_choice(redcap, lite):
    arms = [f"dose {number}" for number in range(10)]
    link = Link(redcap, lite, arms=arms, design={"method": "permuted_block", "block_sizes": [10]})
    for number in range(10):
        redcap.add(str(number))
    choices = [f"{9 - number}, Dose {number}" for number in range(10)]
    redcap.choices["rand_group"] = " | ".join(choices[:9])
    with pytest.raises(AllocaraError, match="needs a code for each"):
        link.sync(arm="rand_group")
    redcap.choices["rand_group"] = " | ".join(choices)
    assert link.sync(arm="rand_group").written == link.sync().written == 10
    assert link.written() == link.stored("arm") and sorted(link.written().values()) == arms
    assert {n: arms[9 - int(c)] for n, c in link.written("rand_group").items()} == link.written()


def test_covariates_are_sent_give_levels_and_follow_redcap(redcap, lite):
    declared = {"age": {"cuts": [65]}, "baseline": {"max": 400}}
    link = Link(redcap, lite, factors={"age": ["young", "old"]}, covariates=declared)
    link.config |= {"factors": {}, "covariates": {"Age": "age", "baseline": "baseline"}}
    redcap.add("a", age="64.9", baseline="141")
    redcap.add("b", age="65", baseline="UNK")
    redcap.add("ageless", baseline="100")
    redcap.add("typo", age="50", baseline="1410")
    assert problems(link.sync()) == {"ageless": "missing_factor", "typo": "out_of_range"}
    assert link.stored("factors") == {"a": {"age": "young"}, "b": {"age": "old"}}
    del redcap.records["ageless"], redcap.records["typo"]
    redcap.records["a"] |= {"age": "66", "baseline": ""}
    redcap.records["b"] |= {"age": "70", "baseline": "150"}
    report = link.sync()
    assert report.corrections == 1
    assert [(problem.record, problem.code) for problem in report.problems] == [
        ("a", "factor_changed"),
        ("a", "covariate_removed"),
    ]
    assert link.stored("covariates") == {
        "a": {"age": 64.9, "baseline": 141},
        "b": {"age": 70, "baseline": 150},
    }
    link.trial.send("correct-factors", participant_id="a", covariates={"age": 66}, reason="checked")
    assert problems(link.sync(withdraw_if_blank=True)) == {}
    assert link.stored("covariates")["a"] == {"age": 66, "baseline": None}
    assert link.sync().corrections == 0
    for covariates, cause in (({"weight": "age"}, "no covariate"), ({}, "'age' has no field")):
        with pytest.raises(AllocaraError, match=cause):
            link.sync(covariates=covariates)


def test_a_choice_that_the_trial_lacks_holds_back_its_own_records_only(redcap, lite):
    link = Link(redcap, lite)
    redcap.add("1")
    redcap.add("2", risk="4")
    redcap.choices["risk"] = "1, Low | 2, Med | 3, High"
    with pytest.raises(AllocaraError, match="the code 2 is none of"):  # a slip in a new config
        link.sync()
    redcap.choices["risk"] = "1, Low | 2, Medium | 3, High | 4, Extreme"
    assert problems(link.sync()) == {"2": "unknown_level"} and link.written().keys() == {"1"}
