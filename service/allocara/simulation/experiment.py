"""One design in one scenario, ready to be simulated a chunk at a time."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from allocara.design.interim import Interim
from allocara.design.jitable import Flags, Floats, Ints
from allocara.inference import multiplicity
from allocara.inference.cells import Cells
from allocara.inference.estimator import Fit, compare, quietly, unstratified
from allocara.inference.stopping_rule import (
    CONCLUSIONS,
    EFFICACY,
    HARM,
    NOT_SHOWN,
    SUPERIORITY,
)
from allocara.simulation.chunks import Chunk
from allocara.simulation.deciding import Decider
from allocara.simulation.loops import Batch
from allocara.simulation.monitoring import Committee, look_sizes
from allocara.simulation.summary import Sheet
from allocara.simulation.under_way import Run, Setup

# What is recorded of simulated trials, by name. The last axis is the trial, and NaN is none.
Figures = dict[str, Floats]


class Experiment(Setup):
    """Its figures, trial by trial."""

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
