"""Each kernel as one closed piece of machine code.

Numba optimises and assembles every function by itself, and then again in each caller, where the copies share a name and
whichever is loaded first serves all. Here a part stays unoptimised until a kernel takes a private copy of it. That
saves much of the compile time, and makes the last bit of a result independent of what else a process has loaded.
"""

from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _KernelLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal
        super()._optimize_final_module()


class _PartLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._shared_module = self._get_module_for_linking()
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = Linkage.available_externally  # for which LLVM makes no machine code
        super()._finalize_final_module()


def _compiler(library: type) -> type:
    class Linking(Compiler):
        def define_pipelines(self) -> Any:
            self.state.library = library(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
            self.state.library.enable_object_caching()
            return super().define_pipelines()

    return Linking


KernelCompiler, PartCompiler = _compiler(_KernelLibrary), _compiler(_PartLibrary)
