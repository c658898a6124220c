"""A Numba pipeline for functions that will be inlined: it leaves their loops as they are.

Numba optimizes each function alone before it is inlined. LLVM would then unroll and vectorize a
loop over the arms for a great many of them, and could not undo that on learning that there are two.
"""

from typing import Any

from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering


class _Lower(Lower):
    def setup_function(self, fndesc: Any) -> None:
        Lower.setup_function(self, fndesc)
        self.function.attributes.add("optsize")  # no unrolling
        self.function.attributes.add("noimplicitfloat")  # no vectors


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(NativeLowering):
    _name = "lowering_for_inlining"
    lowering_class = _Lower


class ForInlining(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        manager = DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [
            (_Lowering if step is NativeLowering else step, name) for step, name in manager.passes
        ]
        manager.finalize()
        return [manager]
