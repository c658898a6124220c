"""The allocation rule for any number of arms, written plainly and apart from the product.

It computes everything afresh from the participants. `reference.py` has the paper's two-arm forms.
"""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np


class Person(NamedTuple):
    """A participant who is not voided, as things stood at the time of a draw."""

    levels: tuple  # one for each factor
    arm: int
    value: float | None = None
    covariates: tuple = ()  # those that are adjusted for; None where missing
    slot: int | None = None  # minimization's, if it has a ratio


def normalized(weights):
    return [weight / sum(weights) for weight in weights]


def cells_of(people, arm):
    """Each stratum's responders. Every factor stratifies."""
    found = {}
    for person in people:
        if person.arm == arm and person.value is not None:
            found.setdefault(person.levels, []).append(person)
    return found


def deviations(cell):
    rows = [
        [*(z or 0 for z in p.covariates), *(z is None for z in p.covariates), p.value] for p in cell
    ]
    return np.array(rows, dtype=float) - np.mean(rows, axis=0, dtype=float)


def kurtosis(cells):
    """As it bears on the pooled variance. Endless if one response holds most of the spread."""
    squares, quartics = (sum((deviations(c)[:, -1] ** k).sum() for c in cells) for k in (2, 4))
    if squares < 1e-20 or quartics > 0.45 * squares**2:
        return 1e12
    sizes = [len(cell) for cell in cells]
    tails = sum((m - 1) * (m * m - 3 * m + 3) / m**2 for m in sizes)
    body = sum((m - 1) * (6 * m - 9) / m**2 for m in sizes)
    freedom = sum(m - 1 for m in sizes)
    excess = (quartics / (squares / freedom) ** 2 - body) / tails - 3
    return 3 + excess * sum((m - 1) ** 2 / m for m in sizes) / freedom


def shrunk(d, kurtoses, freedoms, comparisons):
    v = (2 + comparisons * (max(3, *kurtoses) - 3)) * sum(1 / freedom for freedom in freedoms) / 4
    return d * max(0, 1 - 9 * v / d**2) if d else 0


class Arm:
    """One arm over the whole trial: its slopes within strata, and what they leave."""

    def __init__(self, people, arm):
        self.cells = cells_of(people, arm)
        whole = sum(len(cell) - 1 for cell in self.cells.values())
        self.slopes, self.freedom, self.variance = None, whole, 0
        if whole:
            rows = np.concatenate([deviations(cell) for cell in self.cells.values()])
            slopes, _, rank, _ = np.linalg.lstsq(rows[:, :-1], rows[:, -1], rcond=1e-8)
            if rank and whole > 2 * rank:
                self.slopes, self.freedom = slopes, whole - rank
            self.variance = sum(map(self.squares, self.cells.values())) / self.freedom
        self.inflation = whole / max(self.freedom, 1)

    def squares(self, cell):
        rows = deviations(cell)
        fit = 0 if self.slopes is None else rows[:, :-1] @ self.slopes
        return ((rows[:, -1] - fit) ** 2).sum()

    def variance_in(self, levels):
        cell = self.cells.get(levels, [])
        return self.squares(cell) * self.inflation / (len(cell) - 1) if len(cell) > 1 else 0


def pooled_sds(arms, levels):
    control, sds = arms[0], [1.0]
    for arm in arms[1:]:
        d, pair = 0, (control, arm)
        if min(a.freedom for a in pair) >= 9:
            tails = [kurtosis(list(a.cells.values())) for a in arms if a.freedom >= 9]
            d = shrunk(
                math.log(arm.variance / control.variance) / 2,
                tails,
                [a.freedom for a in pair],
                len(arms) - 1,
            )
        own = [a.cells.get(levels, []) for a in pair]
        if min(map(len, own)) >= 5:
            rest = math.log(arm.variance_in(levels) / control.variance_in(levels)) / 2 - d
            d += shrunk(
                rest,
                [kurtosis([cell]) for cell in own],
                [len(cell) - 1 for cell in own],
                len(arms) - 1,
            )
        sds.append(math.exp(d))
    return sds


def within_limits(weights, low, high):
    """Shares in proportion to the weights, but for those held at a limit. By bisection."""
    if len(weights) == 2 and all(weights):
        share = min(max(normalized(weights)[1], low), high)
        return [1 - share, share]

    def shares(scale):
        return [min(max(scale * weight, low), high) if weight else 0 for weight in weights]

    least, most = 0, 1 / min(filter(None, weights))
    for _ in range(100):
        middle = (least + most) / 2
        least, most = (middle, most) if sum(shares(middle)) < 1 else (least, middle)
    return shares(most)


def targets(design, binary, is_open, people, levels):
    """For the targets without constraints. Binary outcomes take `stratum` estimates only."""
    count, goal = len(is_open), design.get("target", {})
    arms, pooled = [Arm(people, arm) for arm in range(count)], design.get("estimates") == "pooled"
    values = [[person.value for person in arm.cells.get(levels, [])] for arm in arms]
    fewest = min(len(own) for own, counts in zip(values, is_open, strict=True) if counts)
    if not pooled and fewest < design.get("burn_in", 10):
        return normalized(is_open)
    rates = [(sum(own) + 0.5) / (len(own) + 1) for own in values]
    if goal.get("rule") == "fixed":
        weights = list(goal["shares"].values())
    elif goal.get("rule") == "urn":
        weights = [1 / (1 - p if goal["better"] == "higher" else p) for p in rates]
    else:
        if pooled:
            weights = pooled_sds(arms, levels)
        elif binary:
            weights = [math.sqrt(p * (1 - p)) for p in rates]
        else:
            weights = [math.sqrt(arm.variance_in(levels)) for arm in arms]
        weights[0] *= math.sqrt(sum(is_open) - 1)
    low, high = design.get("target_limits", (round(0.2 / count, 4), 0.9))
    return within_limits([w * o for w, o in zip(weights, is_open, strict=True)], low, high)


def coin(shares, rho, gamma):
    """Hu and Zhang's."""
    return normalized([r * (r / x) ** gamma if r else 0 for x, r in zip(shares, rho, strict=True)])


def erade(shares, rho, alpha):
    lead = [
        0 if math.isclose(x, r, abs_tol=1e-9) else x - r for x, r in zip(shares, rho, strict=True)
    ]
    freed = sum((1 - alpha) * r for r, gap in zip(rho, lead, strict=True) if gap > 0)
    return [
        alpha * r if gap > 0 else r + freed / sum(g < 0 for g in lead) if gap < 0 else r
        for r, gap in zip(rho, lead, strict=True)
    ]


def minimization(design, is_open, people, levels):
    """With equal weights, and a ratio in lowest terms."""
    ratio, p = design.get("ratio", [1] * len(is_open)), design.get("p", 0.75)
    owners = [arm for arm, parts in enumerate(ratio) for _ in range(parts)]
    slots = [slot for slot, arm in enumerate(owners) if is_open[arm]]

    def imbalance(chosen):
        total = 0
        for factor, level in enumerate(levels):
            same = (q for q in people if q.levels[factor] == level)
            counts = Counter([chosen, *(q.arm if q.slot is None else q.slot for q in same)])
            total += max(counts[s] for s in slots) - min(counts[s] for s in slots)
        return total

    scores = {slot: imbalance(slot) for slot in slots}
    best = [slot for slot in slots if scores[slot] == min(scores.values())]
    chances = [0] * len(is_open)
    for first in best:
        for slot in slots:
            chances[owners[slot]] += (p if slot == first else (1 - p) / (len(slots) - 1)) / len(
                best
            )
    return chances


def probabilities(design, binary, is_open, people, levels):
    """For the next participant, under every method but `permuted_block`."""
    method, arms = design.get("method", "dbcd"), range(len(is_open))
    if method == "complete":
        return normalized([design.get("ratio", is_open)[arm] * is_open[arm] for arm in arms])
    if method == "minimization":
        return minimization(design, is_open, people, levels)
    everyone = [person for person in people if is_open[person.arm]]
    counts = [sum((p.arm, p.levels) == (arm, levels) for p in everyone) for arm in arms]
    burn_in = design.get("burn_in", 2 if design.get("estimates") == "pooled" else 10)
    places = [max(0, burn_in - counts[arm]) * is_open[arm] for arm in arms]
    if any(places):
        return normalized(places)
    rho, gamma = targets(design, binary, is_open, people, levels), design.get("gamma", 2)
    if method == "erade":
        return erade(normalized(counts), rho, design.get("alpha", 0.5))
    if method == "dbcd":
        return coin(normalized(counts), rho, gamma)
    sizes = Counter(person.levels for person in everyone)
    due = sum(n * np.array(targets(design, binary, is_open, people, s)) for s, n in sizes.items())
    has = Counter(person.arm for person in everyone)
    return normalized([rho[k] * (due[k] / has[k]) ** gamma if is_open[k] else 0 for k in arms])


class Blocks:
    """One stratum's permuted blocks of a single size. Voiding frees no place."""

    def __init__(self, block):
        self.block, self.left = block, [0] * len(block)

    def probabilities(self, is_open):
        self.left = [n * o for n, o in zip(self.left, is_open, strict=True)]
        if not any(self.left):
            self.left = [n * o for n, o in zip(self.block, is_open, strict=True)]
        return normalized(self.left)

    def take(self, arm):
        self.left[arm] -= 1
