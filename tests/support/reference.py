"""The paper's formulas, written plainly and apart from the product, for tests to compare with."""

import math
from statistics import NormalDist, fmean, stdev, variance


def g(share, target, gamma):
    one = target * (target / share) ** gamma
    return one / (one + (1 - target) * ((1 - target) / (1 - share)) ** gamma)


def moments(values, binary):
    if binary:
        p = (sum(values) + 0.5) / (len(values) + 1)
        return p, math.sqrt(p * (1 - p))
    return fmean(values), stdev(values)


def target(design, binary, people):
    """`people` are the stratum's participants, as (arm, value or None)."""
    values = [[v for a, v in people if a == arm and v is not None] for arm in (0, 1)]
    if min(map(len, values)) < design.get("burn_in", 10):
        return 0.5
    (m0, s0), (m1, s1) = moments(values[0], binary), moments(values[1], binary)
    goal = design.get("target", {})
    rule, higher = goal.get("rule", "optimal"), goal.get("better") == "higher"
    q0, q1 = (1 - m0, 1 - m1) if higher else (m0, m1)
    if rule == "fixed":
        rho = goal["share"]
    elif rule == "urn":
        rho = q0 / (q0 + q1)
    elif rule == "rsihr":
        rho = s1 * q0**0.5 / (s1 * q0**0.5 + s0 * q1**0.5) if min(q0, q1) > 0 else 0.5
    elif rule == "bandyopadhyay_biswas":
        rho = NormalDist().cdf((m1 - m0 if higher else m0 - m1) / goal["scale"])
    else:
        rho = s1 / (s1 + s0) if s1 + s0 else 0.5
    for constraint in goal.get("constraints", []):
        mean = rho * m1 + (1 - rho) * m0
        limit = constraint.get("at_most", constraint.get("at_least"))
        if m1 != m0 and (mean > limit if "at_most" in constraint else mean < limit):
            edge = (limit - m0) / (m1 - m0)
            if 0 <= edge <= 1 or goal.get("if_infeasible") != "neyman":
                rho = edge
    low, high = design.get("target_limits", (0.1, 0.9))
    return min(max(rho, low), high)


def probability(design, binary, strata, own):
    """`strata` maps each stratum to its participants so far."""
    people = strata.get(own, [])
    n1 = sum(arm for arm, _ in people)
    n0, method = len(people) - n1, design.get("method", "dbcd")
    if method == "complete":
        ratio = design.get("ratio", (1, 1))
        return ratio[1] / sum(ratio)
    if method == "efron":
        return 0.5 if n0 == n1 else 0.75 if n1 < n0 else 0.25
    r0, r1 = (max(0, design.get("burn_in", 10) - n) for n in (n0, n1))
    if r0 + r1:
        return r1 / (r0 + r1)
    rho, share, gamma = target(design, binary, people), n1 / len(people), design.get("gamma", 2)
    if method == "erade":
        return rho if math.isclose(share, rho) else rho / 2 if share > rho else 1 - (1 - rho) / 2
    if method == "cadbcd":
        everyone = sum(map(len, strata.values()))
        treated = sum(arm for group in strata.values() for arm, _ in group)
        due = sum(len(group) * target(design, binary, group) for group in strata.values())
        one = rho * (due / treated) ** gamma
        return one / (one + (1 - rho) * ((everyone - due) / (everyone - treated)) ** gamma)
    return g(share, rho, gamma)


def estimate(strata):
    """The estimate, and the two parts of its variance."""
    total, parts = sum(map(len, strata.values())), []
    for people in strata.values():
        y0, y1 = ([v for a, v in people if a == arm and v is not None] for arm in (0, 1))
        spread = variance(y1) / len(y1) + variance(y0) / len(y0)
        parts.append((len(people) / total, fmean(y1) - fmean(y0), spread))
    tau = sum(w * effect for w, effect, _ in parts)
    within = sum(w * w * spread for w, _, spread in parts)
    return tau, within, sum(w * (effect - tau) ** 2 for w, effect, _ in parts) / total
