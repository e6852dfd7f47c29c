"""The kernels of a direct solve, each run over a stack of small frames without a return to Python.

They call the kernels of a single frame, so each frame gets the very bits that it would get alone.
"""

from typing import Any

import numpy as np

from ..runtime.compiler import kernel
from . import gcv, per_mode
from .fft import fft_passes


@kernel
def rows_forward(
    frames: np.ndarray,
    blank: np.ndarray,
    order: np.ndarray,
    cosine: bool,
    twiddles: np.ndarray,
    fft: Any,
    modes: np.ndarray,
) -> None:
    """``fft_passes.rows_forward`` on all rows of each frame."""
    first: Any = np.intp(0)  # a literal 0 would compile the callee once more
    for index in range(len(frames)):
        fft_passes.rows_forward(frames[index], blank, order, cosine, twiddles, first, modes.shape[2], fft, modes[index])


@kernel
def rows_inverse(
    modes: np.ndarray,
    spare: np.ndarray,
    order: np.ndarray,
    cosine: bool,
    twiddles: np.ndarray,
    fft: Any,
    frames: np.ndarray,
) -> None:
    """Undo ``rows_forward``."""
    first: Any = np.intp(0)
    for index in range(len(frames)):
        fft_passes.rows_inverse(modes[index], spare, order, cosine, twiddles, first, modes.shape[2], fft, frames[index])


@kernel
def energy_nodes(diagonal: Any, modes: np.ndarray, moments: np.ndarray, nodes: np.ndarray, lengths: np.ndarray) -> None:
    """Bin each frame's coefficients in the empty ``moments``, and write its Gauss rules to ``nodes[frame]``."""
    blur, by_row, by_column, paired = diagonal
    for index in range(len(modes)):
        gcv.bin_modes(blur, by_row, by_column, paired, modes[index], moments[0])
        lengths[index] = gcv.gauss_rules(moments, nodes[index, 0], nodes[index, 1])


@kernel
def misfits(nodes: np.ndarray, lengths: np.ndarray, lam_squared: np.ndarray, out: np.ndarray) -> None:
    """``gcv.misfits`` for each frame, at its own row of ``lam_squared`` or at the only one."""
    for index in range(len(nodes)):
        ratios, energies = nodes[index, 0][: lengths[index]], nodes[index, 1][: lengths[index]]
        gcv.misfits(ratios, energies, lam_squared[index % len(lam_squared)], out[index])


@kernel
def traces(
    ratios: np.ndarray, counts: np.ndarray, lam_squared: np.ndarray, fitted: np.ndarray, free: np.ndarray
) -> None:
    """``gcv.traces`` for each row of ``lam_squared``."""
    for index in range(len(lam_squared)):
        gcv.traces(ratios, counts, lam_squared[index], fitted[index], free[index])


@kernel
def givens_solve(diagonal: Any, lams: np.ndarray, modes: np.ndarray) -> None:
    """``per_mode.givens_solve`` for each frame, at its own λ."""
    blur, by_row, by_column, paired = diagonal
    for index in range(len(modes)):
        per_mode.givens_solve(blur, by_row, by_column, paired, lams[index], modes[index])
