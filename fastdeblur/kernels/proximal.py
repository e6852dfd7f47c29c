"""The pointwise steps of ADMM, each one pass over some rows of C-ordered 2-D arrays.

A split has a ``value`` and a scaled ``dual``. Its step takes t = α·new + (1 - α)·value + dual to the value that
minimises its own cost plus ρ/2 (value - t)², and leaves the rest of t in the dual. ``constants`` is (α, ρ, 2, 0) in the
arrays' own type, since a literal would promote float32. Each kernel returns the squared changes of value and dual.
"""

import numpy as np

from ..runtime.compiler import kernel
from .lanes import complex_product, conjugate, fill, load, maximum, store
from .per_mode import power


@kernel
def fit_data(
    constants: np.ndarray,
    poisson: bool,
    data: np.ndarray,
    weights: np.ndarray,
    value: np.ndarray,
    dual: np.ndarray,
    new: np.ndarray,
) -> tuple[float, float]:
    """The cost is w (u - g)² / 2, or w (u - g log u) for counts. ``new`` becomes ρ (value - dual)."""
    relax, rho, two, zero = constants[0], constants[1], constants[2], constants[3]
    moved = pushed = 0.0
    for row in range(len(new)):
        g, w, u, d, x = data[row], weights[row], value[row], dual[row], new[row]
        moved_here = pushed_here = zero
        for i in range(x.size):
            t = u[i] + relax * (x[i] - u[i]) + d[i]
            if poisson:
                pull = w[i] / rho
                root = np.sqrt((t - pull) * (t - pull) + two * two * pull * g[i])
                best = (t - pull + root) / two if t >= pull else two * pull * g[i] / (root + pull - t)
            else:
                best = t + w[i] * (g[i] - t) / (w[i] + rho)
            moved_here += (best - u[i]) * (best - u[i])
            pushed_here += (t - best - d[i]) * (t - best - d[i])
            u[i], d[i], x[i] = best, t - best, rho * (two * best - t)
        moved, pushed = moved + moved_here, pushed + pushed_here
    return moved, pushed


@kernel
def clip_below(
    constants: np.ndarray, floor: np.ndarray, value: np.ndarray, dual: np.ndarray, new: np.ndarray, out: np.ndarray
) -> tuple[float, float]:
    """The value may not be under ``floor``, which has one row or all. ``out`` becomes ρ (value - dual)."""
    relax, rho, two, zero = constants[0], constants[1], constants[2], constants[3]
    moved = pushed = 0.0
    for row in range(len(new)):
        low = floor[row % len(floor)]
        z = value[row]
        d = dual[row]
        x = new[row]
        pull = out[row]
        moved_here = pushed_here = zero
        for i in range(x.size):
            t = z[i] + relax * (x[i] - z[i]) + d[i]
            best = t if t > low[i] else low[i]
            moved_here += (best - z[i]) * (best - z[i])
            pushed_here += (t - best - d[i]) * (t - best - d[i])
            z[i], d[i], pull[i] = best, t - best, rho * (two * best - t)
        moved, pushed = moved + moved_here, pushed + pushed_here
    return moved, pushed


@kernel
def shrink_gradients(
    constants: np.ndarray,
    scene: np.ndarray,
    following: np.ndarray,
    wraps: bool,
    first: int,
    last: int,
    value: np.ndarray,
    dual: np.ndarray,
    work: np.ndarray,
) -> tuple[float, float]:
    """The cost is the length of each pixel's gradient, and ``constants[1]`` is its weight over ρ.

    ``value`` and ``dual`` have a first axis of components, of which the last is along the rows. ``following[c]`` has
    the next row along each other axis. ``work`` has a row for each component, and one more.
    """
    relax, threshold, zero = constants[0], constants[1], constants[3]
    moved = pushed = 0.0
    count, width = len(value), scene.shape[1]
    for row in range(first, last):
        here, lengths = scene[row], work[count]
        lengths[:] = zero
        for c in range(count):
            t, v, d = work[c], value[c, row], dual[c, row]
            there = scene[following[c, row]] if c + 1 < count else here[1:]
            for i in range(there.size):
                t[i] = there[i] - here[i]
            if c + 1 == count:
                t[width - 1] = here[0] - here[width - 1] if wraps else zero
            for i in range(width):
                t[i] = v[i] + relax * (t[i] - v[i]) + d[i]
                lengths[i] += t[i] * t[i]
        for i in range(width):
            length = np.sqrt(lengths[i])
            lengths[i] = (length - threshold) / length if length > threshold else zero
        moved_here = pushed_here = zero
        for c in range(count):
            t, v, d = work[c], value[c, row], dual[c, row]
            for i in range(width):
                best = t[i] * lengths[i]
                moved_here += (best - v[i]) * (best - v[i])
                pushed_here += (t[i] - best - d[i]) * (t[i] - best - d[i])
                v[i], d[i] = best, t[i] - best
        moved, pushed = moved + moved_here, pushed + pushed_here
    return moved, pushed


@kernel
def pull_of_gradients(
    constants: np.ndarray,
    value: np.ndarray,
    dual: np.ndarray,
    preceding: np.ndarray,
    first: int,
    last: int,
    adds: bool,
    out: np.ndarray,
) -> None:
    """Write or add ρ ∇ᵀ(value - dual). It always wraps: where ∇ does not, the last differences are 0."""
    rho, count, width = constants[1], len(value), out.shape[1]
    for row in range(first, last):
        pull = out[row]
        if not adds:
            pull[:] = constants[3]
        for c in range(count - 1):
            v = value[c, row]
            d = dual[c, row]
            v_before = value[c, preceding[c, row]]
            d_before = dual[c, preceding[c, row]]
            for i in range(width):
                pull[i] += rho * (v_before[i] - d_before[i] - v[i] + d[i])
        v, d = value[count - 1, row], dual[count - 1, row]
        pull[0] += rho * (v[width - 1] - d[width - 1] - v[0] + d[0])
        rest, v_next, d_next = pull[1:], v[1:], d[1:]
        for i in range(width - 1):
            rest[i] += rho * (v[i] - d[i] - v_next[i] + d_next[i])


@kernel
def solve_modes(
    blur: np.ndarray,
    by_row: np.ndarray,
    by_column: np.ndarray,
    paired: bool,
    terms: tuple[float, float, float, float],
    predicts: bool,
    data: np.ndarray,
    scene: np.ndarray,
) -> None:
    """``scene = (σ̄ data + scene) / (a |σ|² + b + c δ + d δ²)``; and if it ``predicts``, ``data = σ scene``."""
    a = fill(scene, terms[0])
    b = fill(scene, terms[1])
    c = fill(scene, terms[2])
    d = fill(scene, terms[3])
    for strip in range(scene.shape[0]):
        column = load(by_column, (strip, 0))
        for row in range(scene.shape[1]):
            sigma = load(blur, (strip, row, 0))
            delta = column + by_row[row]
            given = load(data, (strip, row, 0))
            pulled = complex_product(conjugate(sigma), given) if paired else sigma * given
            stiffness = maximum(a * power(sigma, paired) + b + delta * (c + d * delta), 1e-30)
            solved = (pulled + load(scene, (strip, row, 0))) / stiffness
            store(scene, (strip, row, 0), solved)
            if predicts:
                store(data, (strip, row, 0), complex_product(sigma, solved) if paired else sigma * solved)
