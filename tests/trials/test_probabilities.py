"""Every stored probability, recomputed from the export by the plain reference."""

from collections import Counter, defaultdict

import numpy as np
import pytest

from benchmarks.paper import capped
from tests.support import reference
from tests.support.scenarios import paper_response

LEVELS = {"x": ["1", "2", "3"]}
ARMS = ["control", "treatment"]
CASES = {
    "optimal": ("continuous", {}),
    "capped": ("continuous", capped(17) | {"burn_in": 4}),
    "at least": ("continuous", {"burn_in": 4, "target": {"constraints": [{"at_least": 19}]}}),
    "cadbcd": ("continuous", {"method": "cadbcd", "burn_in": 4, "gamma": 1.3}),
    "erade": ("binary", {"method": "erade", "burn_in": 4, "target": {"rule": "neyman"}}),
    "rsihr": ("continuous", {"burn_in": 4, "target": {"rule": "rsihr", "better": "lower"}}),
    "bandbis": (
        "continuous",
        {"burn_in": 4, "target": {"rule": "bandyopadhyay_biswas", "scale": 30, "better": "lower"}},
    ),
    "fixed": ("continuous", {"burn_in": 4, "gamma": 0, "target": {"rule": "fixed", "share": 0.7}}),
    "urn": ("binary", {"burn_in": 4, "target": {"rule": "urn", "better": "higher"}}),
    "binary rsihr": ("binary", {"burn_in": 4, "target": {"rule": "rsihr", "better": "higher"}}),
    "binary capped": ("binary", capped(0.52, "neyman") | {"burn_in": 4}),
    "complete": ("continuous", {"method": "complete", "ratio": [3, 1]}),
    "efron": ("continuous", {"method": "efron"}),
}


def response(rng, binary, level, arm):
    if binary:
        return int(rng.random() < (0.8 if arm == "treatment" else 0.45))
    return paper_response(rng, level, arm)


@pytest.mark.parametrize(
    "messy",
    [pytest.param(False, marks=pytest.mark.long), True],
    ids=["instant", "late, missing and corrected"],
)
@pytest.mark.parametrize("case", CASES)
def test_stored_probabilities_are_the_papers(lite, case, messy):
    kind, design = CASES[case]
    binary, rng = kind == "binary", np.random.default_rng(7)
    trial = lite.new_trial(factors=LEVELS, outcome={"type": kind}, design=design)
    values, voided, waiting, known_then = {}, set(), [], []
    for i in range(110):
        known_then.append((dict(values), set(voided)))
        level = str(rng.integers(1, 4))
        waiting.append((f"P{i}", level, trial.assign(f"P{i}", x=level)["arm"]))
        while waiting and (not messy or rng.random() < 0.45):
            name, *cell = waiting.pop(rng.integers(len(waiting)))
            values[name] = response(rng, binary, *cell)
            trial.respond(name, values[name], 201)
        if messy and values and i % 6 == 5:
            name = str(rng.choice(sorted(values.keys() - voided)))
            if i % 36 == 35:
                voided.add(name)
                trial.send("void", participant_id=name, reason="in error")
            else:
                values[name] = None if i % 18 == 11 else response(rng, binary, "2", "control")
                trial.respond(name, values[name], reason="corrected")

    export = trial.read("export")
    for row, (values_then, voided_then) in zip(export, known_then, strict=True):
        strata = defaultdict(list)
        for earlier in export[: row["order"] - 1]:
            name = earlier["participant_id"]
            if name not in voided_then:
                strata[earlier["factors"]["x"]].append(
                    (ARMS.index(earlier["arm"]), values_then.get(name))
                )
        own = row["factors"]["x"]
        assert row["probability"] == pytest.approx(
            reference.probability(design, binary, strata, own), abs=1e-9
        )
        if case not in ("complete", "efron"):
            assert row["target"] == pytest.approx(
                reference.target(design, binary, strata[own]), abs=1e-9
            )
    assert case in ("complete", "efron") or any(row["target"] != 0.5 for row in export)
    trial.verified()


@pytest.mark.long
def test_3000_participants_end_near_their_targets_and_the_truth(api):
    trial, rng = api.new_trial(factors=LEVELS, planned_size=3000), np.random.default_rng(1)
    for i in range(3000):
        level = str(rng.integers(1, 4))
        trial.respond(i, paper_response(rng, level, trial.assign(i, 201, x=level)["arm"]), 201)
    result = trial.read("estimate")
    for stratum, optimum in zip(result["strata"], (1 / 3, 0.75, 0.2), strict=True):
        assert stratum["share"] == pytest.approx(stratum["target"], abs=0.03)
        assert stratum["share"] == pytest.approx(optimum, abs=0.07)
    assert abs(result["estimate"] - 14.2878345) < 4 * result["std_error"]
    assert result["efficiency"]["ratio"] == pytest.approx(1, abs=0.01)
    assert trial.verified()["events"] == 6002


def test_minimization_follows_the_weighted_margins_and_counts_site_once(lite):
    factors, weights = {"site": ["A", "B", "C"], "sex": ["f", "m"]}, {"site": 1, "sex": 2}
    design = {"method": "minimization", "p": 0.8, "weights": {"sex": 2}, "stratify_by": []}
    trial, rng = lite.new_trial(factors=factors, design=design), np.random.default_rng(3)
    for i in range(80):
        site, sex = (str(rng.choice(levels)) for levels in factors.values())
        trial.send(
            "assign",
            participant_id=i,
            site=site,
            factors={"sex": sex} | ({"site": site} if i % 2 else {}),
        )
    lead = Counter()
    for row in trial.read("export"):
        ranges = [
            sum(weights[f] * abs(lead[f, level] + step) for f, level in row["factors"].items())
            for step in (-1, 1)
        ]
        expected = 0.5 if ranges[0] == ranges[1] else 0.8 if ranges[1] < ranges[0] else 0.2
        assert row["probability"] == pytest.approx(expected)
        lead.update(dict.fromkeys(row["factors"].items(), 1 if row["arm"] == "treatment" else -1))
    refusal = trial.send(
        "assign", 422, participant_id="X", site="A", factors={"site": "B", "sex": "f"}
    )
    assert refusal["code"] == "site_mismatch"


def test_permuted_blocks_honour_a_ratio_of_3_to_1_with_sizes_at_random(lite):
    design = {"method": "permuted_block", "ratio": [3, 1], "block_sizes": [4, 8]}
    trial = lite.new_trial(design=design)
    for i in range(120):
        trial.assign(i)
    rows, sizes = trial.read("export"), []
    while len(rows) >= 8:
        # The second probability of a block tells its size.
        size = 4 if rows[1]["probability"] in (0, 1 / 3) else 8
        block, rows = rows[:size], rows[size:]
        assert block[0]["probability"] == 0.25
        assert sum(row["arm"] == "treatment" for row in block) == size // 4
        sizes.append(size)
    assert set(sizes) == {4, 8}


def test_an_arm_whose_first_ten_responses_all_succeed_keeps_being_assigned(lite):
    trial = lite.new_trial(outcome={"type": "binary"})
    trial.load([(1, 1)] * 10 + [(0, i % 2) for i in range(10)])
    arms = [trial.assign(i)["arm"] for i in range(60)]
    assert trial.read("export")[-1]["target"] == pytest.approx(0.2941, abs=1e-4)
    assert arms.count("treatment") >= 8
