"""The targets, one to a module. A new module here is in the API, the simulator and the console."""

import importlib
import pkgutil
from collections.abc import Callable
from typing import TYPE_CHECKING

from allocara.design.jitable import Floats, Records, jitable
from allocara.design.targets.base import Target
from allocara.models import one_of

Weight = Callable[[int, Floats, Records, int, int], float]


def _defined_in(name: str) -> list[type[Target]]:
    module = importlib.import_module(f"{__name__}.{name}")
    own = (v for v in vars(module).values() if getattr(v, "__module__", "") == module.__name__)
    return [v for v in own if "rule" in getattr(v, "model_fields", ())]


_ALL = [kind for module in pkgutil.iter_modules(__path__) for kind in _defined_in(module.name)]
TARGETS = [kind for kind in _ALL if not kind.uses_posterior]  # those with a `weight`

if TYPE_CHECKING:
    AnyTarget = Target
else:
    AnyTarget = one_of(_ALL, "rule", "optimal")


def _switch(place: int) -> Weight:
    """Compiled code cannot look a function up in a list, so this builds the chain of ifs."""
    own = TARGETS[place].weight

    def last(
        kind: int, parameters: Floats, estimates: Records, arm: int, comparisons: int
    ) -> float:
        return own(parameters, estimates, arm, comparisons)

    if place == len(TARGETS) - 1:
        return jitable(last)
    rest = _switch(place + 1)

    def link(
        kind: int, parameters: Floats, estimates: Records, arm: int, comparisons: int
    ) -> float:
        if kind == place:
            return own(parameters, estimates, arm, comparisons)
        return rest(kind, parameters, estimates, arm, comparisons)

    link.__qualname__ += str(place)  # compiled functions are told apart by name
    return jitable(link)


weight = _switch(0)
