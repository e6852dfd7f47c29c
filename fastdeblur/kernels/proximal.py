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
    """The value may not be under ``floor``, which has one row or all. ρ (value - dual) is added to ``out``."""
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
            z[i], d[i], pull[i] = best, t - best, pull[i] + rho * (two * best - t)
        moved, pushed = moved + moved_here, pushed + pushed_here
    return moved, pushed


@kernel
def shrink_gradients(
    constants: np.ndarray,
    scene: np.ndarray,
    edges: np.ndarray,
    wraps: bool,
    first: int,
    last: int,
    total: np.ndarray,
    kept: np.ndarray,
    work: np.ndarray,
) -> tuple[float, float]:
    """The cost is the length of each cell's differences, and ``constants[1]`` is its weight over ρ.

    ``total`` is value + dual for each edge of each cell, and ``kept`` the value's share of it in each cell.
    ``edges[c, row]`` has the two rows of the scene that an edge joins, and 0 or 1 for a cell's right or left column.
    For an edge along the rows it has the row, or -1 for none, twice, and then 2. ``work`` has ``len(total) + 1`` rows.
    """
    relax, threshold, zero = constants[0], constants[1], constants[3]
    moved = pushed = 0.0
    count, width = len(total), scene.shape[1]
    for row in range(first, last):
        shares, old = work[count], kept[row]
        shares[:] = zero
        for c in range(count):
            new, t, side = work[c], total[c, row], edges[c, row, 2]
            before, after = scene[edges[c, row, 0]], scene[edges[c, row, 1]]
            if edges[c, row, 0] < 0:
                continue
            if side == 2:
                inner, right = new[1:], after[1:]
                for i in range(width - 1):
                    inner[i] = right[i] - before[i]
                new[0] = new[width] = after[0] - before[width - 1] if wraps else zero
            else:
                inner = new[side:]
                for i in range(width):
                    inner[i] = after[i] - before[i]
                new[0 if side else width] = new[width if side else 0] if wraps else zero
            for i in range(width + 1):
                new[i] = t[i] + relax * (new[i] - old[i] * t[i])
                shares[i] += new[i] * new[i]
        for i in range(width + 1):
            length = np.sqrt(shares[i])
            shares[i] = (length - threshold) / length if length > threshold else zero
        moved_here = pushed_here = zero
        for c in range(count):
            new, t = work[c], total[c, row]
            for i in range(width + 1 if edges[c, row, 0] >= 0 else 0):
                change = shares[i] * new[i] - old[i] * t[i]
                moved_here += change * change
                pushed_here += (new[i] - t[i] - change) * (new[i] - t[i] - change)
                t[i] = new[i]
        for i in range(width + 1):
            old[i] = shares[i]
        moved, pushed = moved + moved_here, pushed + pushed_here
    return moved, pushed


@kernel
def pull_of_gradients(
    constants: np.ndarray,
    total: np.ndarray,
    kept: np.ndarray,
    cells: np.ndarray,
    first: int,
    last: int,
    out: np.ndarray,
) -> None:
    """Add ρ ∇ᵀ(value - dual). ``cells[c, row]`` has the rows of the cells whose edge c ends, and starts, in a
    row of the scene, and then the offset of each cell's column from the pixel's.
    """
    rho, two = constants[1], constants[2]
    for row in range(first, last):
        pull = out[row]
        for c in range(len(total)):
            ends, starts, end, start = cells[c, row, 0], cells[c, row, 1], cells[c, row, 2], cells[c, row, 3]
            a, a_kept = total[c, ends, end:], kept[ends, end:]
            b, b_kept = total[c, starts, start:], kept[starts, start:]
            for i in range(pull.size):
                pull[i] += rho * (two * (a_kept[i] * a[i] - b_kept[i] * b[i]) - a[i] + b[i])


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
