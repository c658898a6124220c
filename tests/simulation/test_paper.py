import pytest

import allocara
from benchmarks import paper
from tests.support.scenarios import CONTINUOUS


@pytest.mark.parametrize("number", [1, 3, 4, 5, 6, 7])
@pytest.mark.long
def test_the_papers_table_is_reproduced(number):
    missed = [
        (row, f)
        for row, figures in paper.reproduce(number).items()
        for f in figures
        if not f.reproduced
    ]
    assert missed == []


@pytest.mark.long
def test_table_2_is_reproduced_over_http(lite, compiled):
    table = paper.TABLES[2]
    reply = lite.post("/simulate", json=table.request(40_000), headers={"Prefer": "wait=190"})
    designs = reply.json()["designs"]
    missed = [
        (r.name, f)
        for r in table.rows
        for f in paper.figures(r, designs[r.name])
        if not f.reproduced
    ]
    assert missed == []


@pytest.mark.long
def test_trial_wide_constraints_reach_their_bound_and_limit():
    designs = {"outcome": paper.capped(13.5, scope="trial"), "cost": paper.budget(300)}
    result = allocara.simulate(
        scenario=CONTINUOUS, designs=designs, n=2000, replicates=6000, seed=1
    )
    for design in result.designs.values():
        assert design.stratified.variance.value == pytest.approx(design.bound, rel=0.08)
    assert result.designs["outcome"].mean_outcome.value == pytest.approx(13.5, rel=0.02)
    assert 100 + 900 * result.designs["cost"].share.value == pytest.approx(300, rel=0.02)
