"""Numba's compiler, without the work that the kernels do not need."""

import functools
import gc
from collections.abc import Callable
from typing import Any

import numba
from numba.core import codegen, compiler, registry
from numba.extending import lower_builtin, type_callable

_UNUSED_PASSES = {
    "with_lifting", "inline_closure_likes", "inline_inlinables",
    "make_function_op_code_to_jit_function", "find_literally", "literal_unroll", "LiteralPropagation",
    "inline_overloads", "ir_legalization", "nopython_rewrites", "Rewrite dynamic raises", "dump_parfor_diagnostics",
}
import os
class _KernelLibrary(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def add_ir_module(self, module):
        if module.name == "wrapper" and os.environ.get("W"):
            for function in module.functions:
                if not function.is_declaration:
                    function.attributes.add("noinline"); function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_final_module(self):
        pm, pb = self._codegen._module_pass_manager()
        pm.run(self._final_module, pb)


class _StepLibrary(_KernelLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class Pipeline(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        if self.state.library is None:
            self.state.library = _KernelLibrary(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
            self.state.library.enable_object_caching()
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [entry for entry in manager.passes if entry[0].name() not in _UNUSED_PASSES]
        manager.finalize()
        return [manager]

    def compile_extra(self, function: Any) -> Any:
        collects = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if collects:
                gc.enable()


def link_into_callers(function: Callable[..., Any], options: dict[str, Any]) -> None:
    target = registry.cpu_target

    @functools.cache
    def compiled(*kinds: Any) -> Any:
        flags = target.options.parse_as_flags(compiler.Flags(), {"nopython": True, **options})
        flags.no_compile = flags.no_cpython_wrapper = True
        library = _StepLibrary(target.target_context.codegen(), function.__qualname__)
        contexts = target.typing_context, target.target_context
        return compiler.compile_extra(*contexts, function, kinds, None, flags, {}, library, Pipeline)

    @functools.wraps(function)
    def result_type(*kinds: Any) -> Any:
        return compiled(*kinds).signature.return_type

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = compiled(*signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, result.signature, arguments)

    type_callable(function)(lambda context: result_type)
    lower_builtin(function, numba.types.VarArg(numba.types.Any))(emit)
