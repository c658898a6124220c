"""Which rows and columns count: repeated ids, filters, REDCap's events and mappings."""

import pytest

from tests.support.files import analyze, codes, refusal, text


def visits(identity="id", when="visit"):
    rows = ([f"S{i}", t, "ab"[i % 2], i * i + t] for i in range(8) for t in (0, 6, 12))
    return [[identity, when, "arm", "y"], *rows]


@pytest.mark.parametrize(
    ("identity", "when"),
    [("id", "visit"), ("USUBJID", "AVISITN"), ("Patient No.", "week"), ("Chick", "Time")],
)
def test_several_rows_for_one_participant_are_refused_with_a_way_to_choose(identity, when):
    rows = visits(identity, when)
    assert f"'{identity}' repeats" in refusal(rows) and f"as {when}=12" in refusal(rows)
    assert "repeats" in refusal(rows, strata=when)
    result = analyze(rows, where={when: 12})
    assert (result.estimate, result.randomized) == (7, 8)
    assert (result.understood.rows, result.understood.left_out) == (24, {"where": 16})


def test_row_numbers_called_id_do_not_hide_a_repeat():
    head, *rows = visits("animal")
    assert "'animal' repeats" in refusal([["id", *head], *([i, *r] for i, r in enumerate(rows))])


def test_a_group_that_shares_its_arm_is_told_of_and_can_be_named():
    rows = visits("village", "house")
    assert "grouped_rows" in codes(analyze(rows))
    assert "'village' repeats" in refusal(rows, id="village")
    assert analyze(visits(), id="none").randomized == 24


def test_ids_that_repeat_for_a_reason_are_taken():
    rows = [[s, i, "T1", "ab"[i % 2], i * 1.5] for s in ("N", "S") for i in range(4)]
    result = analyze([["centre", "subject", "STUDYID", "arm", "y"], *rows])
    assert result.randomized == 8 and "ids_within_sites" in codes(result)
    pairs = [["id", "arm", "y"], *([i // 2, "ab"[i % 2], i * i] for i in range(8))]
    assert analyze(pairs, strata="id").estimate == 7


def test_conditions_combine():
    def used(*where):
        return analyze(visits(), id="none", where=where).understood.used

    assert used("visit=0", "Visit = 6.0") == used("visit!=12") == 16
    assert used("visit=0", "id!=s0", "id!=S1") == 6
    assert "It has: '0', '6', '12'" in refusal(visits(), where="visit=21")
    assert "no column 'day'" in refusal(visits(), where="day=1")
    assert "COLUMN=VALUE" in refusal(visits(), where="visit")
    assert "No row meets" in refusal(visits(), where=["visit=0", "visit!=0"])


PLAIN = [["arm", "sex", "y"], *(["ab"[i % 2], "fm"[i // 4], i * i] for i in range(8))]


@pytest.mark.parametrize("none", [None, "NA", "-9"])
def test_screen_failures_are_left_out_and_counted(none):
    result = analyze([*PLAIN, [none, "x", None]], strata="sex", missing="-9")
    assert (result.estimate, result.understood.left_out) == (7, {"no_arm": 1})
    answered = [*PLAIN, [none, "f", 3]]
    assert "where as arm!=" in refusal(answered, missing="-9")
    assert analyze(answered, missing="-9", where="arm!=").estimate == 7


def test_every_way_of_writing_an_unknown_level_makes_one_stratum():
    rows = [*PLAIN, ["a", None, 1], ["a", -99, 2], ["b", ".", 4], ["b", "NA", 5]]
    result = analyze(rows, strata="sex", missing="-99")
    assert [s.arms["a"].randomized for s in result.strata] == [2, 2, 2]
    assert "missing_level" in codes(result)
    merged = [[arm, sex if i in (0, 1, 5) else None, y] for i, (arm, sex, y) in enumerate(PLAIN)]
    assert "merged cells" in refusal(merged, strata="sex")


def test_a_slip_does_not_become_an_arm_or_a_stratum():
    total = [*PLAIN, ["Total", "f", 140]]
    assert "arm!=Total" in refusal(total) and analyze(total, where="arm!=Total").estimate == 7
    assert "recode as arm:á=a" in refusal([*PLAIN, ["á", "f", 1], ["á", "f", 2]])
    assert "recode as sex:f.=f" in refusal([*PLAIN, ["a", "f.", 1]], strata="sex")
    signs = ["A+", "A-", "<65", ">65", "1.5", "15", "1-5", "-15"]
    rows = [PLAIN[0], *([arm, level, i + 0.5] for i, level in enumerate(signs) for arm in "ab")]
    assert len(analyze(rows, strata="sex").strata) == len(signs)


@pytest.mark.parametrize(
    ("header", "values"),
    [("patient", ["in", "out"]), ("study_id", [1, 2, 3]), ("Event Name", ["rash", "fall"])],
)
def test_a_column_is_not_an_id_or_an_event_by_its_name_alone(header, values):
    rows = ([f"g{i % 15}", values[i // 2 % len(values)], "ab"[i % 2], i] for i in range(30))
    assert analyze([["group", header, "arm", "y"], *rows]).randomized == 30


def test_voided_leaves_rows_out_of_exports_only():
    rows = [[*PLAIN[0], "voided"], *([*row, "yes" if row[2] > 9 else "no"] for row in PLAIN[1:])]
    assert analyze(rows).randomized == 8 and "voided_not_read" in codes(analyze(rows))
    assert analyze(rows, where="voided=no").randomized == 4


def events():
    """Weight and the outcome are measured twice. Record 6 has no baseline weight; 7 dropped out."""
    rows = [["pt", "redcap_event_name", "arm", "weight", "y"]]
    for i in range(8):
        own = f"_arm_{1 + i // 4}"
        rows.append([i, f"baseline{own}", "ab"[i % 2], None if i == 6 else 70 + i % 3, 100])
        rows += [[i, f"week_12{own}", None, 60 - i, i * i]] * (i != 7)
    return [*rows, [8, "baseline_arm_1", None, 80, 100]]


WEEK_12 = [f"redcap_event_name=week_12_arm_{arm}" for arm in (1, 2)]


def test_a_records_events_are_joined():
    assert "such as redcap_event_name=week_12_arm_1" in refusal(events()[:-1])
    result = analyze(events(), where=WEEK_12, adjust_for="weight")
    flat = [
        ["ab"[i % 2], None if i == 6 else 70 + i % 3, None if i == 7 else i * i] for i in range(8)
    ]
    by_hand = analyze([["arm", "weight", "y"], *flat], adjust_for="weight")
    assert result.comparisons == by_hand.comparisons and "first_event_used" in codes(result)
    found = result.understood
    assert (found.rows, found.used, found.joined, found.left_out) == (16, 8, 7, {"no_arm": 1})


def test_a_condition_on_a_column_that_changes_picks_records_too():
    found = analyze(events(), where=[*WEEK_12, "weight!=60", "weight!=59"]).understood
    assert found.left_out == {"no_arm": 1}  # their baseline weights meet it
    found = analyze(events(), where=["weight=60", "weight=59"]).understood
    assert (found.used, found.left_out) == (2, {"where": 7})


def test_an_export_of_redcap_imports_with_its_columns_mapped(lite):
    trial = lite.new_trial(covariates={"kg": {}})
    data = text(events())
    assert "option column" in trial.upload("import", data).json()["detail"]
    options = {"column": ["participant_id=pt", "kg=weight", "value="], "recode": "arm:a=control"}
    refused = trial.upload("import", data, **options).json()["errors"]
    assert "option recode" in refused[0]["message"] and "as arm!=" in refused[-1]["message"]
    options |= {"recode": ["arm:a=control", "arm:b=treatment"], "where": "arm!="}
    report = trial.upload("import", data, dry_run=True, **options).json()
    assert report["understood"]["columns"] == {"participant_id": "pt", "kg": "weight", "arm": "arm"}
    assert trial.upload("import", data, **options).json()["imported"] == 8
    reply = trial.upload(
        "responses", data, column=["participant_id=pt", "value=y"], where=[*WEEK_12, "arm!="]
    )
    assert reply.json()["recorded"] == 7
    rows = trial.read("export")
    assert [(r["arm"], r["covariates"]["kg"], r["value"]) for r in rows[5:]] == [
        ("treatment", 72, 25), ("control", None, 36), ("treatment", 71, None),
    ]  # fmt: skip


def test_an_option_that_would_do_nothing_is_refused(lite):
    trial, data = lite.new_trial(), "participant_id,arm,y\nP,control,1\n"
    assert trial.upload("import", data, column="vlaue=y").json()["code"] == "unknown_field"
    assert trial.upload("import", data, column="value=z").json()["code"] == "missing_column"
    rows = '[{"participant_id": "P", "arm": "control"}]'
    assert "for files" in trial.upload("import", rows, where="arm=x").json()["detail"]
    assert trial.read()["randomized"] == 0


def test_a_dry_run_checks_sites_and_caps(lite):
    sites = {"N": {"max_size": 1}, "S": {}}
    data = "participant_id,arm,site\n1,control,N\n2,control,{}\n"
    for spec in ({}, {"factors": {"centre": ["N", "S"]}, "site_factor": "centre"}):
        trial = lite.new_trial(sites=sites, **spec)
        full, unknown, good = (trial.upload("import", data.format(s), dry_run=True) for s in "NWS")
        assert (full.json()["code"], good.status_code) == ("site_full", 200)
        assert [error["row"] for error in unknown.json()["errors"]] == [3]
