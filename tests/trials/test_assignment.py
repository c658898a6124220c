import re
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import pytest

from allocara.ledger import codes, draws

FACTORS = {"risk": ["low", "high"], "café": ["1", "01"]}
GOOD = {"risk": "low", "café": "1"}


def test_retry_after_lost_reply_returns_the_same_arm_even_after_lock(api):
    trial = api.new_trial(factors=FACTORS)
    first = trial.assign("P1", 201, **GOOD)
    assert set(first) == {
        "participant_id",
        "arm",
        "code",
        "factors",
        "site",
        "assigned_at",
        "test_trial",
    }
    trial.respond("P1", 3)
    trial.send("correct-factors", participant_id="P1", factors={"risk": "high"}, reason="typo")
    trial.send("lock", reason="done")
    assert trial.assign("P1", 200, **GOOD) == first
    assert trial.assign("P1", 409, **GOOD | {"risk": "high"})["code"] == "factors_differ"


def test_names_match_whatever_their_case_spaces_or_unicode_form(api):
    trial = api.new_trial(factors=FACTORS)
    first = trial.assign("Zoë/7", 201, **GOOD)
    assert trial.assign(" ZOE\u0308/7\u00a0", 200, **{" RISK": "Low ", "CAFE\u0301": 1}) == first
    assert trial.read(f"participants/{quote('zoë')}/7")["code"] == first["code"]
    assert trial.read(f"participants/{quote('zoë/7', safe='')}")["code"] == first["code"]
    assert trial.assign("007", 201, risk="low", café="01")["factors"]["café"] == "01"
    assert trial.assign(7, 201, **GOOD)["participant_id"] == "7"


@pytest.mark.parametrize(
    ("factors", "cause"),
    [
        (GOOD | {"risk": "medium"}, "'medium' is no level of 'risk'. Allowed: 'low', 'high'."),
        ({"café": "1"}, "'risk' is missing. Allowed: 'low', 'high'."),
        (GOOD | {"risk": " "}, "factors.risk: must not be blank"),
        (GOOD | {"risk": None}, "factors.risk"),
        (GOOD | {"age": "old"}, "'age' is no factor"),
        (GOOD | {"RISK": "high"}, "given twice"),
        (GOOD | {"risk ": "high"}, "given twice"),
    ],
)
def test_a_bad_factor_is_refused_and_nothing_is_stored(lite, factors, cause):
    trial = lite.new_trial(factors=FACTORS)
    assert cause in trial.assign("P1", 422, **factors)["detail"]
    assert trial.verified()["events"] == 1


def test_the_first_arm_is_control_whatever_its_name(lite):
    trial = lite.new_trial(arms=["Usual care", "aspirin"]).load([(0, 1), (0, 3), (1, 10), (1, 12)])
    result = trial.read("estimate")
    assert (result["arm"], result["versus"], result["estimate"]) == ("aspirin", "Usual care", 9)


@pytest.mark.parametrize("separator", [".", ",", "|", '","', "_"])
def test_strata_never_merge_whatever_their_levels_contain(lite, separator):
    ab, bc = f"a{separator}b", f"b{separator}c"
    trial = lite.new_trial(factors={"f": [ab, "a"], "g": ["c", bc]})
    trial.assign(1, f=ab, g="c")
    trial.assign(2, f="a", g=bc)
    assert len(trial.read("estimate")["strata"]) == 2


def test_trials_created_at_one_instant_draw_independently(api):
    def arms(_):
        trial = api.new_trial(test_seed=None, design={"method": "complete"})
        assert trial.read()["test_trial"] is False
        return tuple(trial.assign(i)["arm"] for i in range(40))

    with ThreadPoolExecutor(3) as pool:
        assert len(set(pool.map(arms, range(3)))) == 3


def test_a_test_seed_repeats_and_is_marked_everywhere(lite):
    one, two, other = (lite.new_trial(test_seed=seed) for seed in (5, 5, 6))
    arms = [[trial.assign(i)["arm"] for i in range(30)] for trial in (one, two, other)]
    assert arms[0] == arms[1] != arms[2]
    for reply in (
        one.read(),
        one.assign(0),
        one.read("estimate"),
        one.read("export")[0],
        one.read("history"),
    ):
        assert reply["test_trial"] is True


def test_a_code_proves_its_own_participants_arm_and_never_looks_like_a_number():
    secret = draws.new_secret(1)
    for number in range(2000):
        code = next(codes.candidates(secret, "", f"p{number}", number % 10))
        assert re.fullmatch(r"R\w{4}-\w{4}", code)
        typed = code.lower().replace("-", " ").replace("0", "O").replace("1", "l")
        assert codes.proven_arm(secret, f"P{number}", codes.as_printed(typed), 10) == number % 10
        assert codes.proven_arm(secret, f"P{number + 1}", code, 10) is None


def test_a_code_that_an_import_took_is_not_given_again(api):
    trial, secret = api.new_trial(), draws.new_secret(1)
    taken = [next(codes.candidates(secret, "", name, arm)) for name in "PQ" for arm in (0, 1)]
    rows = [{"participant_id": i, "arm": "control", "code": code} for i, code in enumerate(taken)]
    api.call(f"{trial.path}/import", rows)
    api.call(f"{trial.path}/import", [{"participant_id": "Q", "arm": "control"}])
    assert not {trial.assign("P", 201)["code"], trial.assign("Q", 200)["code"]} & set(taken)


def test_an_unknown_trial_is_a_plain_404(api):
    known = api.new_trial()
    reply = api.get("/trials/nothing")
    assert reply.status_code == 404 and known.id not in reply.text
    assert reply.headers["content-type"] == "application/problem+json"
