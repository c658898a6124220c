"""The populations in which error rates are measured."""

from benchmarks.paper import SCENARIOS, Json


def equal_strata(control: Json, treatment: Json, count: int = 2, **conditions: object) -> Json:
    outcomes = {"control": control, "treatment": treatment}
    return {
        "strata": [{"factors": {"x": x}, "outcomes": outcomes} for x in range(count)],
        **conditions,
    }


def rates(control: float, treatment: float, count: int = 2) -> Json:
    control_arm, treatment_arm = (
        {"distribution": "bernoulli", "p": p} for p in (control, treatment)
    )
    return equal_strata(control_arm, treatment_arm, count)


def skewed_without_effect(arm: str) -> Json:
    """The paper's continuous population, with both arms like this one."""
    return {
        "strata": [
            stratum | {"outcomes": dict.fromkeys(stratum["outcomes"], stratum["outcomes"][arm])}
            for stratum in SCENARIOS["continuous"]["strata"]
        ]
    }


ERROR_RATE_CASES: dict[str, tuple[Json, int]] = {
    **{f"binary {p}, n = {n}": (rates(p, p), n) for p in (0.1, 0.3, 0.5, 0.9) for n in (200, 500)},
    "skewed, no effect, n = 500": (skewed_without_effect("control"), 500),
    "skewed as on treatment, no effect, n = 500": (skewed_without_effect("treatment"), 500),
    "the paper's continuous, n = 500": (SCENARIOS["continuous"], 500),
    "the paper's binary, n = 500": (SCENARIOS["binary"], 500),
}
