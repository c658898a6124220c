"""Zhang and Hu's covariate-adjusted coin: the DBCD, steered by the whole trial's shares."""

from typing import Literal

from allocara.design.jitable import Flags, Floats, Records, jitable_apart
from allocara.design.methods.dbcd import HuZhang, pull
from allocara.design.rule import CADBCD, size
from allocara.design.strata import each, of, summed


class Cadbcd(HuZhang, title="CADBCD"):
    place = CADBCD
    method: Literal["cadbcd"]


@jitable_apart
def weigh(
    parameters: Floats,
    cells: Records,
    estimates: Records,
    open_arms: Flags,
    x: int,
    weights: Floats,
) -> None:
    """`cells` and `estimates` are of every stratum."""
    for arm in range(len(weights)):
        due, has = 0.0, 0.0
        for other in each(len(cells)):
            due += summed(size(of(cells, other), open_arms) * estimates[other, arm]["target"])
            has += summed(cells[other, arm]["randomized"])
        weights[arm] = due / max(has, 1.0)
    pull(parameters[0], estimates[x], weights)
