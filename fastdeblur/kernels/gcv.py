"""The sums of eq. B.5 at the cost of one pass over the modes.

A mode enters every criterion through its energy and its ratio r = σ²/δ² only. One pass gathers the first four
moments of the energy in bins of r, eight to an octave. Four moments fix the two-point Gauss rule of a bin, which
then stands for all of its modes, with a relative error below 1e-5 in any of the sums.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..runtime.compiler import inlined, kernel
from .lanes import WIDTH, Lanes, address, fill, load, maximum, minimum, pick, square
from .per_mode import power

_OCTAVE_BITS = 3
PER_OCTAVE = 1 << _OCTAVE_BITS
#: Ratios outside 2^±OCTAVES count as zero or infinite, and share the first or last bin.
OCTAVES = 112
BINS = 2 * OCTAVES * PER_OCTAVE + 1
SMALLEST = 2.0**-OCTAVES
LARGEST = 2.0**OCTAVES
#: Neighbouring modes tend to share a bin. They add to separate copies of it, so that neither waits.
COPIES = 2
_NEGLIGIBLE_FILTER_FACTOR = 2.0**-34  # a mode's ratio over λ²


@intrinsic
def _add_to_bins(_: Any, moments: Any, ratio: Any, energy: Any) -> Any:
    """Add energy · (1, t, t², t³) to each ratio's bin, where t in [0, 1) is its place in the bin.

    The leading bits of a float are its bin, and the others are t, so no logarithm is needed.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integers = ir.VectorType(ir.IntType(64), WIDTH)
        floats = arguments[1].type
        shift, one = 52 - _OCTAVE_BITS, 1023 << 52

        def constant(value: int) -> Any:
            return ir.Constant(integers, [value] * WIDTH)

        bits = builder.bitcast(arguments[1], integers)
        bins = builder.lshr(builder.sub(bits, constant(one - (OCTAVES << 52))), constant(shift))
        fraction = builder.shl(builder.and_(bits, constant((1 << shift) - 1)), constant(_OCTAVE_BITS))
        place = builder.bitcast(builder.or_(fraction, constant(one)), floats)
        place = builder.fsub(place, ir.Constant(floats, [1.0] * WIDTH))
        terms = [arguments[2]]
        for _ in range(3):
            terms.append(builder.fmul(terms[-1], place))
        low, high = (pick(builder, terms[half], terms[half + 1], range(2 * WIDTH)) for half in (0, 2))
        by_lane = pick(builder, low, high, np.arange(4 * WIDTH).reshape(4, WIDTH).T.ravel().tolist())
        for lane in range(WIDTH):
            index = ir.IntType(64)
            where = [builder.extract_element(bins, index(lane)), index(4 * (lane // 2 % COPIES))]
            target = address(context, builder, moments, arguments[0], where, 4)
            addend = pick(builder, by_lane, by_lane, range(4 * lane, 4 * lane + 4))
            builder.store(builder.fadd(builder.load(target, align=8), addend), target, align=8)
        return context.get_dummy_value()

    return (types.none(moments, ratio, energy), emit) if ratio == energy == Lanes(types.float64) else None


@kernel
def bin_modes(
    blur: np.ndarray,
    by_row: np.ndarray,
    by_column: np.ndarray,
    paired: bool,
    data: np.ndarray,
    moments: np.ndarray,
) -> None:
    """Add the energy of ``data`` to ``moments`` (BINS, 4 · COPIES). Data with one row stands for every row."""
    step = 1 if data.shape[1] > 1 else 0
    for strip in range(blur.shape[0]):
        column = load(by_column, (strip, 0))
        for row in range(blur.shape[1]):
            penalty = column + by_row[row]
            ratio = power(load(blur, (strip, row, 0)), paired) / (penalty * penalty)
            ratio = minimum(maximum(ratio, SMALLEST), LARGEST)
            value = fill(moments, load(data, (strip, row * step, 0)))
            _add_to_bins(moments, fill(moments, ratio), value * value)


@kernel
def gauss_rules(moments: np.ndarray, ratios: np.ndarray, weights: np.ndarray) -> int:
    """Write the nodes and weights of every bin that is not empty, summed over axis 0, and return their number.

    The bins are left empty.
    """
    count, width = 0, SMALLEST / PER_OCTAVE / 2
    for index in range(BINS):
        if index % PER_OCTAVE == 0:
            width *= 2
        total = first = second = third = 0.0
        for part in range(moments.shape[0]):
            for start in range(0, 4 * COPIES, 4):
                if moments[part, index, start]:
                    total += moments[part, index, start]
                    first += moments[part, index, start + 1]
                    second += moments[part, index, start + 2]
                    third += moments[part, index, start + 3]
                    for order in range(4):
                        moments[part, index, start + order] = 0
        if total == 0:
            continue
        edge = width * (PER_OCTAVE + index % PER_OCTAVE)
        mean = first / total
        variance = second / total - mean * mean
        if variance > 1e-9:
            skew = (third / total - 3 * mean * variance - mean * mean * mean) / (2 * variance)
            spread = np.sqrt(variance + skew * skew)
            upper_share = (spread - skew) / (2 * spread)
            ratios[count], weights[count] = edge + width * (mean + skew - spread), total * (1 - upper_share)
            ratios[count + 1], weights[count + 1] = edge + width * (mean + skew + spread), total * upper_share
            count += 2
        else:
            ratios[count], weights[count] = edge + width * mean, total
            count += 1
    return count


@inlined
def _pass_negligible(
    ratios: np.ndarray, weights: np.ndarray, damping: float, start: int, total: float
) -> tuple[int, float]:
    """Go on from ``start`` past the nodes that this λ² leaves whole in the residual, and add up their weights."""
    while start < ratios.size and ratios[start] < _NEGLIGIBLE_FILTER_FACTOR * damping:
        start, total = start + 1, total + weights[start]
    return start, total


@kernel
def misfits(ratios: np.ndarray, energies: np.ndarray, lam_squared: np.ndarray, out: np.ndarray) -> None:
    """‖g - Hf‖² for each λ², in increasing order. Two share each division."""
    start, whole = 0, 0.0
    for point in range(0, lam_squared.size, 2):
        other = minimum(point + 1, lam_squared.size - 1)
        low, high, first, second = lam_squared[point], lam_squared[other], 0.0, 0.0
        start, whole = _pass_negligible(ratios, energies, low, start, whole)
        rest, energy = ratios[start:], energies[start:]
        for node in range(rest.size):
            a, b = rest[node] + low, rest[node] + high
            inverse = 1 / (a * b)
            first += energy[node] * square(b * inverse)
            second += energy[node] * square(a * inverse)
        out[point], out[other] = whole + first * low * low, whole + second * high * high


@kernel
def traces(
    ratios: np.ndarray, counts: np.ndarray, lam_squared: np.ndarray, fitted: np.ndarray, free: np.ndarray
) -> None:
    """Σφ and Σ(1 - φ) for each λ², in increasing order, with the filter φ = r / (r + λ²)."""
    start, whole = 0, 0.0
    for point in range(lam_squared.size):
        damping, passed, left = lam_squared[point], 0.0, 0.0
        start, whole = _pass_negligible(ratios, counts, damping, start, whole)
        rest, count = ratios[start:], counts[start:]
        for node in range(rest.size):
            share = count[node] / (rest[node] + damping)
            passed += share * rest[node]
            left += share
        fitted[point], free[point] = passed, whole + left * damping
