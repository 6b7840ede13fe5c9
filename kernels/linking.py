"""Each kernel as one closed piece of machine code.

Numba optimises and assembles every function by itself, and then again in each caller, where the copies share a name and
whichever is loaded first serves all. Here a part stays unoptimised until a kernel takes a private copy of it. That
saves much of the compile time, and makes the last bit of a result independent of what else a process has loaded.

Numba also takes a named tuple of arrays apart into hundreds of arguments at every call, and copies it through memory at
every use. LLVM then spends most of its time in undoing that. Here such a tuple stays one value.

This overrides private methods of Numba. So they are looked for at import, and tried on a tiny kernel before the first
real one is compiled. If either fails, Numba links in its own way.
"""

from collections import Counter
from collections.abc import Callable
from functools import cache
from types import SimpleNamespace
from typing import Any, NamedTuple

import numba

Options = dict[str, Any]

_NEEDLESS = ("nopython_rewrites", "inline_closure_likes")  # passes for array expressions and closures


class _Trial(NamedTuple):
    whole: int
    share: float


def linking_options(differs: Callable[[Exception], None]) -> tuple[Options, Options]:
    """The options of `numba.njit` for a kernel and for a part. `differs` is told if they must be plain Numba's."""

    @cache
    def works() -> bool:
        try:
            _try_out(*(_compiler(library, lambda: True) for library in libraries))
        except Exception as error:
            differs(error)
            return False
        return True

    try:
        libraries = _libraries()
        of_kernel, of_part = ({"pipeline_class": _compiler(library, works)} for library in libraries)
    except Exception as error:
        differs(error)
        return {}, {}
    return of_kernel, of_part


def _libraries() -> tuple[type, type]:
    """What holds the code of a kernel, and of a part."""
    from llvmlite.binding import Linkage
    from numba.core.codegen import JITCodeLibrary

    for name in ("_optimize_functions", "_optimize_final_module", "_finalize_final_module", "_get_module_for_linking"):
        getattr(JITCodeLibrary, name)  # an override of a method that is gone would never be called

    class Library(JITCodeLibrary):
        def _optimize_functions(self, module: Any) -> None:
            module.data_layout = self._codegen._data_layout  # and no more: the kernel is optimised as a whole

    class KernelLibrary(Library):
        def _optimize_final_module(self) -> None:
            for function in self._final_module.functions:
                if function.linkage == Linkage.linkonce_odr:
                    function.linkage = Linkage.internal
            # One run of LLVM's pipeline is enough. Numba makes another before it, for the sake of reference counts.
            passes = self._codegen._module_pass_manager()
            if isinstance(passes, tuple):
                passes[0].run(self._final_module, passes[1])
            else:  # before Numba 0.62
                passes.run(self._final_module)

    class PartLibrary(Library):
        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalized = True
            self._shared_module = self._get_module_for_linking()
            for function in self._final_module.functions:
                if not function.is_declaration:
                    function.linkage = Linkage.available_externally  # for which LLVM makes no machine code
            super()._finalize_final_module()

    return KernelLibrary, PartLibrary


def _compiler(library: type, works: Callable[[], bool]) -> type:
    from numba.core.compiler import Compiler

    class Linking(Compiler):
        def define_pipelines(self) -> Any:
            pipelines = super().define_pipelines()
            if works():
                self.state.library = library(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
                self.state.library.enable_object_caching()
                _shorten(pipelines[0], self.state.targetctx)
            return pipelines

    return Linking


def _shorten(pipeline: Any, context: Any) -> None:
    """Change one function's passes, and its own copy of the target context."""
    passes = [(step, text) for step, text in pipeline.passes if step.name() not in _NEEDLESS]
    pipeline.passes[:] = [(_lowering() if step.name() == "native_lowering" else step, text) for step, text in passes]
    _pass_tuples_whole(context)


def _pass_tuples_whole(context: Any) -> None:
    from numba.core.datamodel import ArgPacker

    models = context.data_model_manager

    def lookup(kind: Any) -> Any:
        if not isinstance(kind, numba.types.BaseNamedTuple):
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


def _try_out(kernel_compiler: type, part_compiler: type) -> None:
    """Raise unless a kernel that calls a part compiles, runs, and keeps its copy of the part to itself."""
    double = numba.njit(pipeline_class=part_compiler, no_cpython_wrapper=True, no_cfunc_wrapper=True)(
        lambda x: 2 * x.whole
    )
    trial = numba.njit(pipeline_class=kernel_compiler, no_cfunc_wrapper=True)(lambda x: double(x) + x.share)
    signature = (numba.typeof(_Trial(3, 0.5)),)
    trial.compile(signature)
    if "linkonce_odr" in trial.inspect_llvm(signature) or trial(_Trial(3, 0.5)) != 6.5:
        raise RuntimeError("a trial kernel was not linked as one piece")
