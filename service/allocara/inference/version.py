"""What differs between versions of the analysis. A stored look replays under its own."""

from typing import NamedTuple


class AnalysisVersion(NamedTuple):
    """The defaults are today's."""

    # Any strata that lack an arm are merged, and if need be with the first of the smallest others.
    merges_any_strata: bool = False
    # Looks that are nearer than this part of their information are taken as so far apart.
    least_gap: float = 0.0
    # Conditional power counts on the places of closed arms.
    counts_closed_places: bool = True


CURRENT = AnalysisVersion()
