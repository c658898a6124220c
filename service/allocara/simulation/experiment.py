"""One design in one scenario, ready to be simulated a chunk at a time."""

import numpy as np

from allocara.design.jitable import Floats, Ints
from allocara.design.rule import State, new_state
from allocara.inference.estimator import new_analysis
from allocara.simulation import kernels
from allocara.simulation.chunks import Chunk
from allocara.simulation.loops import FIGURES, Batch, Groups, World
from allocara.simulation.sampling import as_sources
from allocara.simulation.study import Study
from allocara.simulation.summary import Tally

# Enough trials to keep the processor busy, and few enough to stay in its first cache.
_ABREAST = 32


class Experiment:
    def __init__(self, study: Study, n: int, level: float = 0.95, monitor: bool = False) -> None:
        population, plan = study.population, study.plan
        delay = population.scenario.delay
        self.n = n
        self.rule = study.rule
        self.monitor = monitor
        # One trial's cost, counted in participants. Its figures take room too.
        strata = len(study.strata)
        self.work = max(
            n * (1 + strata // 16 if plan.uses_all_strata or monitor else 1), 2 * strata
        )
        self.margin_count = plan.margin_count
        self.analysis = new_analysis(plan.binary, level, n, plan.burn_in)
        self.delay = None if delay is None else as_sources([delay])
        self.accrual_rate = population.scenario.accrual_rate or 1.0
        self.world = World(
            as_sources(population.outcomes),
            *_alias_table(population.groups.weight),
            stratum=study.stratum_of_group.astype(np.uint16),
            margins=np.array([plan.margins(profile) for profile in population.profiles]),
            missing=population.missing,
            drift=population.scenario.drift,
            effect=population.groups.effect,
        )

    def __call__(self, chunk: Chunk) -> Tally:
        rng = chunk.generator()
        return Tally.of(self.run(self.prepare(chunk.trials, rng, keep=False), rng).figures)

    def prepare(self, trials: int, rng: np.random.Generator, keep: bool = True) -> Batch:
        """Room for the trials; with `keep`, for each participant's group, arm and outcome."""
        shape = (self.n if keep or self.delay is not None else 1, trials)
        strata = len(self.rule.applies)
        return Batch(
            self.n,
            np.empty((0, trials)),
            *self._response_order((trials, self.n), rng),
            groups=np.empty(shape, dtype=np.uint16),
            arms=np.empty(shape, dtype=np.uint8),
            outcomes=np.empty(shape),
            totals=np.zeros((trials, strata)),
            figures=np.zeros((trials, FIGURES + 2 * strata)),
        )

    def run(self, batch: Batch, rng: np.random.Generator) -> Batch:
        state = new_state(self.rule, self.margin_count)
        states = State._make(None if a is None else np.repeat(a[None], _ABREAST, 0) for a in state)
        world = self.world._replace(sources=self.world.sources.fresh())
        kernels.simulate_trials(self.rule, states, world, self.analysis, self.monitor, batch, rng)
        return batch

    def _response_order(
        self, shape: tuple[int, int], rng: np.random.Generator
    ) -> tuple[Ints, Ints]:
        if self.delay is None:
            return np.empty((0, 0), dtype=np.int64), np.empty((0, 0), dtype=np.int64)
        arrivals = rng.exponential(1 / self.accrual_rate, shape).cumsum(axis=1)
        delays = np.empty(shape)
        kernels.fill(self.delay.fresh(), delays.reshape(-1), rng)
        due = arrivals + np.maximum(delays, 0)
        responders = np.argsort(due, axis=1, kind="stable")
        answered = np.full((shape[0], self.n + 1), self.n)
        for trial, order in enumerate(responders):
            answered[trial, :-1] = np.searchsorted(due[trial, order], arrivals[trial])
        return responders, answered


def _alias_table(weights: Floats) -> tuple[Floats, Groups]:
    """Walker's method: spot k of K keeps group k with chance keep[k], else gives alias[k]."""
    keep, alias = weights * len(weights), np.arange(len(weights), dtype=np.uint16)
    small = [k for k, part in enumerate(keep) if part < 1]
    large = [k for k, part in enumerate(keep) if part >= 1]
    while small and large:
        short, donor = small.pop(), large.pop()
        alias[short] = donor
        keep[donor] -= 1 - keep[short]
        (small if keep[donor] < 1 else large).append(donor)
    return keep, alias
