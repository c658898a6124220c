"""One design in one scenario, ready to be simulated a chunk at a time."""

import numpy as np
from scipy import special

from allocara.design.interim import Interim
from allocara.design.jitable import Flags, Floats, Ints
from allocara.design.rule import State, new_state
from allocara.inference import multiplicity
from allocara.inference.cells import Cells
from allocara.inference.estimator import Fit, compare, quietly, unstratified
from allocara.inference.stopping_rule import (
    CONCLUSIONS,
    EFFICACY,
    FUTILITY,
    HARM,
    NOT_SHOWN,
    in_open_arms,
)
from allocara.simulation import kernels
from allocara.simulation.chunks import Chunk, state_size
from allocara.simulation.loops import LANE, PROGRESS, Batch, Groups, World, is_plain
from allocara.simulation.monitoring import Committee, look_sizes
from allocara.simulation.sampling import as_sources
from allocara.simulation.study import Study
from allocara.simulation.summary import Sheet

# Enough trials to keep the processor busy, and few enough to stay in its first cache.
_ABREAST = 32

# What is recorded of simulated trials, by name. The last axis is the trial, and NaN is none.
Figures = dict[str, Floats]


class Run:
    """Some trials under way."""

    def __init__(self, experiment: "Experiment", batch: Batch, rng: np.random.Generator) -> None:
        self.batch, self._rng, self._study = batch, rng, (study := experiment.study)
        columns, trials = batch.columns.shape[2] - 1, len(batch.progress)
        self.states: State = new_state(study.rule, columns, study.plan.margin_count, trials)
        self._workspace = kernels.workspace_for(study.rule)
        self._world = experiment.world._replace(sources=experiment.world.sources.fresh())
        self.missed = np.zeros((len(study.effects), trials), dtype=np.bool_)
        self._settings = experiment.settings
        self._watched = 2 * self._settings.start if experiment.monitor else batch.n + 1

    def advance(self, responses: int, trials: Ints | slice = slice(None)) -> Cells:
        """These trials' cells, once each has so many responses or all that it will."""
        truth = self._study.effects[:, None]
        while self._watched <= min(responses, self.batch.n):
            cells = self._until(self._watched, slice(None))
            responded = cells.responded.sum(axis=(0, 1))
            ends = np.array([fit.sequence(responded) for fit in compare(cells, self._settings)])
            self.missed |= (truth < ends[:, 0]) | (truth > ends[:, 1])
            self._watched += 1
        return self._until(responses, trials)

    def _until(self, responses: int, trials: Ints | slice) -> Cells:
        rule, states = self._study.rule, self.states
        given = rule, states, self._workspace, self._world, self.batch, responses
        pair = len(rule.ratio) == 2
        plain = pair and is_plain(rule, self._world, self.batch)
        kernels.advance(*given, pair or None, plain or None, self._rng)
        cells = Cells.of(states.cells[trials], states.joint[trials])
        return cells.grouped(self._study.analysis_groups)

    def advance_in_open_arms(self, information: int, trials: Ints, committee: Committee) -> Cells:
        """Where places stay unused, only the open arms' responses bring a look nearer."""
        progress, waiting = self.batch.progress, trials
        share = self._open_share(committee.arms.open)
        while len(waiting):
            responded = self.states.cells["responded"][waiting].sum(axis=1).T
            short = (information - committee.information(waiting, responded)) * share[waiting]
            progress["responded"][waiting] = information - np.ceil(short - 1e-4).clip(0)
            self.advance(information)
            waiting = waiting[(short > 1e-4) & (progress["responded"][waiting] >= information)]
        return self.advance(information, trials)

    def _open_share(self, arms: Flags) -> Floats:
        ratio = self._study.plan.ratio
        return np.asarray(in_open_arms(ratio[:, None], arms) / ratio.sum())

    def keep_open(self, arms: Flags, places_unused: bool) -> None:
        """Close the others. A trial with no arm beside control enrols nobody else."""
        going, progress = arms.any(axis=0), self.batch.progress
        if places_unused:
            have = in_open_arms(self.states.cells["randomized"].sum(axis=1).T, arms)
            due = np.ceil(self.batch.n * self._open_share(arms) - 1e-4)
            progress["limit"] = np.minimum(
                progress["enrolled"] + (due - have).clip(0), self.batch.n
            )
        progress["limit"] = np.where(going, progress["limit"], progress["enrolled"])
        self.states.open[going, 1:] = arms.T[going]
        self.states.targets.strata["up_to_date"] = 0


class Experiment:
    def __init__(self, study: Study, n: int, level: float = 0.95, monitor: bool = False) -> None:
        population, plan = study.population, study.plan
        scenario, strata = population.scenario, len(study.strata)
        self.study, self.n, self.monitor = study, n, monitor
        self.settings = study.settings(level, n)
        self._columns = len(plan.adjust_for) * (1 + study.flagged) + 1
        # One trial's cost, counted in participants.
        self.work = max(
            n * (1 + strata // 16 if plan.uses_all_strata else 1),
            state_size(strata, len(plan.layout.arms), self._columns),
        )
        self.delay = None if scenario.delay is None else as_sources([scenario.delay])
        self.accrual_rate = scenario.accrual_rate or 1.0
        columns = np.full(len(plan.layout.covariates), -1)
        columns[plan.adjust_for] = range(len(plan.adjust_for))
        groups = zip(population.outcomes, population.covariates, strict=True)
        self.world = World(
            as_sources(
                [source for outcomes, covariates in groups for source in (*outcomes, *covariates)]
            ),
            *_alias_table(population.weight),
            stratum=np.array(study.stratum_of_group, dtype=np.uint16),
            margins=np.array([plan.margins(profile) for profile in population.profiles]),
            slopes=population.slopes,
            columns=columns,
            flags=len(plan.adjust_for) * study.flagged,
            missing=population.missing if population.missing.any() else np.empty(0),
            drift=scenario.drift,
        )

    def __call__(self, chunk: Chunk) -> Sheet:
        rng = chunk.generator()
        return Sheet.of(self.run(self.prepare(chunk.trials, rng, keep=False), rng))

    def prepare(self, trials: int, rng: np.random.Generator, keep: bool = True) -> Batch:
        """Room for the trials; with `keep`, for each participant's group, arm and outcome."""
        shape = (self.n if keep or self.delay is not None else 1, trials)
        progress = np.zeros(trials, PROGRESS)
        progress["limit"] = self.n
        return Batch(
            self.n,
            np.empty((0, trials)),
            *self._response_order((trials, self.n), rng),
            groups=np.empty(shape, dtype=np.uint16),
            arms=np.empty(shape, dtype=np.uint8),
            columns=np.empty((*shape, self._columns)),
            totals=np.zeros((trials, len(self.study.strata))),
            progress=progress,
            lanes=np.zeros(_ABREAST, LANE),
        )

    @quietly
    def run(self, batch: Batch, rng: np.random.Generator) -> Figures:
        run, interim = Run(self, batch, rng), self.study.plan.design.interim
        if interim:
            figures = self._with_looks(run, interim)
        else:
            cells = run.advance(self.n + 1)
            fits = compare(cells, self.settings)
            figures = self._of_comparisons(fits, cells) | self._of_tests(fits)
        randomized = np.ascontiguousarray(run.states.cells["randomized"].T)
        size, false = randomized.sum(axis=(0, 1)), self.study.true_nulls(self.settings)
        return figures | {
            "false": figures["adjusted"][false].any(axis=0).astype(float),
            "missed": run.missed.astype(float),
            "size": size,
            "share": randomized.sum(axis=1) / size,
            "outcome": batch.totals.sum(axis=1) / size,
            "stratum_share": randomized / randomized.sum(axis=0),
            "stratum_outcome": batch.totals.T / randomized.sum(axis=0),
        }

    def _with_looks(self, run: Run, interim: Interim) -> Figures:
        """A comparison's figures are the ordinary ones, from the data of its last look."""
        committee = Committee(interim, self.n, self.study.plan.ratio, run.missed.shape[1])
        arms, figures, sizes = committee.arms, Figures(), look_sizes(interim, self.n)
        unused = interim.dropped_places == "unused"
        for number, due in enumerate(sizes):
            if not len(trials := np.flatnonzero(arms.open.any(axis=0))):
                break
            cells = (
                run.advance_in_open_arms(due, trials, committee)
                if unused
                else run.advance(due, trials)
            )
            fits, responded = compare(cells, self.settings), cells.responded.sum(axis=1)
            information = committee.information(trials, responded)
            final = (information < due) | (information >= self.n) | (due > self.n)
            ended = committee.look(number, trials, fits, responded, final)
            for name, values in self._of_comparisons(fits, cells).items():
                kept = figures.setdefault(name, np.full(run.missed.shape, np.nan))
                kept[:, trials] = np.where(ended, values, kept[:, trials])
            run.keep_open(arms.open, unused)
        ends = np.arange(len(sizes))[:, None] == committee.last_look
        kinds = {"efficacy": [EFFICACY], "harm": [HARM], "futility": [FUTILITY, NOT_SHOWN]}
        stops = {name: ends * np.isin(arms.conclusion, own) * 1.0 for name, own in kinds.items()}
        tests = dict.fromkeys(("rejected", "adjusted"), arms.selected.astype(float))
        return figures | stops | tests | _endings(arms.selected, arms.conclusion)

    def _of_comparisons(self, fits: list[Fit], cells: Cells) -> Figures:
        truth, responded = self.study.effects[:, None], cells.responded.sum(axis=1)
        low, high = np.array([fit.interval(self.settings.z) for fit in fits]).swapaxes(0, 1)
        analysed = np.array([fit.contrast.analysed.sum(axis=0) for fit in fits])
        return {
            "error": np.array([fit.estimate for fit in fits]) - truth,
            "plain_error": unstratified(cells) - truth,
            "covered": np.where(np.isnan(low), np.nan, (low <= truth) & (truth <= high)),
            "width": high - low,
            "left_out": (analysed < responded[0] + responded[1:]).astype(float),
        }

    def _of_tests(self, fits: list[Fit]) -> Figures:
        settings = self.settings
        evidence = settings.evidence(np.array([fit.z for fit in fits]))
        rejected = evidence > settings.z
        adjusted = rejected.copy()
        if len(fits) > 1:
            bonferroni = -special.ndtri(settings.alpha / (2 * len(fits)))
            in_doubt = which, trials = np.nonzero(rejected & (evidence < bonferroni))
            shared = multiplicity.loadings(fits)[:, trials]
            chance = multiplicity.chance_of_any(evidence[in_doubt], shared, settings.sides)
            adjusted[which, trials] = chance < settings.alpha * settings.sides / 2
        harmful = adjusted & (settings.benefit * np.array([fit.z for fit in fits]) < 0)
        selected = adjusted & ~harmful
        cases = [selected.any(axis=0), harmful.any(axis=0)]
        endings = _endings(selected, np.select(cases, [EFFICACY, HARM], NOT_SHOWN))
        return {"rejected": rejected.astype(float), "adjusted": adjusted.astype(float)} | endings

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
        answered = np.empty(shape, dtype=np.int64)
        for trial, order in enumerate(responders):
            answered[trial] = np.searchsorted(due[trial, order], arrivals[trial])
        return responders, answered


def _endings(selected: Flags, conclusion: Ints) -> Figures:
    each = np.arange(len(CONCLUSIONS))[:, None] == conclusion
    return {"selected": selected.astype(float), "conclusion": each.astype(float)}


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
