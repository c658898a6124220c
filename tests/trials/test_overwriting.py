"""Where two people could overwrite each other, and changes that change nothing."""

import pytest

from allocara import Client, errors
from tests.support.files import text


def send(trial, route, version, **body):
    return trial.api.post(f"{trial.path}/{route}", json=body, headers={"If-Match": f'"{version}"'})


def test_an_amendment_to_a_trial_that_has_changed_is_refused(api):
    trial = api.new_trial(factors={"risk": ["low", "high"]})
    seen = trial.read()["version"]
    trial.assign("P", risk="low")  # which is no change to the definition
    low, high = ([{"where": {"risk": level}, "max_size": 9}] for level in ("low", "high"))
    assert send(trial, "amendments", seen, caps=low, reason="one").status_code == 201
    assert send(trial, "amendments", seen, caps=low, reason="one").status_code == 200
    refused = send(trial, "amendments", seen, caps=high, reason="two")
    assert (refused.status_code, refused.json()["code"]) == (412, "stale")
    now = trial.read()
    assert now["caps"] == low
    assert send(trial, "amendments", now["version"], caps=low + high, reason="two").is_success


def test_a_response_is_overwritten_only_as_the_dry_run_showed_it(api):
    trial, change = api.new_trial(), {"participant_id": "P", "value": 3, "reason": "typo"}
    trial.assign("P")
    blank = trial.send("responses?dry_run=true", **change)
    trial.respond("P", 1)
    assert blank["old"] is None
    assert send(trial, "responses", blank["version"], **change).status_code == 412
    seen = trial.send("responses?dry_run=true", **change)
    assert seen["old"] == 1
    results = [send(trial, "responses", seen["version"], **change).json()["result"] for _ in "12"]
    assert results == ["corrected", "unchanged"]


def test_a_files_dry_run_lists_what_it_overwrites_and_holds_to_that(lite):
    trial = lite.new_trial()
    trial.load([(0, 1), (1, None)])
    file = text([["participant_id", "value"], ["I0", 5], ["I1", 6]])
    seen = trial.upload("responses", file, dry_run=True, reason="lab").json()
    assert seen["overwrites"] == [{"row": 2, "participant_id": "I0", "old": 1, "new": 5}]
    trial.respond("I1", 2)
    path, headers = f"{trial.path}/responses?reason=lab", {"If-Match": seen["version"]}
    assert lite.post(path, content=file, headers=headers).status_code == 412
    assert [row["value"] for row in trial.read("export")] == [1, 2]


@pytest.mark.parametrize(
    ("route", "more"),
    [("void", {}), ("transfer", {"site": "York"}), ("correct-factors", {"factors": {"f": "b"}})],
)
def test_a_correction_says_whether_it_changed_anything(lite, route, more):
    trial = lite.new_trial(factors={"f": ["a", "b"]})
    trial.assign("P", f="a")
    body = {"participant_id": "P", "reason": "error", **more}
    replies = [lite.post(f"{trial.path}/{route}", json=body) for _ in "12"]
    assert [reply.headers["Allocara-Changed"] for reply in replies] == ["true", "false"]


@pytest.mark.parametrize("first", [{"factors": {"f": "b"}}, {"covariates": {"age": 61}}])
def test_a_correction_of_details_that_have_changed_is_refused(api, first):
    trial = api.new_trial(factors={"f": ["a", "b", "c"]}, covariates={"age": {}})
    trial.send("assign", participant_id="P", factors={"f": "a"}, covariates={"age": 60})
    about = {"participant_id": "P", "reason": "typo", "factors": {}}
    seen = trial.read("participants/P")["version"]
    trial.respond("P", 1)  # which is none of their details
    assert trial.send("correct-factors", **about)["version"] == seen
    done, retried = (send(trial, "correct-factors", seen, **about | first) for _ in "12")
    assert (done.status_code, retried.status_code) == (200, 200)

    second = about | {"factors": {"f": "c"}, "covariates": {"age": 62}}
    refused = send(trial, "correct-factors", seen, **second)
    assert (refused.status_code, refused.json()["code"]) == (412, "stale")
    now = trial.read("participants/P")
    assert (now["version"], now["covariates"]) == (
        done.json()["version"],
        done.json()["covariates"],
    )
    assert send(trial, "correct-factors", now["version"], **second).status_code == 200
    assert trial.send("verify")["ok"] and "version" not in trial.read("export")[0]


def test_the_client_corrects_only_the_version_that_it_names(lite):
    trial = lite.new_trial(factors={"f": ["a", "b", "c"]})
    trial.assign("P", f="a")
    with Client(str(lite.base_url), lite.token) as client:
        seen = client.participant(trial.id, "P").version
        client.correct_factors(trial.id, "P", {"f": "b"}, "typo", if_match=seen)
        with pytest.raises(errors.Stale):
            client.correct_factors(trial.id, "P", {"f": "c"}, "typo", if_match=seen)
        assert client.participant(trial.id, "P").corrected_factors == {"f": "b"}


def test_a_planned_size_above_the_limit_is_warned_of(lite):
    trial = lite.new_trial(planned_size=100)
    amended = trial.send("amendments", max_size=80, reason="money")
    for warned in (amended, lite.new_trial(planned_size=100, max_size=80).read()):
        assert "planned_above_limit" in [warning["code"] for warning in warned["warnings"]]


def test_the_audit_trail_is_filtered_and_paged_from_its_end(lite):
    trial = lite.new_trial()
    for who in "ABC":
        trial.assign(who)
        trial.respond(who, 1)
    page = trial.read("audit", type="assigned", newest_first=True, limit=2)
    rest = trial.read("audit" + page["next"])
    found = [event["data"]["participant_id"] for event in page["items"] + rest["items"]]
    assert (found, rest["next"]) == (["C", "B", "A"], None)
    own = trial.read("audit", participant_id="b")["items"]
    assert [event["type"] for event in own] == ["assigned", "response_recorded"]


def test_a_late_retry_does_not_bring_back_what_was_withdrawn(lite):
    trial, entry = lite.new_trial(), {"participant_id": "P", "value": 5, "reason": "late"}
    trial.assign("P")
    seen = trial.send("responses?dry_run=true", **entry)["version"]
    assert send(trial, "responses", seen, **entry).status_code == 201
    trial.respond("P", None, reason="another patient's")
    assert send(trial, "responses", seen, **entry).status_code == 412
