"""A made-up trial that already has participants, for a first look."""

import random

from allocara.access import tokens
from allocara.access.roles import Principal
from allocara.errors import Conflict
from allocara.schemas.requests import Enrolment, NewResponse, NewToken, NewTrial
from allocara.store.database import Database
from allocara.trials import assignment, lifecycle, responses
from allocara.trials.aggregate import locked

_TRIAL = {
    "id": "demo",
    "title": "Demo: a made-up trial of an LDL-lowering drug",
    "arms": ["control", "treatment"],
    "factors": {"risk": ["low", "medium", "high"]},
    "outcome": {"type": "continuous", "name": "LDL", "min": 0, "max": 400},
    "design": {
        "method": "dbcd",
        "target": {"rule": "optimal"},
        "estimates": "pooled",
        "analysis": {"better": "lower"},
        "interim": {"looks": [0.5, 0.75]},
    },
    "planned_size": 500,
    "test_seed": 1,
}
# The mean and standard deviation of each arm.
_TRUTH = {
    "low": ((118, 20), (110, 10)),
    "medium": ((140, 10), (130, 24)),
    "high": ((168, 32), (152, 12)),
}
_SIZE, _OUTSTANDING = 300, 12
_TOKEN = NewToken(name="demo", roles=["admin", "edc", "pharmacist", "investigator", "statistician"])


def set_up_demo(database: Database, who: Principal) -> str:
    """Make the demo trial if it is not there. Returns a new token that has every role."""
    trials = lifecycle.list_trials(database, who)
    if not trials:
        lifecycle.create_trial(database, who, NewTrial.model_validate(_TRIAL))
        _fill(database, who)
    elif not (trials[0].id == "demo" and trials[0].test_trial):
        raise Conflict(
            "This database holds other trials, and the demo's token could read them all. "
            "Unset ALLOCARA_DATABASE_URL to give the demo a file of its own.",
            "not_a_demo",
        )
    for old in tokens.list_tokens(database, who):
        if old.name == _TOKEN.name:
            tokens.revoke_token(database, who, old.id, "The demo was started again.")
    return tokens.create_token(database, who, _TOKEN).token


def _fill(database: Database, who: Principal) -> None:
    rng, waiting = random.Random(1), []
    with locked(database, who, "demo") as trial:
        for number in range(1, _SIZE + 1):
            risk = rng.choice(list(_TRUTH))
            request = Enrolment(participant_id=f"D-{number:03}")
            row = assignment.randomize(
                trial, request, {"risk": risk}, rng.choice(["North", "South"])
            )
            waiting.append((row, round(rng.gauss(*_TRUTH[risk][row.arm]), 1)))
            if len(waiting) > _OUTSTANDING:
                row, value = waiting.pop(0)
                response = NewResponse(participant_id=row.participant_id, value=value)
                responses.set_response(trial, row, response)
