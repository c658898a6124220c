"""The pictures that `--plot` draws."""

import math
from collections.abc import Sized
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from allocara.cli.reports import target_rows
from allocara.schemas.planning import Bound, MonteCarlo, Simulation

_BLUE, _DARK = "#9cc0d8", "#14303f"
_MARKERS = "osD^vP*X"
# Users' names are text, even with a dollar sign in them.
_STYLE: Any = {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}

Curves = dict[str, list[tuple[int, float]]]


def _bars(axes: Axes, title: str, figures: dict[str, MonteCarlo]) -> None:
    values = [math.nan if f.value is None else f.value for f in figures.values()]
    errors = [1.96 * (f.mc_error or 0) for f in figures.values()]
    axes.barh(list(figures), values, xerr=errors, color=_BLUE, ecolor=_DARK, height=0.6)
    axes.set_title(title, loc="left")
    axes.invert_yaxis()


def _bounds(axes: Axes, bounds: list[float | None]) -> None:
    known = [math.nan if bound is None else bound for bound in bounds]
    axes.scatter(known, range(len(known)), marker="D", color=_DARK, label="bound", zorder=3)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), frameon=False)


def _figure(panels: int, height: float, curves: Curves) -> tuple[Figure, list[Axes]]:
    """With one more panel for the power curves, if there are any."""
    curves = {name: sorted(points) for name, points in curves.items() if points}
    figure = Figure((15 if curves else 11, max(height, 4 * bool(curves))), layout="constrained")
    axes = list(figure.subplots(1, panels + bool(curves)))
    for place, (name, points) in enumerate(curves.items()):
        marker = _MARKERS[place % len(_MARKERS)]
        axes[-1].plot(*zip(*points, strict=True), marker=marker, label=name)
    if curves:
        axes[-1].set(xlabel="Participants", ylim=(0, 1))
        axes[-1].set_title("Power", loc="left")
        axes[-1].legend(frameon=False)
    return figure, axes[:panels]


def _label(design: str, arm: str, comparisons: Sized) -> str:
    return design if len(comparisons) == 1 else f"{design}: {arm}"


def plot_simulation(result: Simulation, path: Path) -> None:
    designs = [
        (_label(name, c.arm, d.comparisons), d, c)
        for name, d in result.designs.items()
        for c in d.comparisons
    ]
    curves = {
        name: [(p.n, p.powers[c.arm].value or 0) for p in d.power_curve] for name, d, c in designs
    }
    with rc_context(_STYLE):
        figure, (variance, power, outcome) = _figure(3, 2 + 0.5 * len(designs), curves)
        _bars(variance, "Variance", {name: c.variance for name, _, c in designs})
        _bounds(variance, [d.bound for _, d, _ in designs])
        _bars(power, "Rejection rate", {name: c.rejection_rate for name, _, c in designs})
        _bars(outcome, "Mean outcome", {name: d.mean_outcome for name, d, _ in designs})
        figure.suptitle(f"{result.replicates} trials of {result.n}, with 95% Monte Carlo intervals")
        figure.savefig(path, dpi=150)


def plot_bounds(results: dict[str, Bound], path: Path) -> None:
    curves = {
        _label(name, c.arm, r.comparisons): [(p.n, p.powers[c.arm]) for p in r.power_curve]
        for name, r in results.items()
        for c in r.comparisons
    }
    with rc_context(_STYLE):
        rows = max(len(results), *(len(target_rows(r)) for r in results.values()))
        figure, (variance, targets) = _figure(2, min(2.5 + 0.4 * rows, 40), curves)
        exact = {n: MonteCarlo(value=r.design_variance, mc_error=0) for n, r in results.items()}
        _bars(variance, "Variance", exact)
        _bounds(variance, [r.bound for r in results.values()])
        for place, (name, result) in enumerate(results.items()):
            labels, shares = zip(*target_rows(result).items(), strict=True)
            targets.scatter(shares, labels, marker=_MARKERS[place % len(_MARKERS)], label=name)
        targets.set_title("Target share", loc="left")
        targets.set_xlim(0, 1)
        targets.invert_yaxis()
        targets.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=3, frameon=False)
        figure.savefig(path, dpi=150)
