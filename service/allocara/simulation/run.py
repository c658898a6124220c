"""Simulates a request's designs and sums up each."""

from contextlib import closing

from allocara.design.spec import Design
from allocara.models import Notice
from allocara.schemas import planning
from allocara.simulation import loops
from allocara.simulation.chunks import chosen_seed, chunks
from allocara.simulation.exact import compute_bound
from allocara.simulation.executors import Executor, Progress
from allocara.simulation.experiment import Experiment
from allocara.simulation.study import studies
from allocara.simulation.summary import Tally
from allocara.version import __version__


def run_simulation(
    request: planning.SimulationRequest, executor: Executor, progress: Progress | None = None
) -> planning.Simulation:
    """A design's numbers do not depend on which other designs run with it."""
    seed = chosen_seed(request.seed)
    summaries, done = {}, 0
    for name, study in studies(request.scenario, request.designs).items():
        experiment = Experiment(study, request.n, request.level, request.monitor)
        total, pieces = None, chunks(seed, request.replicates, experiment.work)
        with closing(executor.map(experiment, pieces)) as run:
            for tally in run:
                total = tally if total is None else total + tally
                done += int(tally.count[loops.SHARE])
                if progress:
                    progress(done / (request.replicates * len(request.designs)))
        assert total is not None
        summaries[name] = _summary(request, request.designs[name], total)
    return planning.Simulation(
        true_effect=experiment.world.effect,
        n=request.n,
        replicates=request.replicates,
        seed=seed,
        level=request.level,
        version=__version__,
        scenario=request.scenario,
        designs=summaries,
    )


def _summary(
    request: planning.SimulationRequest, design: Design, tally: Tally
) -> planning.DesignSummary:
    exact = compute_bound(
        planning.BoundRequest(scenario=request.scenario, design=design, n=request.n)
    )
    return planning.DesignSummary(
        design=design,
        bound=exact.bound,
        design_variance=exact.design_variance,
        equal_allocation_variance=exact.equal_allocation_variance,
        mean_outcome=tally.average(loops.OUTCOME),
        share=tally.average(loops.SHARE),
        stratified=planning.StratifiedSummary(
            bias=tally.average(loops.ERROR),
            variance=tally.variance(loops.ERROR),
            coverage=tally.average(loops.COVERED),
            interval_width=tally.average(loops.WIDTH),
            rejection_rate=tally.average(loops.REJECTED),
            sequence_miss_rate=tally.average(loops.MISSED) if request.monitor else None,
        ),
        unstratified=planning.EstimatorSummary(
            bias=tally.average(loops.PLAIN_ERROR), variance=tally.variance(loops.PLAIN_ERROR)
        ),
        strata=[
            planning.StratumSummary(
                factors=stratum.factors,
                target=stratum.target,
                share=tally.average(loops.FIGURES + 2 * x),
                mean_outcome=tally.average(loops.FIGURES + 2 * x + 1),
            )
            for x, stratum in enumerate(exact.strata)
        ],
        warnings=exact.warnings + _about_small_trials(tally, request.replicates),
    )


def _about_small_trials(tally: Tally, replicates: int) -> list[Notice]:
    troubles = {
        "stratum_left_out": (
            round(tally.mean[loops.LEFT_OUT] * replicates),
            "left out a stratum in which an arm had no response",
        ),
        "no_estimate": (
            replicates - int(tally.count[loops.ERROR]),
            "gave no estimate, and are not in the bias or variance",
        ),
        "no_interval": (
            replicates - int(tally.count[loops.COVERED]),
            "gave no interval, and are not in the coverage",
        ),
    }
    return [
        Notice(code=code, message=f"{count} of {replicates} trials {what}.")
        for code, (count, what) in troubles.items()
        if count
    ]
