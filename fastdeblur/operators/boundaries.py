"""What each boundary condition of §3.1 puts outside the frame."""

import numpy as np


def source_index(positions: np.ndarray, length: int, boundary: str) -> np.ndarray:
    """The pixel that each position of the extended axis copies, or -1 where the extension is 0."""
    if boundary == "periodic":
        return positions % length
    if boundary == "reflexive":
        phase = positions % (2 * length)
        return np.minimum(phase, 2 * length - 1 - phase)
    return np.where((positions >= 0) & (positions < length), positions, -1)


def fold_mirror(extended: np.ndarray, margins: list[tuple[int, int]]) -> np.ndarray:
    """The adjoint of ``np.pad(image, margins, "symmetric")``. It overwrites ``extended``."""
    for axis, (before, after) in enumerate(margins):
        view = extended.swapaxes(0, axis)
        inside = view[before : len(view) - after]
        for outside, target in ((view[len(view) - after :], inside[::-1]), (view[:before][::-1], inside)):
            for start in range(0, len(outside), len(inside)):
                piece = outside[start : start + len(inside)]
                target[: len(piece)] += piece
                target = target[::-1]
        extended = inside.swapaxes(0, axis)
    return np.ascontiguousarray(extended)
