"""Projects and tokens as they are really set up."""

import pytest

from allocara.errors import AllocaraError, Unavailable
from tests.redcap.link import Link, problems
from tests.support.redcap import TOKEN

GROUP = "redcap_data_access_group"


def test_hashed_ids_are_refused_and_real_ones_that_look_so_are_not(redcap, lite):
    link, name = Link(redcap, lite), "0f" * 16
    redcap.add(name)
    redcap.hashes_ids = True
    with pytest.raises(AllocaraError, match=r"hash.*full export rights"):
        link.sync()
    assert link.stored("arm") == {} and list(redcap.records) == [name]
    redcap.hashes_ids = False
    assert link.sync().written == 1 and list(link.stored("arm")) == [name]


@pytest.mark.parametrize(
    ("redcap", "repeat", "harmless"),
    [
        ("classic", {"form_name": "screening"}, {"form_name": "follow_up"}),
        (
            "longitudinal",
            {"event_name": "baseline_arm_1", "form_name": None},  # the whole event
            {"event_name": "week_12_arm_1", "form_name": "screening"},
        ),
    ],
    indirect=["redcap"],
)
def test_an_arm_field_that_repeats_is_refused(redcap, lite, repeat, harmless):
    link = Link(redcap, lite)
    redcap.add("1")
    redcap.repeating = [harmless, repeat]
    with pytest.raises(AllocaraError, match=r"rand_arm: .*repeats"):
        link.sync()
    assert link.stored("arm") == {}
    redcap.repeating = [harmless]
    assert link.sync().written == 1


@pytest.mark.parametrize("redcap", ["longitudinal"], indirect=True)
def test_records_in_other_redcap_arms_are_reported_until_the_config_chooses(redcap, lite):
    link = Link(redcap, lite)
    redcap.redcap_arms = [1, 2, 3]
    for number in redcap.redcap_arms:
        redcap.add(str(number), redcap_arm=number, ldl=f"{number}00")
    assert problems(link.sync()) == {"2": "other_redcap_arm", "3": "other_redcap_arm"}
    with pytest.raises(AllocaraError, match="is not in 'baseline_arm_4'"):
        link.sync(redcap_arms=[1, 4])
    assert problems(link.sync(redcap_arms=[1, 2])) == {}
    assert link.stored("value") == {"1": 100, "2": 200} and link.written() == link.stored("arm")
    assert problems(link.sync(redcap_arms=[1])) == {}  # the record 2 is elsewhere, not gone


@pytest.mark.parametrize(
    ("status", "body", "shown"),
    [
        (429, "Too many requests today", "429: Too many requests today"),
        (429, {"error": "Slow down"}, "429: Slow down"),
        (500, {"error": f"No memory for {TOKEN}"}, "500: No memory for [token]"),
        (503, "<style>p {}</style><h1>Offline</h1>\n<p>Back at 5</p>", "503: Offline Back at 5"),
        (500, None, "500, with no reason"),
        (200, "<h1>Log in</h1>", "ends in /api/"),
    ],
)
def test_the_reason_for_a_failure_is_shown(redcap, lite, status, body, shown):
    redcap.answer = lambda form: (status, body)
    with pytest.raises(Unavailable) as failure:
        Link(redcap, lite).sync()
    assert shown in failure.value.detail and ("/api/" in failure.value.detail) == (status == 200)


def test_a_user_in_a_data_access_group_is_named_as_the_cause(redcap, lite):
    link = Link(redcap, lite)
    redcap.add("1", group="north")
    redcap.users_group = "north"
    with pytest.raises(AllocaraError, match="user is in a data access group"):
        link.sync(site=GROUP)
    assert link.stored("arm") == {}


def test_a_record_that_moves_to_another_group_is_reported(redcap, lite):
    link = Link(redcap, lite)
    redcap.add("1", group="north")
    redcap.add("2", group="north")
    link.sync(site=GROUP)
    redcap.records["1"] |= {"group": "south", "ldl": "90"}
    assert problems(link.sync(site=GROUP)) == {"1": "site_changed"}
    assert link.stored("value") == {"1": 90, "2": None}
    link.trial.send("transfer", participant_id="1", site="South", reason="moved house")
    assert problems(link.sync(site=GROUP)) == {}


def test_a_number_is_read_by_its_fields_validation(redcap, lite):
    link = Link(redcap, lite)
    for name, ldl in (("a", "45,900"), ("b", "1.500"), ("c", "-0,5")):
        redcap.add(name, ldl=ldl)
    (doubt,) = link.sync().problems
    assert (doubt.record, doubt.code) == ("a", "ambiguous_number") and "validation" in doubt.message
    redcap.validation["ldl"] = "number_3dp_comma_decimal"
    assert problems(link.sync()) == {}
    assert link.stored("value") == {"a": 45.9, "b": 1.5, "c": -0.5}


@pytest.mark.parametrize("redcap", ["classic"], indirect=True)
def test_without_the_right_to_design_the_records_tell_what_repeats(redcap, lite):
    link = Link(redcap, lite)
    redcap.repeating, redcap.may_design = [{"form_name": "follow_up"}], False
    redcap.add("1", instances=["follow_up"])
    assert link.sync().written == 1
    redcap.add("2", instances=["screening"])
    with pytest.raises(AllocaraError, match=r"rand_arm: .*repeats"):
        link.sync()
    assert list(link.stored("arm")) == ["1"]


@pytest.mark.parametrize("redcap", ["classic"], indirect=True)
def test_a_choice_field_gives_a_covariates_level(redcap, lite):
    link = Link(
        redcap, lite, factors={}, covariates={"risk": {"levels": ["high", "medium", "low"]}}
    )
    redcap.add("1")
    link.sync(factors={}, covariates={"risk": "risk"})
    assert link.stored("covariates") == {"1": {"risk": "low"}}
    redcap.records["1"]["risk"] = "3"
    assert link.sync(factors={}, covariates={"risk": "risk"}).corrections == 1
    assert link.stored("covariates") == {"1": {"risk": "high"}}
