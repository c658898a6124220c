"""REDCap gives a deleted record's number to the next person."""

import pytest

from allocara.errors import Invalid
from tests.redcap.link import Link, problems


@pytest.fixture
def link(redcap, lite):
    link = Link(redcap, lite)
    redcap.add("6")
    redcap.add("7")
    link.sync()
    del redcap.records["7"]
    return link


@pytest.mark.parametrize("noticed", [True, False], ids=["seen gone", "between two passes"])
def test_a_newcomer_never_gets_a_deleted_persons_arm(redcap, link, noticed):
    if noticed:
        assert problems(link.sync()) == {"7": "record_gone"}
    redcap.add("7", ldl="100")
    assert [problems(link.sync()) for _ in range(2)] == [{"7": "id_held"}] * 2
    redcap.records["7"]["rand_arm"] = "typed in error"
    assert problems(link.sync()) == {"7": "id_held"}
    redcap.records["7"]["rand_arm"] = ""
    assert problems(link.sync()) == {"7": "id_held"}
    assert "7" not in link.written() and link.stored("value")["7"] is None


def test_after_a_void_the_newcomer_is_randomized_under_a_new_name(redcap, link):
    link.trial.send("void", participant_id="7", reason="A test record")
    assert problems(link.sync()) == {}
    redcap.add("7")
    assert problems(link.sync()) == {"7": "participant_voided"}
    redcap.records["8"] = redcap.records.pop("7") | {"record_id": "8"}
    assert problems(link.sync()) == {} and link.written().keys() == {"6", "8"}


@pytest.mark.parametrize("by_hand", [True, False], ids=["arm put back", "released"])
def test_the_same_person_entered_again_keeps_the_arm(redcap, link, by_hand):
    arms = link.stored("arm")
    link.sync()
    redcap.add("7", ldl="100", rand_arm=arms["7"] if by_hand else "")
    with pytest.raises(Invalid, match="'77' is no participant"):
        link.sync(release=["77"])
    assert problems(link.sync(release=[] if by_hand else ["7"])) == {}
    assert link.written() == arms and link.stored("value")["7"] == 100


def test_one_who_never_had_a_record_is_no_problem_but_keeps_the_id(redcap, lite):
    link = Link(redcap, lite)
    link.trial.assign("P", risk="low")
    for _ in range(2):
        report = link.sync()
        assert problems(report) == {} and "no record of 'P'" in report.warnings[0].message
    redcap.add("P")
    assert problems(link.sync()) == {"P": "id_held"} and link.written() == {}


def test_with_nowhere_to_remember_it_works_and_warns(redcap, lite, tmp_path):
    (tmp_path / "state").write_text("a file, where the folder should be")
    redcap.add("1")
    report = Link(redcap, lite).sync()
    assert report.written == 1 and "XDG_STATE_HOME" in report.warnings[0].message
