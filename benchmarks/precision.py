"""What each design gains, and whether planned sizes hold: `python -m benchmarks.precision`."""

from collections.abc import Iterator
from statistics import fmean

import allocara
from benchmarks import report
from benchmarks import scenarios as s
from benchmarks.paper import Json
from benchmarks.report import judged, percent
from benchmarks.scenarios import ADJUSTED, BLOCKS, PLAIN, POOLED, equal_strata, normal
from benchmarks.simulated import TRIALS, summary

Rows = Iterator[list[str]]


def variances() -> None:
    arms = {
        f"normal, sds {sds}; 2 strata; 800": (equal_strata(*(normal(0, sd) for sd in sds)), 800)
        for sds in ((1, 1, 2, 3), (2, 1, 1, 4))
    }

    def rows() -> Rows:
        for name, (scenario, n) in (s.PRECISION | arms).items():
            found = (summary(scenario, design, n) for design in (BLOCKS, PLAIN, POOLED))
            blocks, plain, pooled = (
                fmean(c.variance.value for c in d.comparisons) / d.bound for d in found
            )
            most = min(1.05 if name in arms else 1.06 if "paper" in name else 1.10, 1.05 * blocks)
            yield [
                name,
                f"{blocks:.2f}",
                judged(f"{plain:.2f}", name not in arms or plain <= most),
                judged(f"{pooled:.2f}", pooled <= most),
            ]

    headers = ["outcome; strata; n", "blocks", "`stratum`", "`pooled`"]
    report.table(f"Variance over the bound, {TRIALS} trials each", headers, rows())


def continuous_covariate() -> None:
    """Against the bound for designs that see the covariate itself."""
    scenario, by_band = s.along_z(s.spread_follows_z, steps=498), {"stratify_by": ["band"]}
    designs = {
        "blocks": BLOCKS,
        "blocks, adjusted": BLOCKS | ADJUSTED,
        "`stratum`, adjusted": PLAIN | ADJUSTED,
        "`pooled`, adjusted": POOLED | ADJUSTED,
    }
    bound = allocara.bound(scenario=scenario, design={"stratify_by": ["step"]}, n=1000).bound

    def rows() -> Rows:
        for name, design in designs.items():
            found = summary(scenario, design | by_band, 1000).stratified
            ratio = found.variance.value / bound
            yield [
                name,
                judged(f"{ratio:.2f}", "blocks" in name or ratio <= 1.08),
                percent(found.coverage.value),
            ]

    report.table(
        "A continuous covariate, n = 1,000", ["design", "variance ÷ bound", "coverage"], rows()
    )


def sample_sizes() -> None:
    worse = {"analysis": {"better": "higher", "margin": 0.1}}
    populations: dict[str, tuple[Json, Json]] = {
        "rates 0.10 and 0.03": (s.rates(0.10, 0.03, count=1), {}),
        "rates 0.3 and 0.6; 4 strata": (s.rates(0.3, 0.6, count=4), {}),
        "rates 0.85, margin 0.1": (s.rates(0.85, 0.85), worse),
        "normal, effect 0.5": (equal_strata(normal(0, 1), normal(0.5, 1)), {}),
        "normal, effect 1": (equal_strata(normal(0, 1), normal(1, 1)), {}),
        "normal, sd 1 and 2, effect 0.8": (equal_strata(normal(0, 1), normal(0.8, 2)), {}),
        "normal, sd 1 and 3, effect 0.7; 12 strata": (
            equal_strata(normal(0, 1), normal(0.7, 3), count=12),
            {},
        ),
        "gamma, means 1 and 1.5": (equal_strata(s.gamma(1), s.gamma(1, 1.5)), {}),
        "normal, effect 0.5, adjusted": (
            s.with_baseline(equal_strata(normal(0, 1), normal(0.5, 1)), 1),
            ADJUSTED,
        ),
    }
    designs = [BLOCKS | {"ratio": r} for r in ([1, 3], [1, 1], [3, 1])] + [PLAIN, POOLED]

    def cell(scenario: Json, design: Json) -> str:
        n = allocara.bound(scenario=scenario, design=design, n=100).sample_size
        power = summary(scenario, design, n).stratified.rejection_rate.value
        return f"{percent(power, least=0.775)} ({n})"

    rows = (
        [name, *(cell(scenario, design | more) for design in designs)]
        for name, (scenario, more) in populations.items()
    )
    headers = ["population", "1:3", "1:1", "3:1", "`stratum`", "`pooled`"]
    report.table(f"Power at the size for 80%, {TRIALS} trials each", headers, rows)


if __name__ == "__main__":
    report.main(variances, continuous_covariate, sample_sizes)
