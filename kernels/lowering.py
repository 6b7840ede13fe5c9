"""Less code for LLVM to optimise, where kernels hand around named tuples of many arrays.

Numba takes such a tuple apart into hundreds of arguments at every call, and copies it through memory at every use.
LLVM then spends most of its time in undoing that. Here it stays one value. Like `linking`, which tries it out first,
this builds on Numba's internals.
"""

from collections import Counter
from functools import cache
from types import SimpleNamespace
from typing import Any

from numba import types

_NEEDLESS = ("nopython_rewrites", "inline_closure_likes")  # for array expressions and closures


def shorten(pipeline: Any, context: Any) -> None:
    """Change one function's passes, and its own copy of the target context."""
    passes = [(step, text) for step, text in pipeline.passes if step.name() not in _NEEDLESS]
    pipeline.passes[:] = [(_lowering() if step.name() == "native_lowering" else step, text) for step, text in passes]
    _pass_tuples_whole(context)


def _pass_tuples_whole(context: Any) -> None:
    from numba.core.datamodel import ArgPacker

    models = context.data_model_manager

    def lookup(kind: Any) -> Any:
        if not isinstance(kind, types.BaseNamedTuple):
            return models.lookup(kind)
        whole = {"as_argument": lambda _, value: value, "from_argument": lambda _, value: value}
        return SimpleNamespace(get_argument_type=models.lookup(kind).get_value_type, **whole)

    context.get_arg_packer = lambda kinds: ArgPacker(SimpleNamespace(lookup=lookup), kinds)
    vars(context).pop("call_conv", None)  # in case the copy has kept that of the original


@cache
def _lowering() -> Any:
    from numba.core import ir
    from numba.core.compiler_machinery import register_pass
    from numba.core.lowering import Lower
    from numba.core.typed_passes import NativeLowering

    class LowerConstants(Lower):
        """A variable that is set once, in the first block, needs no memory. Kernels count no references."""

        def init(self) -> None:
            super().init()
            names = {
                label: [step.target.name for step in block.find_insts(ir.Assign)]
                for label, block in self.blocks.items()
            }
            times = Counter(name for assigned in names.values() for name in assigned)
            self.constants: dict[str, Any] = {name: None for name in names[min(names)] if times[name] == 1}

        def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
            if name in self.constants:
                self.constants[name] = value
            else:
                super().storevar(value, name, argidx)

        def loadvar(self, name: str) -> Any:
            return self.constants[name] if name in self.constants else super().loadvar(name)

        def delvar(self, name: str) -> None:
            pass

        def _alloca_var(self, name: str, kind: Any) -> None:
            if name not in self.constants:
                super()._alloca_var(name, kind)

    class Lowering(NativeLowering):
        _name = "pflow_lowering"
        lowering_class = LowerConstants

    return register_pass(mutates_CFG=True, analysis_only=False)(Lowering)
