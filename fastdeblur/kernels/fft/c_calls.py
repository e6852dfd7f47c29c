"""Calls from a kernel to a C function of one pointer. Both come as integers, so the kernel can be cached."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


def _caller(result: Any) -> Any:
    @intrinsic
    def call(_: Any, function: Any, argument: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            returned = ir.VoidType() if result == types.none else context.get_value_type(result)
            pointer = ir.IntType(8).as_pointer()
            target = builder.inttoptr(arguments[0], ir.FunctionType(returned, [pointer]).as_pointer())
            value = builder.call(target, [builder.inttoptr(arguments[1], pointer)])
            return context.get_dummy_value() if result == types.none else value

        return result(types.intp, types.intp), emit

    return call


call = _caller(types.none)
call_for_bits = _caller(types.uint64)
call_for_float = _caller(types.float64)


@intrinsic
def pointer(_: Any, address: Any) -> Any:
    """An integer as a void pointer."""
    return types.voidptr(types.intp), lambda context, builder, _, given: builder.inttoptr(
        given[0], ir.IntType(8).as_pointer()
    )
