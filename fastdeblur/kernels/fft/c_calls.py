"""Calls from a kernel to a C function of one pointer. Both come as integers, so the kernel can be cached."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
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
def array_at(_: Any, address: Any, shape: Any, dtype: Any) -> Any:
    """The C-ordered array at an integer address. ``numba.carray`` would compile a function for each use."""
    kind = types.Array(dtype.dtype, len(shape), "C")

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        element = context.get_data_type(kind.dtype)
        lengths = cgutils.unpack_tuple(builder, arguments[1])
        strides = [context.get_constant(types.intp, context.get_abi_sizeof(element))]
        for length in lengths[:0:-1]:
            strides.insert(0, builder.mul(strides[0], length))
        array = context.make_array(kind)(context, builder)
        data = builder.inttoptr(arguments[0], element.as_pointer())
        context.populate_array(array, data=data, shape=lengths, strides=strides, itemsize=strides[-1], meminfo=None)
        return array._getvalue()

    return kind(types.intp, types.UniTuple(types.intp, len(shape)), dtype), emit
