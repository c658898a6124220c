"""The made-up trial of plan.yaml, from its sample size through its looks to its analysis.

Start `allocara serve --demo`, and set ALLOCARA_TOKEN to the token that it prints.
"""

import random
import secrets
from pathlib import Path

import yaml

import allocara

plan = yaml.safe_load(Path(__file__).with_name("plan.yaml").read_text())
scenario, design = plan["scenario"], plan["designs"]["adaptive"]
sized = allocara.bound(scenario=scenario, design=design, n=plan["n"], power=plan["power"])
n = sized.sample_size
print(f"At most {n} participants, and {sized.interim.expected_size:.0f} on average")

rng = random.Random(1)


def draw(normal):
    return rng.gauss(normal["mean"], normal["sd"])


def enrol(client, trial, name):
    """In a real trial the EDC does this, and the response comes weeks later."""
    (group,) = rng.choices(scenario["strata"], [group["weight"] for group in scenario["strata"]])
    baseline = draw(group["covariates"]["baseline"])
    arm = client.assign(trial, name, group["factors"], covariates={"baseline": baseline}).arm
    explained = group["slopes"][arm]["baseline"] * baseline
    client.respond(trial, name, draw(group["outcomes"][arm]) + explained)


with allocara.Client() as client:
    trial = client.create_trial(
        id=f"example-{secrets.token_hex(3)}",
        arms=scenario["arms"],
        factors={"risk": ["low", "high"]},
        covariates={"baseline": {}},
        outcome={"type": "continuous", "name": "LDL"},
        design=design,
        planned_size=n,
        test_seed=1,  # leave this out of a real trial
    ).id
    due = {round(fraction * n) for fraction in [*design["interim"]["looks"], 1]}
    for number in range(1, n + 1):
        enrol(client, trial, f"P-{number}")
        if number in due:
            (look,) = client.take_look(trial).comparisons
            print(
                f"After {number}: z = {look.statistic:.2f} against "
                f"{look.efficacy_boundary:.2f}, so {look.recommendation}"
            )
            if look.recommendation != "continue":
                break
    client.set_status(trial, "lock", "The committee advised stopping.")
    result = client.estimate(trial).after_stopping
    low, high = result.confidence_interval
    print(
        f"Estimate: {result.estimate:.1f} ({low:.1f} to {high:.1f}); truth {sized.true_effect:.1f}"
    )
    print(f"Verified: {client.verify(trial).ok}")
