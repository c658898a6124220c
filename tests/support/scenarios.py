"""Small populations, and one design of each kind."""

from benchmarks.paper import SCENARIOS, budget, capped

CONTINUOUS, BINARY = SCENARIOS["continuous"], SCENARIOS["binary"]


def normal(mean, sd):
    return {"distribution": "normal", "mean": mean, "sd": sd}


def one_stratum(control, treatment=None, **conditions):
    outcomes = {"control": control, "treatment": treatment or control}
    return {"strata": [{"outcomes": outcomes}], **conditions}


def paper_response(rng, level, arm):
    """A response from the paper's continuous population, drawn by NumPy alone."""
    spec = CONTINUOUS["strata"][int(level) - 1]["outcomes"][arm]
    t = (rng.normal() + spec["nc"]) / (rng.chisquare(spec["df"]) / spec["df"]) ** 0.5
    return spec.get("shift", 0) + spec.get("scale", 1) * t


ASYMPTOTIC = {"method": "asymptotic"}
SHORT = {"burn_in": 3}
DESIGNS = {
    "dbcd": SHORT | capped(17),
    "dbcd, trial-wide": SHORT | capped(13.5, scope="trial"),
    "cadbcd": SHORT | {"method": "cadbcd", "gamma": 1.5},
    "cadbcd, budget": SHORT | {"method": "cadbcd"} | budget(300),
    "erade": SHORT | {"method": "erade", "target": {"rule": "rsihr", "better": "lower"}},
    "complete": {"method": "complete", "ratio": [1, 2]},
    "permuted_block": {"method": "permuted_block", "ratio": [2, 1]},
    "efron": {"method": "efron", "stratify_by": []},
    "minimization": {"method": "minimization", "p": 0.85},
}
