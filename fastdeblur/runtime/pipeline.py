"""Numba's compiler, without the work that the kernels do not need.

By default Numba optimises a function three times and generates its code, and does so again inside each caller. Here a
kernel is optimised once, together with the routines that it calls. This uses Numba's internals, which is why
pyproject.toml bounds its version.
"""

import copy
import functools
import gc
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding
from numba.core import codegen, compiler, registry
from numba.extending import lower_builtin, type_callable

# Kernels have no closures, `with` blocks, `raise` statements or array expressions. "ir_legalization" inserts the
# deletions of variables, which only reference counts need.
_UNUSED_PASSES = {
    "with_lifting",
    "inline_closure_likes",
    "Rewrite dynamic raises",
    "make_function_op_code_to_jit_function",
    "inline_inlinables",
    "find_literally",
    "literal_unroll",
    "LiteralPropagation",
    "inline_overloads",
    "nopython_rewrites",
    "ir_legalization",
}


class _KernelLibrary(codegen.JITCodeLibrary):
    """The LLVM code of a kernel, which is optimised only when its callees have been linked in."""

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration and "wrapper" not in module.name:
                # Otherwise LLVM spills vectors to unaligned places, and speed varies by a third between processes.
                function.attributes.alignstack = 32
                function.attributes.add("noredzone")  # llvmlite writes the alignment only beside another attribute
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        tuning = binding.create_pipeline_tuning_options(3)
        tuning.loop_vectorization, tuning.slp_vectorization, tuning.loop_unrolling = True, False, True
        builder = binding.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


class _StepLibrary(_KernelLibrary):
    """The LLVM code of a routine that is only linked into kernels. It is neither optimised nor made executable."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@functools.cache
def _type_of_function(function: Any) -> Any:
    """Numba finds this only after it has formatted and caught an error."""
    return registry.cpu_target.typing_context.resolve_value_type(function)


def _with_memory(typing: Any) -> Any:
    """A copy of a typing context that resolves each call once. Type inference asks again in each of its rounds."""
    remembered = functools.cache(lambda function, kinds: typing.resolve_function_type(function, kinds, {}))

    def resolve(function: Any, kinds: Any, named: Any) -> Any:
        if named or isinstance(function, str):  # a string names an operation on constants, which may not be hashable
            return typing.resolve_function_type(function, kinds, named)
        return remembered(function, tuple(kinds))

    copied = copy.copy(typing)
    copied.resolve_function_type = resolve
    copied.resolve_value_type = lambda value: (_type_of_function if callable(value) else typing.resolve_value_type)(
        value
    )
    return copied


class Pipeline(compiler.CompilerBase):
    """Numba's passes without the unused ones, into a library that is optimised once."""

    def define_pipelines(self) -> list[Any]:
        if self.state.library is None:
            self.state.library = _KernelLibrary(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
            self.state.library.enable_object_caching()
        self.state.typingctx = _with_memory(self.state.typingctx)
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [entry for entry in manager.passes if entry[0].name() not in _UNUSED_PASSES]
        manager.finalize()
        return [manager]

    def compile_extra(self, function: Any) -> Any:
        was_enabled = gc.isenabled()
        gc.disable()  # compiling makes many objects that stay alive, and each collection would visit them again
        try:
            return super().compile_extra(function)
        finally:
            if was_enabled:
                gc.enable()


def callee(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """``function`` in a form that kernels can call with positional arguments. It is lowered once for each signature."""
    options = {**options, "no_cpython_wrapper": True}
    target = registry.cpu_target

    @functools.cache
    def lowered(*kinds: Any) -> Any:
        flags = target.options.parse_as_flags(compiler.Flags(), {**options, "nopython": True})
        flags.no_compile = True
        library = _StepLibrary(target.target_context.codegen(), function.__qualname__)
        contexts = target.typing_context, target.target_context
        return compiler.compile_extra(*contexts, function, kinds, None, flags, {}, library, Pipeline)

    @functools.wraps(function)  # Numba reads the parameters from this function's signature
    def result_type(*kinds: Any) -> Any:
        return lowered(*kinds).signature.return_type

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = lowered(*signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, result.signature, arguments)

    type_callable(function)(lambda context: result_type)
    lower_builtin(function, numba.types.VarArg(numba.types.Any))(emit)
    return function
