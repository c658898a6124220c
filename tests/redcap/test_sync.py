import json
import subprocess

import pytest

from allocara import Client
from allocara.errors import AllocaraError
from allocara.redcap import api as redcap_api
from allocara.redcap.config import Config
from allocara.redcap.sync import sync_once
from tests.support.redcap import EVENTS, TOKEN, Redcap
from tests.support.server import ALLOCARA, environment, until

RISK = {"risk": ["low", "medium", "high"]}


class Link:
    """A project, a trial, and the config between them."""

    def __init__(self, redcap, api, **spec):
        self.redcap, self.trial, self.edc = (
            redcap,
            api.new_trial(factors=RISK, **spec),
            api.holding("edc"),
        )
        later = {"event": EVENTS["follow_up"]} if redcap.longitudinal else {}
        self.config = {
            "redcap_url": redcap.url,
            "allocara_url": str(api.base_url),
            "trial": self.trial.id,
            "event": EVENTS["screening"] if later else None,
            "ready": [
                {"field": "eligible", "equals": 1},
                {"field": "screening_complete", "equals": 2},
            ],
            "factors": {"risk": "risk"},
            "arm": "rand_arm",
            "response": {"field": "ldl", **later},
        }

    def sync(self, **changes):
        config = Config.model_validate(self.config | changes)
        with (
            Client(config.allocara_url, self.edc.token) as client,
            redcap_api.Redcap(self.redcap.url) as project,
        ):
            return sync_once(config, client, project, lambda _: None)

    def start(self, folder, *options):
        (folder / "sync.json").write_text(json.dumps(self.config))
        command = [ALLOCARA, "redcap", "sync", folder / "sync.json", "--json", *options]
        tokens = environment(REDCAP_TOKEN=TOKEN, ALLOCARA_TOKEN=self.edc.token)
        return subprocess.Popen(command, env=tokens, stdout=subprocess.PIPE)

    def stored(self, field):
        return {row["participant_id"]: row[field] for row in self.trial.read("export")}

    def written(self, field="rand_arm"):
        return {
            name: record[field] for name, record in self.redcap.records.items() if record.get(field)
        }


@pytest.fixture(params=[False, True], ids=["classic", "longitudinal"])
def redcap(request, monkeypatch):
    monkeypatch.setenv("REDCAP_TOKEN", TOKEN)
    with Redcap(request.param) as project:
        yield project


def problems(report):
    return {problem.record: problem.code for problem in report.problems}


def test_a_sync_killed_between_assigning_and_writing_back_is_finished_by_the_next(
    redcap, lite, tmp_path
):
    link = Link(redcap, lite, test_seed=None)
    for number in range(8):
        redcap.add(str(number), risk=str(1 + number % 3))

    def kill_at_the_fourth(row):
        if row["record_id"] == "3":
            process.kill()
            return 500, None
        return None

    redcap.before_write = kill_at_the_fourth
    process = link.start(tmp_path)
    assert process.wait() == -9
    before = link.stored("arm")
    assert (len(before), len(link.written())) == (4, 3)
    redcap.before_write = lambda row: None
    report = json.loads(link.start(tmp_path).communicate()[0])
    assert (report["assigned"], report["written"], report["problems"]) == (4, 5, [])
    assert link.written() == link.stored("arm") and before.items() <= link.written().items()
    assert len(link.written()) == 8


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
