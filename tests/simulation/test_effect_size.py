import pytest
from scipy.special import logit

import allocara
from allocara.errors import Invalid
from allocara.models import parse
from allocara.schemas.scenario import Scenario
from allocara.simulation.population import Population
from tests.support.scenarios import normal, one_stratum

KINDS = {
    "normal": normal(30, 4),
    "t": {"distribution": "noncentral_t", "df": 6, "nc": 2, "scale": 3},
    "pilot": {"distribution": "empirical", "values": [1, 2, 2, 19]},
    "lognormal": {"distribution": "lognormal", "meanlog": 1, "sdlog": 0.5},
    "gamma": {"distribution": "gamma", "shape": 3},
    "poisson": {"distribution": "poisson", "mean": 4},
}


def rates(*controls):
    strata = [one_stratum({"distribution": "bernoulli", "p": p})["strata"][0] for p in controls]
    return {"strata": [own | {"factors": {"x": x}} for x, own in enumerate(strata)]}


def test_every_arm_gets_the_difference_in_every_stratum_whatever_its_slopes():
    strata = [
        {
            "factors": {"x": x},
            "outcomes": {"control": normal(20 + x, 2)} | KINDS,
            "covariates": {"z": normal(1 + x, 1)},
            "slopes": {"control": {"z": 1}, "normal": {"z": -3}, "pilot": {"z": 2}},
        }
        for x in (0, 5)
    ]
    scenario = {"arms": ["control", *KINDS], "strata": strata}
    before = Population(parse(Scenario, scenario))
    after = Population(parse(Scenario, scenario | {"difference": -2.5}))
    means = after.cells([], False).mean[..., 0]
    assert means[0].tolist() == [21, 31]
    assert means[1:] - means[0] == pytest.approx(-2.5)
    old, new = before.outcomes[1], after.outcomes[1]
    for shifted in (1, 2, 3):
        assert new[shifted].moments()[1] == pytest.approx(old[shifted].moments()[1])
    for shaped in (1, 2, 3, 4, 5):
        assert new[shaped].tails() == pytest.approx(old[shaped].tails())


def test_rates_share_an_odds_ratio_where_one_has_no_room_for_the_difference():
    scenario = rates(0.0, 0.04, 0.6) | {"difference": -0.1}
    assert allocara.bound(scenario=scenario, n=100).true_effect == pytest.approx(-0.1, abs=1e-12)
    never, rare, common = Population(parse(Scenario, scenario)).outcomes
    assert never[1].p == 0
    assert logit(rare[1].p) - logit(0.04) == pytest.approx(logit(common[1].p) - logit(0.6))


@pytest.mark.parametrize(
    "scenario", [rates(0.2, 0.3), *(one_stratum(KINDS[k]) for k in list(KINDS)[3:])]
)
def test_a_difference_that_the_outcome_cannot_have_is_refused(scenario):
    with pytest.raises(Invalid) as refused:
        allocara.bound(scenario=scenario | {"difference": -5}, n=100)
    assert refused.value.code == "difference_out_of_range"
