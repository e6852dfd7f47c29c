"""The FFT down eight complex columns at once, each in its own pair of lanes.

FFTW wants contiguous lines, so columns would have to be transposed for it, and it vectorises few lengths that are
not powers of two. Here every operation fills the lanes whatever the length. It is decimation in frequency, in place
in a scratch array, and the last pass writes each result to its natural row.

Kernels call it through a pointer, as they call FFTW, so that it is compiled once and not into each of them. Its
argument is a ``plan``: integers in the order that is named below, which ``transforms.lane_plan`` fills in.
"""

import cmath
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ...runtime.compiler import c_function, inlined
from ..lanes import FUSED, PAIRS, WIDTH, address, load, pick, store, times_i
from . import c_calls
from .c_calls import array_at
from .columns import transpose
from .twiddles import MARGIN

#: The radices whose butterflies are written out in registers. Larger primes go through a loop.
RADICES = (8, 4, 2, 3, 5, 7)
PLANE, LEFT, STRIDE, FUNCTION, LENGTH, PASSES, RADIX_TABLE, TWIDDLES, ORDER, ROOTS, WORK = range(11)
#: If there are LINES, they pass eight at a time from SOURCE through the plane to TARGET.
LINES, SOURCE, TARGET = range(11, 14)
#: The function for a first radix beyond ``RADICES``, or 0. It is compiled only for the lengths that need it.
PRIME_PASS, FIELDS = range(14, 16)
_LONGEST_IN_CACHE = 256  # a longer transform is finished one part at a time
_SWAPPED = [lane ^ 1 for lane in range(WIDTH)]


def _plus_product(builder: Any, total: Any, factor: complex, value: Any) -> Any:
    """Emit ``total + factor · value`` for a constant factor. A total of None is zero."""
    real, imaginary = (part if abs(part) > 1e-15 else 0 for part in (factor.real, factor.imag))
    for first, second, source in ((real, real, value), (-imaginary, imaginary, None)):
        if first:
            source = pick(builder, value, value, _SWAPPED) if source is None else source
            term = builder.fmul(source, ir.Constant(value.type, [first, second] * PAIRS), flags=FUSED)
            total = term if total is None else builder.fadd(total, term, flags=FUSED)
    return total


def _dft(builder: Any, values: list[Any]) -> list[Any]:
    """Emit the DFT of a few vectors, whose number is a power of two or a prime."""
    count, half = len(values), len(values) // 2
    roots = [cmath.exp(-2j * cmath.pi * k / count) for k in range(count)]
    if count == 1:
        return values
    if count % 2 == 0:
        even, odd = _dft(builder, values[::2]), _dft(builder, values[1::2])
        return [_plus_product(builder, even[k % half], roots[k], odd[k % half]) for k in range(count)]
    sums, differences = (
        [_plus_product(builder, values[j], sign, values[-j]) for j in range(1, half + 1)] for sign in (1, -1)
    )
    out = [values[0]] * count
    for k in range(half + 1):
        real, imaginary = values[0], None
        for j in range(half):
            real = _plus_product(builder, real, roots[(j + 1) * k % count].real, sums[j])
            imaginary = _plus_product(builder, imaginary, roots[(j + 1) * k % count].imag, differences[j])
        out[k], out[-k] = (_plus_product(builder, real, turn, imaginary) if k else real for turn in (1j, -1j))
    return out


def _twiddled(builder: Any, value: Any, factor: Any) -> Any:
    """Emit the product with a twiddle, which is stored as (cos, cos, -sin, sin)."""
    real, imaginary = (pick(builder, factor, factor, [first, first + 1] * PAIRS) for first in (0, 2))
    turned = builder.fmul(imaginary, pick(builder, value, value, _SWAPPED), flags=FUSED)
    return builder.fadd(builder.fmul(real, value, flags=FUSED), turned, flags=FUSED)


def _pass(radix: int) -> Any:
    """Make the pass of butterflies over rows ``span`` apart, in the rows ``start:stop``.

    It reads at ``left``, and its twiddles begin at ``used``. The last pass writes at ``to_left``.
    """

    @intrinsic
    def butterflies(_: Any, source: Any, target: Any, twiddles: Any, order: Any, places: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            start, stop, span, left, to_left, used = cgutils.unpack_tuple(builder, arguments[4])
            number = span.type

            def at(which: int, count: int, *indices: Any) -> Any:
                return address(context, builder, signature.args[which], arguments[which], list(indices), count)

            def butterfly(row: Any, turn: Any) -> None:
                rows = [builder.add(row, builder.mul(span, number(k))) for k in range(radix)]
                results = _dft(builder, [builder.load(at(0, WIDTH, each, left), align=4) for each in rows])
                with builder.if_else(builder.icmp_signed("==", span, number(1))) as (last, earlier):
                    with last:
                        for each, value in zip(rows, results, strict=True):
                            natural = builder.extract_element(builder.load(at(3, 1, each), align=4), number(0))
                            builder.store(value, at(1, WIDTH, natural, to_left), align=4)
                    with earlier:
                        for k, value in enumerate(results):
                            if k:
                                factor = builder.load(at(2, 4, builder.add(turn, number(k)), number(0)), align=4)
                                value = _twiddled(builder, value, factor)
                            builder.store(value, at(1, WIDTH, rows[k], number(0)), align=4)

            with (
                cgutils.for_range_slice(builder, start, stop, builder.mul(span, number(radix))) as (block, _),
                cgutils.for_range(builder, span) as loop,
            ):
                butterfly(builder.add(block, loop.index), builder.add(used, builder.mul(loop.index, number(radix))))
            return context.get_dummy_value()

        return types.none(source, target, twiddles, order, types.UniTuple(types.intp, 6)), emit

    return butterflies


_eight, _four, _two, _three, _five, _seven = map(_pass, RADICES)


@inlined
def _store_twiddled(target: np.ndarray, row: int, value: Any, twiddles: np.ndarray, turn: int) -> None:
    store(target, (row, 0), twiddles[turn, 0] * value + twiddles[turn, 3] * times_i(value))


@inlined
def _arrays(plan: np.ndarray, dtype: Any) -> tuple[np.ndarray, ...]:
    """The radices, the twiddles, the plane and the scratch array."""
    length = plan[LENGTH]
    radices = array_at(plan[RADIX_TABLE], (plan[PASSES],), np.intp)
    twiddles = array_at(plan[TWIDDLES], (2 * length, 4), dtype)
    plane = array_at(plan[PLANE], (length, plan[STRIDE]), dtype)
    return radices, twiddles, plane, array_at(plan[WORK], (length + radices[0], WIDTH), dtype)


@inlined
def _prime_pass(plan: np.ndarray, dtype: Any) -> None:
    """A first pass for any odd radix. ``roots[k, j]`` is root (k + 1)(j + 1). The last rows of ``work`` are scratch."""
    radices, twiddles, source, work = _arrays(plan, dtype)
    half, radix, left, span = radices[0] // 2, radices[0], plan[LEFT], plan[LENGTH] // radices[0]
    roots = array_at(plan[ROOTS], (half, half, 2), dtype)
    spare = radix * span
    for row in range(span):
        first = total = load(source, (row, left))
        for j in range(half):
            low = load(source, (row + (j + 1) * span, left))
            high = load(source, (row + (radix - 1 - j) * span, left))
            store(work, (spare + 2 * j, 0), low + high)
            store(work, (spare + 2 * j + 1, 0), times_i(low - high))
            total += low + high
        store(work, (row, 0), total)
        for k in range(half):
            even, odd = first, first * 0
            for j in range(half):
                even += roots[k, j, 0] * load(work, (spare + 2 * j, 0))
                odd += roots[k, j, 1] * load(work, (spare + 2 * j + 1, 0))
            _store_twiddled(work, row + (k + 1) * span, even + odd, twiddles, row * radix + k + 1)
            _store_twiddled(work, row + (radix - 1 - k) * span, even - odd, twiddles, row * radix + radix - 1 - k)


@inlined
def _transform(plan: np.ndarray, dtype: Any) -> None:
    length, last, left = plan[LENGTH], plan[PASSES] - 1, plan[LEFT]
    radices, twiddles, plane, work = _arrays(plan, dtype)
    order = array_at(plan[ORDER], (length,), np.intp)
    is_large = plan[PRIME_PASS] != 0
    if is_large:
        c_calls.call(plan[PRIME_PASS], plan.ctypes.data)
    part = length // radices[0] if length > _LONGEST_IN_CACHE else length
    for start in range(0, length, part):
        span, used = length, 0
        for index in range(last + 1):
            radix, size = radices[index], span
            span //= radix
            if index > 0 or (start == 0 and not is_large):
                source, target = work if index else plane, plane if index == last else work
                places = start, start + part if index else length, span, 0 if index else left, left, used
                if radix == 8:
                    _eight(source, target, twiddles, order, places)
                elif radix == 4:
                    _four(source, target, twiddles, order, places)
                elif radix == 5:
                    _five(source, target, twiddles, order, places)
                elif radix == 7:
                    _seven(source, target, twiddles, order, places)
                elif radix == 3:
                    _three(source, target, twiddles, order, places)
                else:
                    _two(source, target, twiddles, order, places)
            used += size


@inlined
def _run(plan: np.ndarray, dtype: Any) -> None:
    rows = -(-plan[LENGTH] // PAIRS) * PAIRS if plan[LINES] else 0
    plane = array_at(plan[PLANE], (rows, WIDTH), dtype)
    source = array_at(plan[SOURCE], (plan[LINES], 2 * (rows + MARGIN)), dtype)
    target = array_at(plan[TARGET], source.shape, dtype)
    for top in range(0, plan[LINES] or 1, PAIRS):
        for row in range(0, rows, PAIRS):
            transpose(source, top, MARGIN + 2 * row, plane, row, 0)
        _transform(plan, dtype)
        for row in range(0, rows, PAIRS):
            transpose(plane, row, 0, target, top, MARGIN + 2 * row)


@c_function
def transform_single(plan: int) -> None:
    _run(array_at(plan, (FIELDS,), np.intp), np.float32)


@c_function
def transform_double(plan: int) -> None:
    _run(array_at(plan, (FIELDS,), np.intp), np.float64)


@c_function
def prime_pass_single(plan: int) -> None:
    _prime_pass(array_at(plan, (FIELDS,), np.intp), np.float32)


@c_function
def prime_pass_double(plan: int) -> None:
    _prime_pass(array_at(plan, (FIELDS,), np.intp), np.float64)


@inlined
def transform_lanes(plane: np.ndarray, left: int, plan: np.ndarray) -> None:
    """Transform the lanes of a C-ordered ``plane`` (rows, floats) that start at ``left``, in place."""
    plan[PLANE], plan[LEFT], plan[STRIDE] = plane.ctypes.data, left, plane.shape[1]
    c_calls.call(plan[FUNCTION], plan.ctypes.data)
