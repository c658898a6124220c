import pytest

import allocara
from benchmarks.scenarios import ARREST, BLOCKS, rates
from tests.protocol.reports import renamed, small_plan


@pytest.mark.long
def test_stages_and_decisions_add_their_panels_only_where_they_apply(compiled):
    request = small_plan(BLOCKS, renamed(rates(0.12, 0.37, count=1), "_a", "$b^"), 150)
    assert len(allocara.simulate(request).plot().axes) == 3
    figure = allocara.simulate(request | {"designs": {"plain": BLOCKS, "mine": ARREST}}).plot()
    legends = {
        axes.get_title("left"): [text.get_text() for text in axes.get_legend().get_texts()]
        for axes in figure.axes[3:]
    }
    assert legends == {
        "mine: mean shares by stage": ["_a", "$b^"],
        "mine: trials ended so far": ["superiority", "not shown"],
    }
    assert figure._repr_png_().startswith(b"\x89PNG")
