"""A made-up trial from plan to analysis.

Start `allocara serve --demo`, and set ALLOCARA_TOKEN to the token that it prints.
"""

import random
import secrets

import allocara

TRUTH = {  # each arm's mean and standard deviation
    "low": {"placebo": (120, 22), "drug": (114, 9)},
    "high": {"placebo": (165, 36), "drug": (156, 12)},
}
scenario = {
    "arms": ["placebo", "drug"],
    "strata": [
        {
            "factors": {"risk": risk},
            "outcomes": {
                arm: {"distribution": "normal", "mean": mean, "sd": sd}
                for arm, (mean, sd) in arms.items()
            },
        }
        for risk, arms in TRUTH.items()
    ],
}
design = {"method": "dbcd", "target": {"rule": "optimal"}}

plan = allocara.bound(scenario=scenario, design=design, n=200, power=0.9)
n = plan.sample_size
print(f"For 90% power: {n} participants, against {plan.equal_allocation_sample_size} at 1:1")

check = allocara.simulate(scenario=scenario, designs={"adaptive": design}, n=n, seed=1)
print(f"Simulated power: {check.designs['adaptive'].stratified.rejection_rate.value:.1%}")

rng = random.Random(1)
with allocara.Client() as client:
    trial = client.create_trial(
        id=f"example-{secrets.token_hex(3)}",
        arms=scenario["arms"],
        factors={"risk": list(TRUTH)},
        outcome={"type": "continuous", "name": "LDL"},
        design=design,
        max_size=n,
        test_seed=1,  # leave this out of a real trial
    )
    for number in range(trial.planned_size):
        risk = rng.choice(list(TRUTH))
        assigned = client.assign(trial.id, f"P-{number}", {"risk": risk})
        client.respond(trial.id, assigned.participant_id, rng.gauss(*TRUTH[risk][assigned.arm]))
    client.set_status(trial.id, "lock", "All responses are in.")
    result = client.estimate(trial.id)
    low, high = result.confidence_interval
    print(
        f"Estimate: {result.estimate:.1f} ({low:.1f} to {high:.1f}); truth {plan.true_effect:.1f}"
    )
    print(f"Verified: {client.verify(trial.id).ok}")
