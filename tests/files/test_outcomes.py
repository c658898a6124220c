"""An outcome that can be read in two ways is refused, and the message's way on works."""

import pytest

from tests.support.files import analyze, codes, refusal


def trial(yes, no, *more):
    """Half of the controls have the event, and a quarter of the treated."""
    values = [("a", v) for v in [yes, no] * 4] + [("b", v) for v in [yes, no, no, no, *more]]
    return [["arm", "y"], *map(list, values)]


@pytest.mark.parametrize(
    ("rows", "given", "cause", "way_on"),
    [
        (trial(1, 0, 9), {}, "But for '9'", {"missing": "9"}),
        (trial(1, 0, -99, 88), {}, "But for '-99', '88'", {"missing": [-99, 88]}),
        (trial(1, 0, -1), {}, "But for '-1'", {"missing": "-1"}),
        (trial(1, 0, 9), {"event": 1}, "If '9' stands for", {"missing": "9"}),
        (trial(2, 1, 9), {}, "But for '9'", {"missing": "9", "event": 2}),
        (trial(1, 2), {}, "which value is the event", {"event": 1}),
        (trial(5, 3), {}, "which value is the event", {"event": "5.0"}),
        (trial("1_yes", "0_no"), {}, "which value is the event", {"event": "1_YES"}),
        (trial(1, 0, "N"), {}, "mixes codings: 'N'", {"missing": "N"}),
        (trial(1, 0, "y"), {"event": 1}, "mixes codings: 'Y'", {"missing": "Y"}),
        (trial(1, "N"), {}, "recode as y:N=0", {"recode": "y:N=0"}),
        (trial("Y", None), {"event": "Y"}, "recode as y:=N", {"recode": "y:=N"}),
        (trial("x", None), {"event": "x"}, "blank means no", {"recode": "y:=N"}),
        (trial(1, None), {}, "blank means no", {"recode": "y:=0"}),
        (trial("yes", "no", "maybe"), {}, "'maybe' is not yes/no", {"missing": "maybe"}),
        (trial("yes", "no", "maybe"), {"event": "yes"}, "If 'maybe'", {"missing": "maybe"}),
        (trial("dead", "well", "Unknown"), {"event": "dead"}, "If 'Unk", {"missing": "unknown"}),
        (trial("dead", "well"), {"event": "daed"}, "None of them", {"event": "dead"}),
    ],
)
def test_a_binary_outcome_in_doubt(rows, given, cause, way_on):
    assert cause in refusal(rows, **given)
    result = analyze(rows, **given | way_on)
    assert (result.estimate, result.understood.outcome_type) == (-0.25, "binary")


def test_the_other_reading_can_be_had_too():
    assert analyze(trial(1, 2), outcome_type="continuous").estimate == 0.25
    assert analyze(trial(1, 0, 9), outcome_type="continuous").estimate == 1.5
    assert analyze(trial("Y", None), missing="").responded == 5


def test_some_values_against_the_rest():
    one, two = (analyze(trial("dead", "well", "ill"), event=e) for e in ("dead", ["dead", "ill"]))
    assert (one.estimate, two.estimate) == pytest.approx((-0.3, -0.1))
    assert "no event: 'well', 'ill'" in one.warnings[0].message
    assert two.understood.event == ["dead", "ill"]
    assert analyze(trial(0, 1, *range(2, 10)), event=0).estimate == pytest.approx(1 / 12 - 0.5)


def test_counts_and_scales_stay_continuous_and_doubts_are_told():
    assert "few_values" in codes(analyze(trial(1, 0, 2)))
    assert "possible_missing_code" in codes(analyze(trial(3, 5, 4, 2, 99, 99)))
    counts = analyze(trial(1, 0, 2, 3, 5, 7, 9))
    assert counts.understood.outcome_type == "continuous" and counts.estimate == 2.5
    assert not {"few_values", "possible_missing_code"} & set(codes(counts))
    assert codes(analyze(trial(1, 0, "yes", "no")))[0] == "mixed_codings"


@pytest.mark.parametrize("letter", ["N", "Y", "A", ".a"])
def test_a_letter_among_measurements_is_the_one_blamed(letter):
    rows = trial(5.5, 1, 7.25, letter)
    assert refusal(rows).startswith(f"Row 15, column y: '{letter}' is not a number")


def test_the_server_reads_codes_in_the_same_way(lite):
    binary = lite.new_trial(outcome={"type": "binary"}).load([(0, None)] * 3)
    data = "participant_id,value\nI0,1\nI1,0\nI2,N\n"
    assert binary.upload("responses", data).json()["errors"][0]["code"] == "mixed_codings"
    report = binary.upload("responses", data, missing="N", recode=["value:1=no", "value:0=yes"])
    assert [row["value"] for row in binary.read("export")] == [0, 1, None]
    assert report.json()["understood"]["event"] == ["yes"]
