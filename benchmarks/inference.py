"""Error rates of the tests and intervals: `python -m benchmarks.inference`."""

from collections.abc import Iterator

import numpy as np

from allocara.schemas.planning import RerandomizationRequest
from allocara.simulation.executors import Threads
from allocara.simulation.rerandomization import run_rerandomization
from benchmarks import report, simulated
from benchmarks import scenarios as s
from benchmarks.paper import SCENARIOS, Json
from benchmarks.report import percent
from benchmarks.scenarios import ADJUSTED, ASYMPTOTIC, BLOCKS, PLAIN, POOLED, equal_strata, normal
from benchmarks.simulated import TRIALS, summary

Rows = Iterator[list[str]]
RERANDOMIZED_TRIALS = 4_000


def false_positives() -> None:
    """The goals are for the first six rows. The others show where the analysis ends."""

    def rows() -> Rows:
        for place, (name, (scenario, n)) in enumerate(s.SKEWED.items()):
            most = 0.055 if place < 6 else 1
            goals = (most, 1, 0.062) if "0.3" in name else (most, most, most)
            designs = zip((BLOCKS, PLAIN, POOLED, PLAIN | ASYMPTOTIC), (*goals, 1), strict=True)
            found = [(summary(scenario, design, n), goal) for design, goal in designs]
            warns = "heavy_tails" in [warning.code for warning in found[1][0].warnings]
            cells = [percent(d.stratified.rejection_rate.value, most=goal) for d, goal in found]
            yield [name, *cells, "yes" if warns else ""]

    headers = [
        "outcome; strata; n",
        "blocks",
        "`stratum`",
        "`pooled`",
        "`stratum`, `asymptotic`",
        "warns",
    ]
    report.table(f"False positives, {TRIALS} trials each", headers, rows())


def intervals() -> None:
    cases: dict[str, tuple[Json, Json, int, float]] = {
        "the paper's continuous; `stratum`; 500": (SCENARIOS["continuous"], PLAIN, 500, 1.10),
        "the paper's continuous; `pooled`; 500": (SCENARIOS["continuous"], POOLED, 500, 1.03),
        "the paper's binary; `pooled`; 500": (SCENARIOS["binary"], POOLED, 500, 9),
        "normal; 48 strata; blocks; 300": (equal_strata(normal(0, 1), count=48), BLOCKS, 300, 9),
        "rates 0.02 and 0.1; 2 strata; `pooled`; 200": (s.rates(0.02, 0.1), POOLED, 200, 9),
        "rates 0.05 and 0.3; 2 strata; blocks; 40": (s.rates(0.05, 0.3), BLOCKS, 40, 9),
        "rates 0.1 and 0.3; 48 strata; blocks; 300": (s.rates(0.1, 0.3, count=48), BLOCKS, 300, 9),
        "rates 0.1 and 0.9; 20 strata; blocks; 200": (s.rates(0.1, 0.9, count=20), BLOCKS, 200, 9),
    }

    def rows() -> Rows:
        for name, (scenario, design, n, widest) in cases.items():
            new, old = (summary(scenario, d, n).stratified for d in (design, design | ASYMPTOTIC))
            width = new.interval_width.value / old.interval_width.value
            yield [
                name,
                percent(new.coverage.value, least=0.94),
                percent(old.coverage.value),
                report.judged(f"{width:.2f}", width <= widest),
            ]

    headers = ["population; design; n", "`finite_sample`", "`asymptotic`", "ratio of widths"]
    report.table(f"Coverage, {TRIALS} trials each", headers, rows())


def sequences() -> None:
    def rows() -> Rows:
        for name in ([*s.SKEWED][place] for place in (1, 4, 7, 11, 14)):
            scenario, n = s.SKEWED[name]
            found = (summary(scenario, d, n, 10_000, monitor=True) for d in (BLOCKS, PLAIN, POOLED))
            yield [name, *(percent(d.stratified.sequence_miss_rate.value) for d in found)]

    headers = ["outcome; strata; n", "blocks", "`stratum`", "`pooled`"]
    report.table("The sequence ever misses, 10,000 trials each", headers, rows())


def many_strata() -> None:
    def rows() -> Rows:
        by_site = {"analysis": {"stratify_by": ["site"]}}
        for sd in (0, 1):
            for name, more in (
                ("`asymptotic`", ASYMPTOTIC),
                ("all strata", {}),
                ("by site", by_site),
            ):
                design = {"method": "minimization"} | more
                found = summary(s.many_sites(0.4, sd), design, 200).stratified
                judged = name == "all strata"
                yield [
                    f"{sd}",
                    name,
                    percent(found.rejection_rate.value, least=0.72 * (judged and not sd)),
                    percent(found.coverage.value, least=0.94 * judged),
                ]

    headers = ["sd of the sites", "analysis", "power", "coverage"]
    report.table("Minimization, 120 strata, n = 200, effect 0.4", headers, rows())


def covariates() -> None:
    by_band = {"stratify_by": ["band"]} | ADJUSTED

    def uneven(z: float) -> tuple[Json, Json]:
        return normal(2 * z, 4 if z < 0 else 1), normal(1 + 3 * z, 1 if z < 0 else 4)

    def curved(z: float) -> tuple[Json, Json]:
        return normal(np.exp(z), 2 if z < 0 else 0.5), normal(z * z - z, 0.5 if z < 0 else 2)

    cases: dict[str, tuple[Json, Json, int]] = {
        "shares of 0.2 and 0.8; `stratum`; 400": (s.along_z(uneven, 2), PLAIN, 400),
        "shares of 0.2 and 0.8; `pooled`; 400": (s.along_z(uneven, 2), POOLED, 400),
        "a wrong linear model; `pooled`; 400": (s.along_z(curved, 2), POOLED, 400),
        "a wrong linear model; blocks; 100": (s.along_z(curved, 2), BLOCKS, 100),
        "20% of it missing; `pooled`; 400": (s.along_z(uneven, 2, missing=0.2), POOLED, 400),
        "20% of it missing; blocks; 60": (s.along_z(uneven, 2, missing=0.2), BLOCKS, 60),
    }

    def rows() -> Rows:
        for name, (scenario, design, n) in cases.items():
            coverage = summary(scenario, design | by_band, n).stratified.coverage.value
            yield [name, percent(coverage, least=0.94, most=0.96)]

    report.table(
        f"Adjusted intervals, {TRIALS} trials each", ["case; design; n", "coverage"], rows()
    )


def several_arms() -> None:
    cases = {
        "normal, sds 1, 1, 2, 3; 800": (equal_strata(*(normal(0, sd) for sd in (1, 1, 2, 3))), 800),
        "normal, sds 2, 1, 1, 4; 800": (equal_strata(*(normal(0, sd) for sd in (2, 1, 1, 4))), 800),
        "lognormal, 4 arms; 400": (equal_strata(*[s.LOGNORMAL] * 4), 400),
        "gamma, shape 0.3, 8 arms; 400": (equal_strata(*[s.gamma(0.3)] * 8), 400),
        "binary 0.2, 6 arms; 600": (s.rates(*[0.2] * 6), 600),
        "normal, 10 arms; 300": (equal_strata(*[normal(0, 1)] * 10), 300),
    }

    def rows() -> Rows:
        for place, (name, (scenario, n)) in enumerate(cases.items()):
            found = (summary(scenario, design, n) for design in (BLOCKS, PLAIN, POOLED))
            yield [
                name,
                *(percent(d.familywise_error.value, most=0.057 if place < 2 else 1) for d in found),
            ]

    headers = ["outcome; n", "blocks", "`stratum`", "`pooled`"]
    report.table(f"Family-wise error in two strata, {TRIALS} trials each", headers, rows())


def rerandomization() -> None:
    """The goal for power is judged where the t test keeps its level. Elsewhere it is shown."""
    steep = {"target": {"rule": "bandyopadhyay_biswas", "scale": 0.5, "better": "higher"}}
    threads = Threads()

    def rejections(scenario: Json, design: Json) -> float:
        batch = simulated.trials(scenario, design, 200, RERANDOMIZED_TRIALS)
        tests = (
            run_rerandomization(course, RerandomizationRequest(replicates=999, seed=seed), threads)
            for seed, course in enumerate(simulated.courses(scenario, design, batch))
        )
        return float(np.mean([test.p_value <= 0.05 for test in tests]))

    def rows() -> Rows:
        for name, design in (("optimal", PLAIN), ("Bandyopadhyay–Biswas, scale 0.5", steep)):
            for effect, drift in ((0, 3), (0, 0), (0.4, 0)):
                scenario = equal_strata(normal(0, 1), normal(effect, 1), drift=drift)
                usual = summary(scenario, design, 200).stratified.rejection_rate.value
                least, most = (0 if design is steep else usual - 0.05, 1) if effect else (0, 0.06)
                ours = percent(rejections(scenario, design), least, most)
                yield [name, f"{effect}", f"{drift}", percent(usual), ours]

    title = f"Rejections at n = 200; {RERANDOMIZED_TRIALS} trials with 999 re-runs each"
    report.table(title, ["target", "effect (σ)", "drift (σ)", "`test`", "re-randomization"], rows())


if __name__ == "__main__":
    report.main(
        false_positives,
        intervals,
        sequences,
        many_strata,
        covariates,
        several_arms,
        rerandomization,
    )
