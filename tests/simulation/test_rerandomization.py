import itertools
import math

import pytest

from tests.support import reference
from tests.support.scenarios import ASYMPTOTIC

pytestmark = pytest.mark.usefixtures("compiled")
VALUES = [3.1, 0.4, 2.2, 5.9, 1.0, 7.3, 4.4, 0.2, 6.1, 2.8, 9.0]


def exact_p_value(design, lag, real_arms):
    """Over all 2¹¹ sequences of arms, each with its chance under the plain reference."""

    def size(arms):
        estimate, within, _ = reference.estimate({0: list(zip(arms, VALUES, strict=True))})
        return abs(estimate) / math.sqrt(within)

    total = 0.0
    for arms in itertools.product((0, 1), repeat=len(VALUES)):
        chance = 1.0
        for i, arm in enumerate(arms):
            so_far = [(arms[j], VALUES[j] if j < i - lag else None) for j in range(i)]
            p = reference.probability(design, False, {0: so_far}, 0)
            if not (chance := chance * (p if arm else 1 - p)):
                break
        if chance and size(arms) >= size(real_arms) - 1e-9:
            total += chance
    return total


@pytest.mark.parametrize("lag", [0, 2])
@pytest.mark.long
def test_the_p_value_agrees_with_the_exact_one(lite, lag):
    design = {
        "burn_in": 2,
        "analysis": ASYMPTOTIC,
        "target": {"rule": "bandyopadhyay_biswas", "scale": 2, "better": "higher"},
    }
    trial, arms = lite.new_trial(design=design), []
    for i in range(len(VALUES) + lag):
        if i < len(VALUES):
            arms.append(int(trial.assign(i)["arm"] == "treatment"))
        if i >= lag:
            trial.respond(i - lag, VALUES[i - lag])
    result = trial.send("rerandomization-test", 200, replicates=400_000, seed=1)
    assert result["p_value"] == pytest.approx(
        exact_p_value(design, lag, arms), abs=4 * result["mc_error"]
    )
    assert result["p_value"] == (1 + result["as_extreme"]) / 400_001
    assert 0 < result["mc_error"] < 0.001
    assert trial.send("rerandomization-test", replicates=400_000, seed=1) == result


def test_imported_participants_keep_their_arms(lite):
    trial = lite.new_trial().load([(i % 2, i % 2 * 10 + i / 10) for i in range(20)])
    result = trial.send("rerandomization-test")
    assert result["p_value"] == 1 and [w["code"] for w in result["warnings"]] == ["imported_kept"]


def test_an_empty_trial_has_nothing_to_test(lite):
    result = lite.post(f"{lite.new_trial().path}/rerandomization-test").json()
    assert result["p_value"] is None and [w["code"] for w in result["warnings"]] == ["no_estimate"]
