"""The values of an outcome's `type`: the folders of `allocara.outcomes`, which is not imported."""

import pkgutil
from pathlib import Path
from typing import TYPE_CHECKING, Literal

_FOLDERS = pkgutil.iter_modules([str(Path(__file__).parents[1] / "outcomes")])
OUTCOME_TYPES = tuple(
    sorted((found.name for found in _FOLDERS if found.ispkg), key=lambda name: name != "continuous")
)

if TYPE_CHECKING:
    OutcomeType = str
else:
    OutcomeType = Literal[OUTCOME_TYPES]
