"""Staged trials, live."""

import io
import json

import numpy as np
import pytest
from scipy import stats
from sqlalchemy import text

import allocara
from allocara.errors import Conflict, Invalid
from allocara.store.log import Event
from allocara.trials import verification
from benchmarks import scenarios as s
from tests.support import reference_stages as reference
from tests.support.server import ROLES, Server, run

THREE, CONJUGATE = s.arm_names(3), {"model": "conjugate"}
WHY = {"reason": "for a test"}


def shares_after(local, design, rows, arms=3, binary=False, **fields):
    """The second stage's, after these imports."""
    trial = local(s.arm_names(arms), binary, design=s.staged([len(rows)], **design), **fields)
    trial.load(rows).assign("next", **(rows[0][2] if rows[0][2:] else {}))
    trial.verified()
    stage = trial.stages()[-1]
    assert (stage.number, stage.first_order, stage.cause) == (2, len(rows) + 1, "schedule")
    return stage if stage.strata else list(stage.shares.values())


def counts(*events, size=30):
    return [(arm, int(i < own)) for arm, own in enumerate(events) for i in range(size)]


@pytest.mark.parametrize(
    ("options", "limits"),
    [
        ({}, [[0.0667, 0.9]] * 3),
        ({"target_limits": [0.2, 1]}, [[0.2, 1]] * 3),
        (
            {"target_limits": {"control": [0.3, 0.5], "B": [0.1, 0.4]}},
            [[0.3, 0.5], [0.0667, 0.9], [0.1, 0.4]],
        ),
        ({"control_share": 0.35}, [[0.35, 0.35], [0.0667, 0.9], [0.0667, 0.9]]),
        ({"control_share": "best"}, [[0.0667, 0.9]] * 3),
    ],
)
@pytest.mark.parametrize(("power", "variance_power"), [(1, 0), (0.5, 0.5)])
def test_the_shares_follow_the_probability_of_being_best(
    local, options, limits, power, variance_power
):
    target = s.toward_best(power, variance_power=variance_power)
    posterior = CONJUGATE | {"prior": {"A": [2, 3]}}
    found = shares_after(
        local, options | {"target": target, "posterior": posterior}, counts(9, 12, 17), binary=True
    )
    failures = [stats.beta(22, 10), stats.beta(21, 14), stats.beta(14, 18)]
    weights = [
        reference.lowest(failures, k) ** power * (failures[k].var() / 31) ** variance_power
        for k in range(3)
    ]
    if options.get("control_share") == "best":
        weights[0] = max(weights[1:])
    assert found == pytest.approx(reference.within_limits(weights, limits), abs=1e-6)


def test_control_matches_the_best_arm_as_its_limits_leave_it(local):
    options = {"control_share": "best", "target_limits": {"A": [0.1, 0.3], "B": [0.1, 0.5]}}
    options |= {"target": s.toward_best(1), "posterior": CONJUGATE}
    found = shares_after(local, options, counts(10, 25, 10), binary=True)
    assert found == pytest.approx([0.35, 0.3, 0.35])
    options["target_limits"] = {"A": [0.1, 0.42]}
    found = shares_after(local, options, counts(10, 25, 10), binary=True)
    assert found == pytest.approx([0.42, 0.42, 0.16])


def test_an_arm_with_no_events_beside_a_control_with_none_does_not_hold_the_shares(local):
    found = shares_after(local, {"target": s.toward_best(1)}, counts(0, 0, 25), binary=True)
    assert found == pytest.approx([0.0667, 0.0667, 0.8666], abs=1e-4)


def spread(arm, mean, sd, size=40, *rest):
    return [(arm, mean + sd * z * (1 - 1 / size) ** 0.5, *rest) for z in s.quantiles(size)]


@pytest.mark.parametrize(
    ("target", "share"),
    [
        ({"rule": "neyman"}, 0.75),
        ({"rule": "fixed", "share": 0.3}, 0.3),
        ({"rule": "rsihr", "better": "lower"}, 3 * 10**0.5 / (3 * 10**0.5 + 12**0.5)),
        ({"rule": "bandyopadhyay_biswas", "scale": 4, "better": "higher"}, stats.norm.cdf(0.5)),
        ({"constraints": [{"at_most": 11.2}]}, 0.6),
        (
            {
                "constraints": [
                    {
                        "on": "cost",
                        "scope": "trial",
                        "at_most": 5,
                        "costs": {"control": 1, "treatment": 11},
                    }
                ]
            },
            0.4,
        ),
    ],
)
def test_each_released_target_gives_its_shares(local, target, share):
    rows = spread(0, 10, 1) + spread(1, 12, 3)
    found = shares_after(local, {"target": target, "estimates": "stratum"}, rows, 2)
    assert found == pytest.approx([1 - share, share])


def test_the_urn_and_pooled_variances(local):
    urn = shares_after(
        local, {"target": {"rule": "urn", "better": "lower"}}, counts(5, 10, 20), binary=True
    )
    assert urn == pytest.approx(
        np.reciprocal([5.5, 10.5, 20.5]) / np.reciprocal([5.5, 10.5, 20.5]).sum()
    )
    assert shares_after(local, {}, spread(0, 0, 1) + spread(1, 0, 1.3), 2) == [0.5, 0.5]
    assert 0.7 < shares_after(local, {}, spread(0, 0, 1) + spread(1, 0, 3), 2)[1] < 0.75


def test_drift_does_not_pass_for_spread_or_for_an_effect(local):
    for target, share in (({"rule": "neyman"}, 0.75), (s.toward_best(), 0.5)):
        trial = local(design=s.staged([200], target, estimates="stratum"))
        trial.load(spread(0, 0, 1, 80) + spread(1, 0, 3, 20)).set_shares(0.2, 0.8)
        trial.load(spread(0, 50, 1, 20) + spread(1, 50, 3, 80)).assign("next")
        assert trial.stages()[-1].shares["treatment"] == pytest.approx(share, abs=1e-6)


@pytest.mark.parametrize("target", [{"rule": "neyman"}, s.toward_best(1)], ids=["neyman", "best"])
def test_each_stratum_follows_its_own_responses(local, target):
    x, y, z = ({"risk": level} for level in "xyz")
    rows = (
        spread(0, 0, 1, 40, x)
        + spread(1, 1, 3, 40, x)
        + spread(0, 1, 3, 40, y)
        + spread(1, 0, 1, 40, y)
    )
    design = {"target": target, "estimates": "stratum"}
    stage = shares_after(local, design, [*rows, (0, 1, z)], 2, factors={"risk": list("xyzw")})
    found = {own.factors["risk"]: own.shares["treatment"] for own in stage.strata}
    share = 0.75 if target["rule"] == "neyman" else 0.9
    assert found == pytest.approx({"x": share, "y": 1 - share, "z": 0.5})
    assert stage.shares == {"control": 0.5, "treatment": 0.5}


@pytest.mark.parametrize(
    "target", [{"rule": "neyman"}, s.toward_best(), {"rule": "fixed", "share": 0.2}], ids=str
)
@pytest.mark.parametrize(
    ("binary", "rows"),
    [
        (False, [(i % 2, None) for i in range(12)]),
        (False, [(i % 2, 3 + i % 2) for i in range(12)]),
        (False, [(0, i) for i in range(12)] + [(1, 4)]),
        (True, [(i % 2, 0) for i in range(12)]),
    ],
    ids=["no responses", "none vary", "one in an arm", "no events"],
)
def test_without_responses_that_vary_the_shares_stay(local, target, binary, rows):
    assert shares_after(local, {"target": target, "ratio": [1, 3]}, rows, 2, binary) == [0.25, 0.75]


def test_the_analysis_is_by_stage_and_stratum_with_the_controls_of_each_arms_time(local):
    design = s.staged([], ratio=[1, 1, 0], analysis={"method": "asymptotic"})
    trial, rng = local(THREE, factors={"x": [0, 1]}, design=design), np.random.default_rng(1)
    for stage, shares in enumerate([None, (0.2, 0.5, 0.3), (0.6, 0, 0.4)]):
        if shares:
            trial.set_shares(*shares)
        for i in range(60):
            arm = trial.assign(f"{stage}-{i}", x=i % 2)
            trial.respond(f"{stage}-{i}", rng.normal(30 * stage + arm, 1 + arm))
    rows = [
        (r["stage"], r["factors"]["x"], THREE.index(r["arm"]), r["value"]) for r in trial.export()
    ]
    assert {(stage, arm) for stage, _, arm, _ in rows} == {
        (1, 0),
        (1, 1),
        (2, 0),
        (2, 1),
        (2, 2),
        (3, 0),
        (3, 2),
    }
    result = trial.estimate()
    for arm, found in enumerate(result.comparisons, 1):
        assert (found.estimate, found.std_error**2) == pytest.approx(reference.by_stage(rows, arm))
    assert [(x.stage, x.targets["A"]) for x in result.strata[::2]] == [(1, 0.5), (2, 0.5), (3, 0)]
    assert not {"stratum_left_out", "drift"} & {notice.code for notice in result.warnings}
    trial.verified()


def test_arms_that_share_no_control_are_adjusted_as_independent(local):
    trial = local(THREE, design=s.staged([], ratio=[1, 1, 0], analysis={"method": "asymptotic"}))
    trial.load(spread(0, 0, 1) + spread(1, 0.4, 1)).set_shares(0.5, 0, 0.5)
    first = trial.load(spread(0, 5, 1) + spread(2, 5, 1)).estimate().comparisons[0]
    assert first.adjusted_p_value == pytest.approx(1 - (1 - first.test.p_value) ** 2, rel=1e-4)


def test_strata_that_lack_an_arm_are_merged_within_their_stage_only(local):
    def estimate(second):
        trial = local(factors={"site": list(range(12))}, design=s.staged([]))
        trial.load(
            [(site % 2, site % 2 + site / 100, {"site": site}) for site in range(6)]
        ).set_shares(0.5, 0.5)
        return trial.load(
            [(arm, 100 + arm + site / 100, {"site": site}) for site, arm in second]
        ).estimate()

    assert estimate([(site, site % 2) for site in range(6, 12)]).estimate == pytest.approx(1.01)
    lopsided = estimate([(6, 1), (7, 1), (8, 1)])
    assert (lopsided.estimate, lopsided.analysed) == (pytest.approx(1.01), 6)


def test_a_suspended_arm_comes_back_and_a_late_one_waits_to_be_opened(local):
    trial = local(s.arm_names(4), design=s.staged([30, 50], s.toward_best(), ratio=[1, 1, 1, 0]))
    trial.load([(i % 3, i % 7) for i in range(20)])
    assert [n.code for n in trial.set_shares(0.5, 0, 0.5, 0).warnings] == ["suspension_ends"]
    assert {trial.assign(i) for i in range(10)} == {0, 2}
    assert {trial.assign(i) for i in range(10, 40)} == {0, 1, 2}
    assert [stage.shares["C"] for stage in trial.stages()] == [0] * 4
    trial.set_shares(0.25, 0.25, 0.25, 0.25)
    assert 3 in {trial.assign(i) for i in range(40, 52)}
    trial.verified()


def test_closing_the_only_arm_with_a_share_randomizes_nobody_until_there_are_new_ones(local):
    trial = local(THREE, design=s.staged([]))
    trial.set_shares(0.5, 0.5, 0)
    trial.close_arm(1)
    with pytest.raises(Conflict, match="statistician"):
        trial.assign("P")
    trial.set_shares(0.5, 0, 0.5)
    assert trial.assign("P") in (0, 2)
    trial.verified()


def test_closing_an_arm_begins_a_stage_but_no_early_adaptation(local):
    trial = local(
        s.arm_names(4), True, design=s.staged([130], s.toward_best(1), posterior=CONJUGATE)
    )
    trial.load(counts(5, 25, 10, 10)).close_arm(3)
    assert list(trial.stages()[-1].shares.values()) == pytest.approx([1 / 3, 1 / 3, 1 / 3, 0])
    trial.load([(0, None)] * 10).close_arm(2)  # just as the planned stage is due
    assert list(trial.stages()[-1].shares.values()) == pytest.approx([0.1, 0.9, 0, 0])
    assert [stage.cause for stage in trial.stages()] == ["start", "arm_closed", "schedule"]
    trial.verified()


@pytest.mark.parametrize(
    ("shares", "status", "code"),
    [
        ({"control": 0.5, "A": 0.4, "B": 0}, 422, "shares_do_not_add_up"),
        ({"control": 0.5, "A": 0.5}, 422, "invalid_value"),
        ({"control": 0, "A": 0.5, "B": 0.5}, 422, "no_control"),
        ({"control": 1, "A": 0, "B": 0}, 422, "one_arm"),
        ({"control": 0.5, "A": 0.7, "B": -0.2}, 422, "invalid_value"),
        ({"control": 0.5, "A": 0.5, "B": 0, "Z": 0}, 422, "unknown_arm"),
        ({"control": 0.5, "A": 0.2, "B": 0.2, "C": 0.1}, 409, "arm_closed"),
    ],
)
def test_bad_shares_are_refused_and_begin_nothing(lite, shares, status, code):
    trial = lite.new_trial(arms=s.arm_names(4), design=s.staged([]))
    trial.send("close-arm", arm="C", **WHY)
    assert trial.send("stages", status, shares=shares, **WHY)["code"] == code
    assert len(trial.read("stages")) == 2


def test_a_retry_begins_no_second_stage_and_other_designs_have_none(lite):
    trial, body = (
        lite.new_trial(arms=THREE, design=s.staged([])),
        {"shares": dict.fromkeys(THREE, 0.333)} | WHY,
    )
    first = trial.send("stages", 201, **body)
    assert trial.send("stages", 200, **body) == first
    assert sum(first["shares"].values()) == pytest.approx(1, abs=1e-12)
    plain = lite.new_trial(arms=THREE)
    assert plain.send("stages", 409, **body)["code"] == "no_stages" and plain.read("stages") == []


def test_stages_that_are_too_small_or_too_many_are_told_when_they_are_planned(lite):
    def codes(stages, **fields):
        return [
            w["code"]
            for w in lite.new_trial(design=s.staged(stages), planned_size=400, **fields).read()[
                "warnings"
            ]
        ]

    sites = {"factors": {"site": list(range(20))}}
    assert codes([100, 200, 300]) == []
    assert "small_stages" in codes([100, 200, 300], **sites)
    spec = {
        "id": "many",
        "arms": THREE,
        "outcome": {"type": "binary"},
        "design": s.staged({"first": 2, "every": 2}),
    }
    assert lite.call("/trials", spec, 422)["code"] == "stages_do_not_fit"


def test_no_blinded_role_can_tell_which_arm_is_suspended(lite):
    def seen(role, shares):
        trial = lite.new_trial(arms=THREE, blinded=True, design=s.staged([]))
        trial.send("stages", shares=dict(zip(THREE, shares, strict=True)), reason=f"To {shares}.")
        own = trial.seen_by(lite.holding(role))
        pages = [trial.assign(i) for i in range(4)]
        for route in (
            "",
            "enrolment",
            "outstanding",
            "activity",
            "amendments",
            "definition",
            "participants",
            "stages",
        ):
            pages.append(own.api.get(f"{trial.path}/{route}".rstrip("/")).json())
        varying = ("id", "code", "version", "at", "created_at", "assigned_at", "last_assigned_at")
        return json.loads(
            json.dumps(pages),
            object_hook=lambda o: {k: v for k, v in o.items() if k not in varying},
        )

    for role in set(ROLES) - {"statistician", "pharmacist"}:
        assert seen(role, (0.5, 0.5, 0)) == seen(role, (0.3, 0, 0.7)), role


@pytest.mark.parametrize("format", ["csv", "xlsx"])
def test_an_export_gives_the_same_answer_by_analyze_and_by_import(lite, format):
    fields = {
        "arms": THREE,
        "factors": {"stage": ["I", "II"]},
        "covariates": {"z": {}},
        "design": s.staged([30, 60], s.toward_best(1), analysis={"adjust_for": ["z"]}),
    }
    trial, rng = lite.new_trial(**fields), np.random.default_rng(1)
    for i in range(90):
        z = rng.normal()
        trial.send(
            "assign", participant_id=i, factors={"stage": "II"[: 1 + i % 2]}, covariates={"z": z}
        )
        trial.respond(i, rng.normal(i / 10 + z))
        if i == 74:
            trial.send("close-arm", arm="A", **WHY)
    file, live = lite.get(f"{trial.path}/export?format={format}").content, trial.read("estimate")
    found = allocara.analyze(
        file, arm="arm", control="control", outcome="value", strata="factor.stage", adjust_for="z"
    )
    copy = lite.new_trial(**fields)
    assert copy.upload("import", file).status_code == 201
    for other in (found.model_dump(), copy.read("estimate")):
        for name in ("estimate", "std_error", "adjusted_p_value"):
            assert [c[name] for c in other["comparisons"]] == pytest.approx(
                [c[name] for c in live["comparisons"]]
            )
    assert [row["stage"] for row in copy.read("export")] == [1] * 30 + [2] * 30 + [3] * 15 + [
        4
    ] * 15
    copy.assign("next", stage="I")
    assert [(own["cause"], own["shares"] is None) for own in copy.read("stages")[-2:]] == [
        ("import", True),
        ("resumed", False),
    ]
    copy.verified()
    plain = lite.new_trial(**fields | {"design": {}})
    refused = lite.call(f"{plain.path}/import", trial.read("export"), 422)
    assert refused["errors"][0]["code"] == "no_stages"


def test_analyze_takes_any_column_as_the_stage():
    rows = [
        (period, 0, arm, 10 * k + arm + i % 3)
        for k, period in enumerate(["spring", "autumn"])
        for arm in (0, 1)
        for i in range(3 + 9 * (arm == k))
    ]
    file = io.StringIO()
    print("period,x,arm,y", *(",".join(map(str, row)) for row in rows), sep="\n", file=file)
    data, roles = (
        file.getvalue().encode(),
        {"arm": "arm", "control": 0, "outcome": "y", "method": "asymptotic"},
    )
    found = allocara.analyze(data, stage="period", **roles)
    assert (found.estimate, found.std_error**2) == pytest.approx(reference.by_stage(rows, 1))
    assert allocara.analyze(data, **roles).estimate > 5
    with pytest.raises(Invalid, match="no stage"):
        allocara.analyze(data + b",0,1,3\n", stage="period", **roles)


def test_a_factor_called_stage_is_not_the_stage_of_a_trial_without_any(lite):
    trial = lite.new_trial(factors={"stage": [1, 2]})
    trial.load([(i % 2, i % 5 + 9 * (i > 14), {"stage": 1 + (i > 14)}) for i in range(20)])
    file = lite.get(f"{trial.path}/export?format=csv").content
    found = allocara.analyze(file, arm="arm", control="control", outcome="value")
    assert b"factor.stage" not in file and [x.stage for x in found.strata] == [None]


@pytest.mark.parametrize("change", ['"cause":"schedule"', '"first_order":13', '"treatment":0.'])
def test_a_stage_that_was_rewritten_with_its_hashes_is_found(local, change):
    trial = local(design=s.staged([12], s.toward_best()))
    trial.load([(i % 2, i % 5) for i in range(12)]).assign("P")
    forged = {
        '"cause":"schedule"': '"cause":"restore"',
        '"first_order":13': '"first_order":12',
    }.get(change, '"treatment":0.0')
    with trial.place[0].read() as connection:
        logged = connection.execute(
            text("SELECT * FROM events WHERE trial = :t ORDER BY seq"), {"t": trial.place[2]}
        )
        logged = [Event._make(row) for row in logged]
        stored = connection.execute(
            text("SELECT * FROM trials WHERE key = :t"), {"t": trial.place[2]}
        ).one()
    assert change in logged[-2].data
    logged[-2] = logged[-2]._replace(data=logged[-2].data.replace(change, forged))
    found = verification._Findings()
    verification._replay(iter(logged), stored, {}, found)
    assert "stage_differs" in {problem.code for problem in found.problems}


def test_the_analysis_behind_the_shares_cannot_be_amended(lite):
    trial = lite.new_trial(factors={"x": [1, 2]}, design=s.staged([50], s.toward_best()))
    assert (
        trial.send("amendments", 422, analysis={"stratify_by": []}, **WHY)["code"]
        == "allocation_rule"
    )
    trial.send("amendments", 201, add_levels={"x": [3]}, **WHY)
    trial.assign("P", x=3)
    trial.verified()


def test_a_new_size_warns_of_the_stages_that_it_makes_too_small(lite):
    design = s.staged("looks", interim={"looks": [0.25, 0.5]}, analysis={"better": "higher"})
    trial = lite.new_trial(design=design, planned_size=400)
    amendment = trial.send("amendments", 201, planned_size=16, **WHY)
    assert "small_stages" in {w["code"] for w in amendment["warnings"]}
    assert trial.send("amendments", 201, planned_size=400, **WHY)["warnings"] == []


def test_the_list_of_trials_holds_no_design_that_an_older_client_would_refuse(lite):
    interim = {"looks": [0.5], "decisions": {"superiority": 0.99}}
    designs = [s.staged([]), {"analysis": {"better": "lower"}, "interim": interim}]
    made = [lite.new_trial(design=design, max_size=50) for design in designs]
    listed = {trial["id"]: trial["design"] for trial in lite.read("/trials")}
    assert all(listed[trial.id] is None and trial.read()["design"] for trial in made)


@pytest.mark.long
def test_a_trial_runs_through_a_look_a_suspension_a_closed_arm_a_kill_and_a_restore(
    tmp_path, database_url, request
):
    arms, rng, told = s.arm_names(4), np.random.default_rng(1), {}
    design = s.with_looks(s.staged("looks", s.toward_best(), control_share=0.3))
    backup, again = tmp_path / "backup.db", f"sqlite:///{tmp_path / 'again.db'}"
    if not database_url.startswith("sqlite"):
        again = request.getfixturevalue("postgres").new_database()

    def enrol(trial, count):
        for i in range(len(told), len(told) + count):
            told[i] = trial.assign(i, 201, x=i % 2)
            trial.respond(i, rng.normal(i / 50 + arms.index(told[i]["arm"]) / 4))
        return {told[i]["arm"] for i in list(told)[-count:]}

    with Server(
        tmp_path, database_url, "--workers", "2" if "postgres" in database_url else "1"
    ) as server:
        api = server.everyone()
        trial = api.new_trial(
            arms=arms, factors={"x": [0, 1]}, design=design, planned_size=240, test_seed=None
        )
        enrol(trial, 80)
        trial.send("looks", 201)
        enrol(trial, 20)
        trial.send("stages", 201, shares={"control": 0.4, "A": 0, "B": 0.3, "C": 0.3}, **WHY)
        assert enrol(trial, 20) == {"control", "B", "C"}
        trial.send("close-arm", arm="B", **WHY)
        server.kill()
        server.start()
        assert enrol(trial, 20) == {"control", "C"}
        assert run("backup", backup, ALLOCARA_DATABASE_URL=database_url).returncode == 0
        enrol(trial, 6)
        trial.verified()
    assert run("restore", backup, ALLOCARA_DATABASE_URL=again).returncode == 0
    with Server(tmp_path, again) as server:
        trial = trial.seen_by(server.everyone())
        report = trial.api.call(f"{trial.path}/recover", list(told.values()))
        assert report["recovered"] == 6 and "stage_order" in {w["code"] for w in report["warnings"]}
        trial.send("resume", **WHY)
        assert enrol(trial, 20) == {"control", "C"}
        trial.send("looks", 201)
        assert enrol(trial, 40) == {"control", "A", "C"}
        stages = trial.read("stages")
        assert [(own["cause"], own["first_order"]) for own in stages] == [
            ("start", 1),
            ("look", 81),
            ("by_hand", 101),
            ("arm_closed", 121),
            ("restore", 147),
            ("look", 167),
        ]
        assert stages[-1]["shares"]["control"] == 0.3
        assert [row["arm"] for row in trial.read("export")] == [own["arm"] for own in told.values()]
        trial.verified()


def test_lost_participants_are_parted_where_a_planned_stage_began(lite):
    lost, trial = (
        lite.new_trial(design=s.staged([4], {"rule": "fixed", "share": 0.8})) for _ in "ab"
    )
    slips = [lost.assign(i) for i in range(7)]  # the same test seed gives the same secret
    lite.call(f"{trial.path}/recover", slips[::-1])
    trial.assign("next")
    found = {row["participant_id"]: row["stage"] for row in trial.read("export")}
    assert found == dict(zip([*"0123456", "next"], [1, 1, 1, 1, 2, 2, 2, 3], strict=True))
    trial.verified()


@pytest.mark.parametrize("method", [s.BLOCKS, s.staged([])], ids=["blocks", "staged"])
def test_an_analysis_by_some_of_the_factors_has_an_estimate(local, method):
    factors = {"site": [0, 1, 2], "sex": [0, 1]}
    trial = local(factors=factors, design=method | {"analysis": {"stratify_by": ["sex"]}})
    trial.load([(i % 2, i % 2 + i // 12, {"site": i % 3, "sex": i // 2 % 2}) for i in range(24)])
    assert (trial.estimate().estimate, len(trial.estimate().strata)) == (pytest.approx(1), 2)
