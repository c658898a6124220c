"""Error rates of the tests and intervals: `python -m benchmarks.inference`."""

from collections.abc import Iterator

import numpy as np

import allocara
from allocara.schemas.planning import RerandomizationRequest
from allocara.simulation import loops
from allocara.simulation.executors import Threads
from allocara.simulation.rerandomization import run_rerandomization
from benchmarks import report, simulated
from benchmarks.paper import OPTIMAL, Json
from benchmarks.scenarios import ERROR_RATE_CASES, equal_strata, rates
from tests.support.scenarios import normal

TRIALS, RERANDOMIZED_TRIALS, Z = 40_000, 4_000, 1.959964


class Rivals:
    """Other intervals for the same simulated trials, computed apart from the product."""

    def __init__(self, scenario: Json, n: int) -> None:
        batch, strata = simulated.trials(scenario, OPTIMAL, n, TRIALS), len(scenario["strata"])
        self.truth = allocara.bound(scenario=scenario, n=n).true_effect
        self.coverage, self.width = np.nanmean(batch.figures[:, [loops.COVERED, loops.WIDTH]], 0)
        cell = ((np.arange(TRIALS) * strata + batch.groups) * 2 + batch.arms).ravel()
        values = batch.outcomes.ravel()
        counts, self.sums, squares = (
            np.bincount(cell, weights, TRIALS * strata * 2).reshape(TRIALS, strata, 2)
            for weights in (None, values, values**2)
        )
        sizes = counts.sum(2) * (counts.min(2) > 0)
        self.m, self.w = np.maximum(counts, 1), sizes / sizes.sum(1, keepdims=True)
        effects = np.diff(self.sums / self.m)[..., 0]
        self.between = (self.w * (effects - self.centre(0)[:, None]) ** 2).sum(1) / sizes.sum(1)
        self.wald = self.error((squares - self.sums**2 / self.m) / np.maximum(self.m - 1, 1))

    def rate(self, extra: float) -> np.ndarray:
        return (self.sums + extra) / (self.m + 2 * extra)

    def centre(self, extra: float) -> np.ndarray:
        return (self.w * np.diff(self.rate(extra))[..., 0]).sum(1)

    def error(self, variances: np.ndarray) -> np.ndarray:
        return np.sqrt((self.w**2 * (variances / self.m).sum(2)).sum(1) + self.between)

    def covers(self, extra: float, error: np.ndarray) -> float:
        return float(np.mean(np.abs(self.centre(extra) - self.truth) <= Z * error))

    @property
    def relative_width(self) -> float:
        return float(self.width / (2 * Z * self.wald.mean()))


def error_rates() -> None:
    def rows() -> Iterator[list[str]]:
        for name, (scenario, n) in ERROR_RATE_CASES.items():
            request = {"scenario": scenario, "designs": {"d": OPTIMAL}, "n": n, "monitor": True}
            result = allocara.simulate(request, replicates=TRIALS, seed=1)
            design, width = result.designs["d"], Rivals(scenario, n).relative_width
            rejects, covers = (
                design.stratified.rejection_rate.value,
                design.stratified.coverage.value,
            )
            misses = design.stratified.sequence_miss_rate.value
            yield [
                name,
                "" if result.true_effect else report.judged(f"{rejects:.1%}", rejects <= 0.065),
                report.judged(f"{covers:.1%}", covers >= 0.935),
                report.judged(f"{width:.2f}", width <= 1.15),
                report.judged(f"{misses:.1%}", misses <= 0.05),
            ]

    headers = ["scenario", "test rejects", "interval covers", "width ÷ Wald's", "sequence misses"]
    report.table(f"dbcd, optimal target, {TRIALS} trials each", headers, rows())


def binary_intervals() -> None:
    def rows() -> Iterator[list[str]]:
        for control, treatment, strata, n in (
            (0.1, 0.1, 2, 200),
            (0.02, 0.1, 2, 200),
            (0.05, 0.3, 2, 40),
            (0.1, 0.1, 10, 1000),
            (0.1, 0.3, 10, 500),
            (0.2, 0.6, 20, 200),
            (0.1, 0.9, 20, 200),
        ):
            r = Rivals(rates(control, treatment, strata), n)
            wider = r.error(r.rate(1) * (1 - r.rate(1)))
            covers = (r.covers(0, r.wald), r.covers(0, wider), r.covers(0.5, wider), r.coverage)
            name = f"{control} and {treatment}, {strata} strata, n = {n}"
            yield [name, *(f"{c:.1%}" for c in covers), f"{r.relative_width:.2f}"]

    headers = ["rates", "Wald", "wider only", "½ in each cell", "Allocara", "width ÷ Wald's"]
    report.table(f"Coverage of binary intervals, {TRIALS} trials each", headers, rows())


def rerandomization() -> None:
    """The goal for power is judged where Wald's test keeps its level. Elsewhere it is shown."""
    steep = {"target": {"rule": "bandyopadhyay_biswas", "scale": 0.5, "better": "higher"}}
    threads = Threads()

    def wald(scenario: Json, design: Json) -> np.ndarray:
        figures = simulated.trials(scenario, design, 200, TRIALS).figures
        estimates = figures[:, loops.ERROR] + allocara.bound(scenario=scenario, n=200).true_effect
        return np.abs(estimates) / (figures[:, loops.WIDTH] / (2 * Z))

    def rejections(scenario: Json, design: Json) -> float:
        batch = simulated.trials(scenario, design, 200, RERANDOMIZED_TRIALS)
        tests = (
            run_rerandomization(course, RerandomizationRequest(replicates=999, seed=seed), threads)
            for seed, course in enumerate(simulated.courses(scenario, design, batch))
        )
        return float(np.mean([test.p_value <= 0.05 for test in tests]))

    def rows() -> Iterator[list[str]]:
        for name, design in (("optimal", OPTIMAL), ("Bandyopadhyay–Biswas, scale 0.5", steep)):
            critical = np.quantile(wald(equal_strata(normal(0, 1), normal(0, 1)), design), 0.95)
            for effect, drift in ((0, 3), (0, 0), (0.4, 0)):
                scenario = equal_strata(normal(0, 1), normal(effect, 1), drift=drift)
                z, ours = wald(scenario, design), rejections(scenario, design)
                usual = np.mean(z > Z)
                met = (design is steep or abs(ours - usual) <= 0.05) if effect else ours <= 0.06
                fair = f"{np.mean(z > critical):.1%}" if effect else ""
                yield [
                    name,
                    f"{effect}",
                    f"{drift}",
                    f"{usual:.1%}",
                    fair,
                    report.judged(f"{ours:.1%}", met),
                ]

    title = f"Rejections at n = 200; {RERANDOMIZED_TRIALS} trials with 999 re-runs each"
    headers = ["target", "effect (σ)", "drift (σ)", "Wald", "Wald held to 5%", "re-randomization"]
    report.table(title, headers, rows())


if __name__ == "__main__":
    report.main(error_rates, binary_intervals, rerandomization)
