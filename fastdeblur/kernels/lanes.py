"""``Lanes``: sixteen floats that a kernel handles as one value, in SIMD registers.

LLVM does not vectorise interleaved complex numbers, reversed reads or histograms by itself. With this type a
kernel states the vector operations and LLVM maps them to the processor's width. ``+ - * /`` work lane by lane and
broadcast scalars. Where lanes hold complex numbers, they are eight (real, imaginary) pairs.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.typing import templates
from numba.extending import intrinsic, lower_builtin, models, register_model

WIDTH = 16
PAIRS = WIDTH // 2
FUSED = ("contract",)


class Lanes(types.Type):
    """The Numba type of ``WIDTH`` values of one float type."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"fastdeblur.Lanes({dtype})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), WIDTH))


def pick(builder: Any, first: Any, second: Any, order: Sequence[int]) -> Any:
    """Emit the vector of the elements ``order`` of ``first`` followed by ``second``."""
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), [int(index) for index in order])
    return builder.shuffle_vector(first, second, mask)


def _coerce(context: Any, builder: Any, value: Any, given: Any, wanted: Lanes) -> Any:
    vector = context.get_value_type(wanted)
    if not isinstance(given, Lanes):
        scalar = context.cast(builder, value, given, wanted.dtype)
        seed = builder.insert_element(ir.Constant(vector, None), scalar, ir.IntType(32)(0))
        return pick(builder, seed, seed, [0] * WIDTH)
    if given == wanted:
        return value
    return (builder.fpext if wanted.dtype == types.float64 else builder.fptrunc)(value, vector)


def address(context: Any, builder: Any, kind: Any, array: Any, indices: list[Any], count: int) -> Any:
    """Emit a pointer to ``count`` elements along the last axis, checked when Numba's bounds checks are on."""
    field = context.data_model_manager[kind].get_field_position
    shape = [builder.extract_value(array, [field("shape"), axis]) for axis in range(kind.ndim)]
    if config.BOUNDSCHECK:
        last = builder.add(indices[-1], indices[-1].type(count - 1))
        for index, length in zip([*indices, last], [*shape, shape[-1]], strict=True):
            cgutils.do_boundscheck(context, builder, index, length)
    data = builder.extract_value(array, field("data"))
    first = cgutils.get_item_pointer2(context, builder, data, shape, None, kind.layout, indices)
    return builder.bitcast(first, ir.VectorType(context.get_value_type(kind.dtype), count).as_pointer())


def _address_of_lanes(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, index = signature.args[:2]
    if isinstance(index, types.BaseTuple):
        parts = list(zip(cgutils.unpack_tuple(builder, arguments[1]), index, strict=True))
    else:
        parts = [(arguments[1], index)]
    indices = [context.cast(builder, value, given, types.intp) for value, given in parts]
    return address(context, builder, kind, arguments[0], indices, WIDTH)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The ``WIDTH`` elements of a C-ordered array that start at ``index``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address_of_lanes(context, builder, signature, arguments), align=4)

    return (Lanes(array.dtype)(array, index), emit) if array.layout == "C" else None


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write lanes, or one scalar ``WIDTH`` times, converted to the array's type."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        converted = _coerce(context, builder, arguments[2], value, Lanes(array.dtype))
        builder.store(converted, _address_of_lanes(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return (types.none(array, index, value), emit) if array.layout == "C" else None


@intrinsic
def fill(_: Any, array: Any, value: Any) -> Any:
    """``value`` as lanes of the same precision as ``array``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _coerce(context, builder, arguments[1], value, signature.return_type)

    return Lanes(array.dtype)(array, value), emit


def _common_type(left: Any, right: Any) -> Lanes | None:
    lanes = [side for side in (left, right) if isinstance(side, Lanes)]
    return max(lanes, key=lambda side: side.dtype.bitwidth, default=None)


def _binary(compute: Callable[[Any, Any, Any], Any]) -> Callable[..., Any]:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sides = zip(arguments, signature.args, strict=True)
        left, right = (_coerce(context, builder, *side, signature.return_type) for side in sides)
        return compute(builder, left, right)

    return emit


class _Arithmetic(templates.AbstractTemplate):
    metadata: ClassVar = {"target": "cpu"}  # tried before NumPy's rules, which are slow to refuse lanes

    def generic(self, operands: Any, _: Any) -> Any:
        common = len(operands) == 2 and _common_type(*operands)
        return common(*operands) if common else None


def _define_operator(functions: Sequence[Any], instruction: str) -> None:
    emit = _binary(lambda builder, left, right: getattr(builder, instruction)(left, right, flags=FUSED))
    for function in functions:
        templates.infer_global(function)(_Arithmetic)
        for sides in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
            lower_builtin(function, *sides)(emit)


_define_operator((operator.add, operator.iadd), "fadd")
_define_operator((operator.sub, operator.isub), "fsub")
_define_operator((operator.mul, operator.imul), "fmul")
_define_operator((operator.truediv,), "fdiv")


def _function_of_two(compute: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def function(_: Any, left: Any, right: Any) -> Any:
        common = _common_type(left, right)
        return common and (common(left, right), _binary(compute))

    return function


def _extremum(comparison: str) -> Any:
    """Make a function that selects between two lanes, or two scalars."""

    def select(builder: Any, left: Any, right: Any) -> Any:
        compare = builder.icmp_signed if isinstance(left.type, ir.IntType) else builder.fcmp_ordered
        return builder.select(compare(comparison, left, right), left, right)

    @intrinsic
    def function(typing: Any, left: Any, right: Any) -> Any:
        if common := _common_type(left, right):
            return common(left, right), _binary(select)
        scalar = typing.unify_types(left, right)
        return scalar(scalar, scalar), lambda context, builder, signature, arguments: select(builder, *arguments)

    return function


def _function_of_one(compute: Callable[[Any, Any], Any]) -> Any:
    @intrinsic
    def function(_: Any, value: Any) -> Any:
        return value(value), lambda context, builder, signature, arguments: compute(builder, arguments[0])

    return function


def shuffle(order: Sequence[int] | np.ndarray) -> Any:
    """Make a function of two lanes that returns the elements ``order`` of the two laid end to end."""
    return _function_of_two(lambda builder, left, right: pick(builder, left, right, list(order)))


_LANE = np.arange(WIDTH)


def _swap(builder: Any, value: Any) -> Any:
    return pick(builder, value, value, list(_LANE ^ 1))


def _conjugate(builder: Any, value: Any) -> Any:
    return builder.fmul(value, ir.Constant(value.type, [1.0, -1.0] * PAIRS), flags=FUSED)


def _times_i(builder: Any, value: Any) -> Any:
    return _swap(builder, _conjugate(builder, value))


def _complex_product(builder: Any, left: Any, right: Any) -> Any:
    real, imaginary = (pick(builder, left, left, list(order)) for order in (_LANE & ~1, _LANE | 1))
    turned = builder.fmul(imaginary, _times_i(builder, right), flags=FUSED)
    return builder.fadd(builder.fmul(real, right, flags=FUSED), turned, flags=FUSED)


def _absolute(builder: Any, value: Any) -> Any:
    negated = builder.fneg(value)
    return builder.select(builder.fcmp_ordered(">", value, negated), value, negated)


def _inverse_power_of_two(builder: Any, value: Any) -> Any:
    bits, fraction = (64, 52) if isinstance(value.type.element, ir.DoubleType) else (32, 23)
    integers = ir.VectorType(ir.IntType(bits), WIDTH)
    top = (1 << bits - 1 - fraction) - 1
    exponent = builder.and_(builder.bitcast(value, integers), ir.Constant(integers, [top << fraction] * WIDTH))
    return builder.bitcast(builder.sub(ir.Constant(integers, [top - 1 << fraction] * WIDTH), exponent), value.type)


def _keep_above(builder: Any, value: Any, floor: Any) -> Any:
    above = builder.fcmp_ordered(">", _absolute(builder, value), floor)
    return builder.select(above, value, ir.Constant(value.type, None))


# These three also take scalars: floats, and for the first two, signed integers. For ``max``, ``min`` and ``**``, Numba
# would compile a function of its own for each type.
#: The larger of two; the second where either is NaN.
maximum = _extremum(">")
minimum = _extremum("<")
square = _function_of_one(lambda builder, value: builder.fmul(value, value))
absolute = _function_of_one(_absolute)
#: The power of two that brings a normal, positive number into [1, 2), found without a division.
inverse_power_of_two = _function_of_one(_inverse_power_of_two)
#: The first argument where its size exceeds the second, and zero elsewhere.
keep_above = _function_of_two(_keep_above)
#: Real and imaginary parts exchanged.
swap = _function_of_one(_swap)
conjugate = _function_of_one(_conjugate)
times_i = _function_of_one(_times_i)
complex_product = _function_of_two(_complex_product)
#: The eight complex numbers in reverse order.
reverse_pairs = _function_of_one(lambda builder, value: pick(builder, value, value, list(_LANE ^ (WIDTH - 2))))
