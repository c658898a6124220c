"""The numbers of a design report: each design and its benchmark, with and without the effect."""

import math
from dataclasses import dataclass

from allocara import limits
from allocara.errors import Invalid
from allocara.models import Notice, notices_due, parse
from allocara.protocol.numerals import count, percent, rate, series
from allocara.schemas import planning
from allocara.schemas.design import Design
from allocara.schemas.protocol import ReportRequest
from allocara.schemas.scenario import Scenario
from allocara.simulation.exact import compute_bound
from allocara.simulation.executors import Executor, Progress
from allocara.simulation.population import Population
from allocara.simulation.study import Study, studies
from allocara.text import quoted

_CURVE_STEPS = 20


@dataclass(frozen=True)
class Candidate:
    """A design that is ready to be run. `alpha` is two-sided."""

    name: str
    study: Study
    alpha: float
    null: Scenario


@dataclass(frozen=True)
class Column:
    name: str
    study: Study
    exact: planning.Bound
    with_effect: planning.DesignSummary
    without: planning.DesignSummary

    @property
    def allowed(self) -> float:
        """The type I error."""
        return self.exact.alpha * self.study.settings().sides / 2

    @property
    def several(self) -> bool:
        return len(self.exact.comparisons) > 1

    @property
    def needed(self) -> int | None:
        return _needed(self.exact)

    def power(self, comparison: int | None = None) -> planning.MonteCarlo:
        """Simulated; by default, with several arms, that some arm is shown to work."""
        if comparison is None and self.several and self.with_effect.power_any:
            return self.with_effect.power_any
        return self.with_effect.comparisons[comparison or 0].adjusted_rejection_rate

    @property
    def warnings(self) -> list[Notice]:
        known = {notice.code for notice in self.with_effect.warnings}
        return [*self._about_power(), *self.with_effect.warnings] + [
            Notice(code=notice.code, message=f"In the null scenario: {notice.message}")
            for notice in self.without.warnings
            if notice.code not in known
        ]

    def _about_power(self) -> list[Notice]:
        """Where it is short by more than a point, and by more than chance explains."""
        interim, wanted = self.study.plan.design.interim, self.exact.power
        asked = {" for at least one arm" if self.several else "": self.power()}
        if self.several and interim and interim.stop == "each":
            effective = (k for k, c in enumerate(self.exact.comparisons) if c.sample_size)
            asked = {f" for {self.exact.comparisons[k].arm}": self.power(k) for k in effective}
        short = [
            f"{rate(power.value)}{whose}"
            for whose, power in asked.items()
            if (power.value or 0) < wanted - max(0.01, 3 * (power.mc_error or 0))
        ]
        message = (
            f"With {count(self.exact.n)} participants the simulated power is "
            f"{series(short or [''])}, short of {percent(wanted)}."
        )
        return notices_due((self.needed and short, "low_power", message))


def _needed(exact: planning.Bound) -> int | None:
    return exact.sample_size_any if exact.comparisons[1:] else exact.sample_size


def _benchmark(study: Study) -> Study:
    """Equal blocks in the analysis's strata, one analysis, no covariates; the same hypothesis."""
    plan = study.plan
    design: dict[str, object] = {
        "method": "permuted_block",
        "analysis": plan.design.analysis.model_dump(include={"method", "better", "margin"}),
        "stratify_by": [plan.layout.factors.names[factor] for factor in plan.analyse_by],
    }
    request = {"scenario": study.population.scenario, "design": design, "n": 1}
    return Study(study.population, parse(planning.BoundRequest, request).design)


def _essence(study: Study) -> object:
    """Equal for two designs that only spell their strata differently."""
    design = study.plan.design.model_dump()
    del design["analysis"]["alpha"]  # they share it
    design["stratify_by"] = study.plan.stratify_by
    design["analysis"]["stratify_by"] = study.plan.analyse_by
    return design


def candidates(request: ReportRequest) -> list[list[Candidate]]:
    """Each design, with its benchmark unless it is that itself. What cannot run is refused."""
    chapters = []
    for name, study in studies(request.scenario, request.designs).items():
        alpha = study.plan.design.two_sided_alpha(request.alpha)
        null = request.scenario.model_copy(update={"difference": study.settings().null})
        try:
            Population(null)
        except Invalid as error:
            detail = f"Design {quoted(name)} has no null scenario. {error.detail}"
            raise Invalid(detail, "no_null_scenario") from None
        chapter, plain = [Candidate(name, study, alpha, null)], _benchmark(study)
        if _essence(plain) != _essence(study):
            chapter.append(Candidate("Benchmark", plain, alpha, null))
        chapters.append(chapter)
    return chapters


def _exact(request: ReportRequest, one: Candidate, sizes: list[int]) -> planning.Bound:
    design, shared = one.study.plan.design, {"scenario", "n", "power"}
    given = {name: value for name, value in request if name in shared}
    return compute_bound(
        planning.BoundRequest(**given, design=design, alpha=one.alpha, sizes=sizes)
    )


def _curve_sizes(request: ReportRequest, chapter: list[Candidate]) -> list[int]:
    needed = [_needed(_exact(request, one, [])) or 0 for one in chapter]
    most = min(1.4 * max(request.n, *needed), limits.SIMULATED_SIZE)
    steps = (math.floor(most * step / _CURVE_STEPS) for step in range(2, _CURVE_STEPS + 1))
    return sorted(set(request.sizes or (max(size, 10) for size in (*steps, request.n))))


def findings(
    request: ReportRequest, executor: Executor, progress: Progress | None = None
) -> list[list[Column]]:
    """A chapter for each design. The request has its seed."""
    from allocara.simulation.run import run_simulation  # loads Numba

    chapters = candidates(request)
    runs, done = 2 * sum(map(len, chapters)), 0

    def simulate(design: Design, scenario: Scenario, alpha: float) -> planning.DesignSummary:
        nonlocal done
        run = planning.SimulationRequest(
            scenario=scenario,
            designs={"design": design},
            level=1 - alpha,
            **request.model_dump(include={"n", "replicates", "seed"}),
        )
        told = (lambda part: progress((done + part) / runs)) if progress else None
        summary = run_simulation(run, executor, told).designs["design"]
        done += 1
        return summary

    def column(one: Candidate, sizes: list[int]) -> Column:
        design = one.study.plan.design
        simulated = [simulate(design, world, one.alpha) for world in (request.scenario, one.null)]
        return Column(one.name, one.study, _exact(request, one, sizes), *simulated)

    sized = ((chapter, _curve_sizes(request, chapter)) for chapter in chapters)
    return [[column(one, sizes) for one in chapter] for chapter, sizes in sized]
