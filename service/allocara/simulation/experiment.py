"""One design in one scenario, ready to be simulated a chunk at a time."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from allocara.design.interim import Interim
from allocara.design.jitable import Flags, Floats, Ints, Records
from allocara.design.rule import State, new_state
from allocara.inference import multiplicity
from allocara.inference.cells import Cells
from allocara.inference.estimator import Fit, compare, quietly, unstratified
from allocara.inference.stopping_rule import (
    CONCLUSIONS,
    EFFICACY,
    HARM,
    NOT_SHOWN,
    SUPERIORITY,
    in_open_arms,
)
from allocara.simulation import kernels
from allocara.simulation.chunks import Chunk, state_size
from allocara.simulation.deciding import Decider
from allocara.simulation.loops import LANE, PROGRESS, Batch, Groups, Rows, World, is_plain
from allocara.simulation.monitoring import Committee, look_sizes
from allocara.simulation.sampling import as_sources
from allocara.simulation.stages import SimulatedStages, strata_by_stage
from allocara.simulation.study import Study
from allocara.simulation.summary import Sheet

# Enough trials to keep the processor busy, and few enough to stay in its first cache.
_ABREAST = 32
_AT_ONCE = 1 << 14  # participants

# What is recorded of simulated trials, by name. The last axis is the trial, and NaN is none.
Figures = dict[str, Floats]


class Run:
    """Some trials under way."""

    def __init__(self, experiment: "Experiment", batch: Batch, rng: np.random.Generator) -> None:
        self.batch, self._rng, self._study = batch, rng, (study := experiment.study)
        columns, trials = batch.columns.shape[2] - 1, len(batch.progress)
        self.states: State = new_state(experiment.rule, columns, study.plan.margin_count, trials)
        self._workspace = kernels.workspace_for(experiment.rule)
        self._experiment = experiment
        self.stages = (
            SimulatedStages(study, batch.n, self.states, batch.progress)
            if study.plan.staged
            else None
        )
        self._world = experiment.world._replace(sources=experiment.world.sources.fresh())
        self.missed = np.zeros((len(study.effects), trials), dtype=np.bool_)
        self.settings = experiment.settings  # for the cells that it gave last
        self._watched = 2 * self.settings.start if experiment.monitor else batch.n + 1

    def advance(self, responses: int, trials: Ints | slice = slice(None)) -> Cells:
        """These trials' cells, once each has so many responses or all that it will."""
        truth = self._study.effects[:, None]
        while self._watched <= min(responses, self.batch.n):
            cells = self._until(self._watched, slice(None))
            responded = cells.responded.sum(axis=(0, 1))
            ends = np.array([fit.sequence(responded) for fit in compare(cells, self.settings)])
            self.missed |= (truth < ends[:, 0]) | (truth > ends[:, 1])
            self._watched += 1
        return self._until(responses, trials)

    def _until(self, responses: int, trials: Ints | slice) -> Cells:
        rule, states = self._experiment.rule, self.states
        given = rule, states, self._workspace, self._world, self.batch, responses
        pair = len(rule.ratio) == 2
        plain = pair and is_plain(rule, self._world, self.batch)
        cases = pair or None, plain or None
        kernels.advance(*given, *cases, self._rng)
        while self.stages and self.stages.begin_those_due(responses):
            kernels.advance(*given, *cases, self._rng)
        return self.analysed(states.cells, states.joint, trials)

    def analysed(
        self, records: Records, joint: Floats, trials: Ints | slice = slice(None)
    ) -> Cells:
        """By the analysis's strata, in the stages so far."""
        so_far = self.stages.strata_so_far if self.stages else len(self._study.strata)
        groups, stages = self._experiment.analysis_groups[:so_far], self._experiment.settings.stages
        if stages is not None:
            self.settings = replace(self.settings, stages=stages[: max(groups) + 1])
        return Cells.of(records[:, :so_far], joint[:, :so_far], trials).grouped(groups)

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

    def keep_open(self, is_open: Flags, places_unused: bool, best: Floats | None = None) -> None:
        """After a look, close the others. A trial with none beside the first enrols no more."""
        arms, progress = is_open[1:], self.batch.progress
        going = arms.any(axis=0)
        if places_unused:
            have = in_open_arms(self.states.cells["randomized"].sum(axis=1).T, arms)
            due = np.ceil(self.batch.n * self._open_share(arms) - 1e-4)
            progress["limit"] = np.minimum(
                progress["enrolled"] + (due - have).clip(0), self.batch.n
            )
        progress["limit"] = np.where(going, progress["limit"], progress["enrolled"])
        closes = going & (self.states.open != is_open.T).any(axis=1)
        self.states.open[going] = is_open.T[going]
        self.states.targets.strata["up_to_date"][closes] = 0
        if self.stages:
            self.stages.after_look(closes, best)


class Experiment:
    def __init__(self, study: Study, n: int, level: float = 0.95, monitor: bool = False) -> None:
        population, plan = study.population, study.plan
        scenario, strata = population.scenario, len(by_stage := strata_by_stage(study, n))
        self.study, self.n, self.monitor = study, n, monitor
        analysed, self.analysis_groups = plan.for_analysis(by_stage)
        self.settings = replace(study.settings(level, n), stages=plan.stages_of(analysed))
        self.rule = plan.rule(by_stage)
        self._columns = len(plan.adjust_for) * (1 + study.flagged) + 1
        # One trial's cost, counted in participants. A look's own is the less, the more share it.
        self.work = max(
            n
            * (1 + strata // 16 if plan.uses_all_strata else 1)
            // (2 if plan.design.decisions else 1),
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

    @quietly
    def margins(self, chunk: Chunk) -> Floats:
        """For a calibration: see `Decider`."""
        rng = chunk.generator()
        decider = Decider(self.study.plan, chunk.trials, calibrating=True)
        for _ in self._decisions(Run(self, self.prepare(chunk.trials, rng, False), rng), decider):
            pass
        return decider.margin

    def prepare(self, trials: int, rng: np.random.Generator, keep: bool = True) -> Batch:
        """Room for the trials; with `keep`, for each participant's group, arm and outcome."""
        shape = (self.n if keep or self.delay is not None else 1, trials)
        progress = np.zeros(trials, PROGRESS)
        progress["limit"] = self.n
        return Batch(
            self.n,
            np.empty((0, trials)),
            *self._response_order(trials, rng),
            groups=np.empty(shape, dtype=np.uint16),
            arms=np.empty(shape, dtype=np.uint8),
            stages=np.empty(shape if self.study.plan.staged else (0, trials), dtype=np.uint8),
            columns=np.empty((*shape, self._columns)),
            totals=np.zeros((trials, len(self.study.strata))),
            progress=progress,
            lanes=np.zeros(_ABREAST, LANE),
        )

    @quietly
    def run(self, batch: Batch, rng: np.random.Generator) -> Figures:
        run, interim = Run(self, batch, rng), self.study.plan.design.interim
        if interim and interim.decisions:
            figures = self._with_decisions(run, interim)
        elif interim:
            figures = self._with_looks(run, interim)
        else:
            cells = run.advance(self.n + 1)
            fits = compare(cells, run.settings)
            figures = self._of_comparisons(fits, cells) | self._of_tests(fits)
        counts = run.states.cells["randomized"].T
        randomized = counts.reshape(len(counts), -1, *batch.totals.T.shape).sum(axis=1)
        size, best = randomized.sum(axis=(0, 1)), self.study.best_arms
        false = figures["adjusted"][self.study.true_nulls(self.settings)]
        if not self.study.plan.design.has_control:  # only an arm that is best alone may win
            false = figures["selected"][slice(None) if best is None or best.sum() > 1 else ~best]
        if best is not None:
            figures["on_best_arm"] = randomized[best].sum(axis=(0, 1)) / size
        if run.stages:
            figures |= {"first_order": run.stages.first_order, "stage_share": run.stages.shares}
        return figures | {
            "false": false.any(axis=0).astype(float),
            "total_outcome": batch.totals.sum(axis=1),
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
            fits, responded = compare(cells, run.settings), cells.responded.sum(axis=1)
            information = committee.information(trials, responded)
            ended = committee.look(
                number, trials, fits, responded, self._is_final(information, due)
            )
            for name, values in self._of_comparisons(fits, cells).items():
                kept = figures.setdefault(name, np.full(run.missed.shape, np.nan))
                kept[:, trials] = np.where(ended, values, kept[:, trials])
            run.keep_open(_with_control(arms.open, True), unused)
        selected = _with_control(arms.selected, False)
        return figures | _stops(len(sizes), committee.last_look, selected, arms.conclusion)

    def _is_final(self, information: Floats, due: int) -> Flags:
        return (information < due) | (information >= self.n) | (due > self.n)

    def _decisions(self, run: Run, decider: Decider) -> Iterator[tuple[Ints, Flags]]:
        """Takes each look, and yields the trials in it, with the arms that it ended."""
        interim = self.study.plan.design.interim
        assert interim
        for number, due in enumerate(look_sizes(interim, self.n)):
            if not len(trials := np.flatnonzero(decider.open.any(axis=0))):
                break
            cells = run.advance(due, trials)
            final = self._is_final(cells.responded.sum(axis=(0, 1)), due)
            yield trials, decider.look(number, trials, cells, run.settings, final)
            run.keep_open(decider.open, False, decider.best)

    def _with_decisions(self, run: Run, interim: Interim) -> Figures:
        """The ordinary analysis runs once: for each comparison, on the data of its last look."""
        decider, states = Decider(self.study.plan, run.missed.shape[1]), run.states
        kept = [(np.zeros_like(states.cells), np.zeros_like(states.joint)) for _ in run.missed]
        for trials, ended in self._decisions(run, decider):
            was_open = ended | decider.open[:, trials]
            for arm, (records, joint) in enumerate(kept, 1):
                own = trials[was_open[0] & was_open[arm] & (ended[0] | ended[arm])]
                records[own], joint[own] = states.cells[own], states.joint[own]
        windows = {arm: run.analysed(*own) for arm, own in enumerate(kept, 1)}
        fits = compare(windows[1], run.settings, windows)
        each = [self._of_comparisons(fits, own, arm) for arm, own in windows.items()]
        figures = {name: np.concatenate([own[name] for own in each]) for name in each[0]}
        looks = len(look_sizes(interim, self.n))
        return figures | _stops(
            looks, decider.last_look % looks, decider.selected, decider.conclusion
        )

    def _of_comparisons(self, fits: list[Fit], cells: Cells, only: int = 0) -> Figures:
        """Of all, or `only` of one arm's."""
        own = slice(only - 1, only) if only else slice(None)
        fits, truth = fits[own], self.study.effects[own, None]
        responded = cells.responded[0] + cells.responded[1:][own]
        if self.study.plan.staged:  # other stages' controls, and a stage just begun, are no loss
            responded = 0.95 * responded * (cells.randomized[1:][own] > 0)
        low, high = np.array([fit.interval(self.settings.z) for fit in fits]).swapaxes(0, 1)
        analysed = np.array([fit.contrast.analysed.sum(axis=0) for fit in fits])
        return {
            "error": np.array([fit.estimate for fit in fits]) - truth,
            "plain_error": unstratified(cells)[own] - truth,
            "covered": np.where(np.isnan(low), np.nan, (low <= truth) & (truth <= high)),
            "width": high - low,
            "left_out": (analysed < responded.sum(axis=1)).astype(float),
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
        endings = _endings(
            _with_control(selected, False), np.select(cases, [EFFICACY, HARM], NOT_SHOWN)
        )
        return {"rejected": rejected.astype(float), "adjusted": adjusted.astype(float)} | endings

    def _response_order(self, trials: int, rng: np.random.Generator) -> tuple[Rows, Rows]:
        """A few trials at a time: memory that is new to the process costs more than the sums."""
        if self.delay is None:
            return np.empty((0, 0), np.uint32), np.empty((0, 0), np.uint32)
        arrivals, delay = (
            rng.exponential(1 / self.accrual_rate, (trials, self.n)),
            self.delay.fresh(),
        )
        responders, answered = np.empty((2, trials, self.n), np.uint32)
        for first in range(0, trials, step := 1 + _AT_ONCE // self.n):
            some = slice(first, first + step)
            arrived, due = arrivals[some].cumsum(axis=1), np.empty(arrivals[some].shape)
            kernels.fill(delay, due.reshape(-1), rng)
            due = np.maximum(due, 0) + arrived
            responders[some] = np.argsort(due, axis=1, kind="stable")
            kernels.count_answered(arrived, due, responders[some], answered[some])
        return responders, answered


def _with_control(comparisons: Flags, own: bool) -> Flags:
    return np.vstack([np.full_like(comparisons[0], own), comparisons])


def _stops(looks: int, last_look: Ints, selected: Flags, conclusion: Ints) -> Figures:
    """Where and how trials with looks end."""
    ends, endings = np.arange(looks)[:, None] == last_look, _endings(selected, conclusion)
    won, harmed = np.isin(conclusion, [EFFICACY, SUPERIORITY]), conclusion == HARM
    kinds = {"efficacy": won, "harm": harmed, "futility": ~won & ~harmed}
    return {
        **{name: ends * own * 1.0 for name, own in kinds.items()},
        **dict.fromkeys(("rejected", "adjusted"), endings["selected"][1:]),
        **endings,
        "ends": ends[:, None] * endings["conclusion"],
    }


def _endings(selected: Flags, conclusion: Ints) -> Figures:
    """`selected` is [arm, trial]."""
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
