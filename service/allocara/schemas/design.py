"""A design, as users write it. Each method and target defines its own fields, beside its coin."""

from typing import TYPE_CHECKING

from allocara.design.methods.cadbcd import Cadbcd
from allocara.design.methods.complete import Complete
from allocara.design.methods.dbcd import Dbcd
from allocara.design.methods.efron import Efron
from allocara.design.methods.erade import Erade
from allocara.design.methods.minimization import Minimization
from allocara.design.methods.permuted_block import PermutedBlock
from allocara.design.methods.staged import Staged
from allocara.models import one_of

if TYPE_CHECKING:
    from allocara.design.methods.base import Method as Design
else:
    Design = one_of(
        [Dbcd, Cadbcd, Erade, Complete, PermutedBlock, Efron, Minimization, Staged],
        "method",
        "dbcd",
    )

__all__ = ["DEFAULT", "Design"]

DEFAULT = Dbcd()
