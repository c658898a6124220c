"""What a statistician simulated is what participants get."""

import math

import numpy as np
import pytest

from allocara.access.roles import operator
from allocara.ledger import draws
from allocara.schemas.planning import RerandomizationRequest
from allocara.simulation.rerandomization import fits_of, run_again
from allocara.store.database import Database
from allocara.trials import results
from benchmarks.paper import capped
from tests.support.scenarios import BINARY, CONTINUOUS, DESIGNS, SHORT, paper_response
from tests.support.simulated import experiment

N = 120
LATE = {
    "accrual_rate": 1,
    "delay": {"distribution": "gamma", "shape": 2, "scale": 4},
    "missing": 0.1,
}
# Two factors, so that minimization's margins are not its strata.
CROSSED = {
    "strata": [
        s | {"factors": {"x": s["factors"]["x"], "y": y}}
        for s in CONTINUOUS["strata"]
        for y in "ab"
    ]
}
CASES = {name: (CROSSED, design) for name, design in DESIGNS.items()} | {
    "late": (CONTINUOUS | LATE, DESIGNS["dbcd"]),
    "late, trial-wide": (CONTINUOUS | LATE, DESIGNS["dbcd, trial-wide"]),
    "binary erade": (BINARY, SHORT | {"method": "erade"}),
    "binary urn": (BINARY, SHORT | {"target": {"rule": "urn", "better": "higher"}}),
    "binary capped": (BINARY, SHORT | capped(0.55, "neyman")),
    "bandbis": (
        CONTINUOUS,
        SHORT | {"target": {"rule": "bandyopadhyay_biswas", "scale": 30, "better": "higher"}},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_live_service_and_the_compiled_loop_give_identical_arms(lite, case):
    scenario, design = CASES[case]
    made, rng = experiment(scenario, design, N), np.random.default_rng(1)
    batch = made.prepare(1, rng)
    late = len(batch.responders) > 0
    responders = batch.responders[0] if late else np.arange(N)
    answered = [*(batch.answered[0] if late else range(N)), N]
    # Before participant i the log holds the creation, i assignments and the responses so far.
    secret = draws.new_secret(1)
    uniforms = np.array([[draws.uniform(secret, 2 + i + answered[i])] for i in range(N)])
    figures = made.run(batch._replace(arm_draws=uniforms), rng)

    profiles = [stratum["factors"] for stratum in scenario["strata"]]
    factors = {name: list(dict.fromkeys(p[name] for p in profiles)) for name in profiles[0]}
    outcome = {"type": "binary" if scenario is BINARY else "continuous"}
    trial, arms = (
        lite.new_trial(factors=factors, design=design, outcome=outcome, planned_size=N),
        [],
    )
    for i in range(N):
        arms.append(trial.assign(i, **profiles[batch.groups[i, 0]])["arm"] == "treatment")
        for who in responders[answered[i] : answered[i + 1]].tolist():
            if math.isnan(batch.columns[who, 0, -1]):
                trial.read(f"participants/{who}")  # logged, so it takes the response's event number
            else:
                trial.respond(who, batch.columns[who, 0, -1])
    assert arms == batch.arms[:, 0].tolist()
    result = trial.read("estimate")
    assert result["estimate"] == pytest.approx(figures["error"].item() + made.study.effects.item())
    assert np.ptp(result["confidence_interval"]) == pytest.approx(figures["width"].item())


@pytest.mark.parametrize("name", DESIGNS)
def test_a_rerun_with_the_real_draws_gives_the_real_arms(sqlite_server, lite, name):
    """Through imports, a typo and its correction, a withdrawal and voids."""
    trial = lite.new_trial(factors={"x": [1, 2, 3]}, design=DESIGNS[name])
    trial.load([(i % 2, 10.0 + i, {"x": 1}) for i in range(5)])
    rng = np.random.default_rng(2)
    for i in range(80):
        level = str(rng.integers(1, 4))
        value = paper_response(rng, level, trial.assign(i, x=level)["arm"])
        trial.respond(i, 1e15 if i == 30 else value)
        if i in (40, 45):
            trial.respond(i - 10, 15 if i == 40 else None, reason="corrected")
        if i in (20, 60):
            trial.send("void", participant_id=i - 7, reason="in error")
    events = [
        e for e in trial.read("audit", limit=1000)["items"] if e["type"] in ("assigned", "imported")
    ]
    uniforms = np.array([[draws.uniform(draws.new_secret(1), event["seq"]) for event in events]])
    with Database(sqlite_server.database) as database:
        _, course = results.trial_course(
            database, operator("test"), trial.id, RerandomizationRequest()
        )
    arms = run_again(course, uniforms)
    (statistic,) = fits_of(course, arms)[0].extremeness()
    assert arms[0].tolist() == [event["data"]["arm"] == "treatment" for event in events]
    assert statistic == pytest.approx(abs(trial.read("estimate")["test"]["statistic"]))
