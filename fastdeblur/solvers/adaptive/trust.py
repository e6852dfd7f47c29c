"""Where the result stays linear, because the passes would take an error of the model for detail and sharpen it."""

import numpy as np
import scipy  # which imports its subpackages when they are first used


def trust(shape: tuple[int, ...], boundary: str, defects: np.ndarray | None, reach: int) -> np.ndarray | None:
    """The passes' share in each pixel, or None if it is 1 everywhere.

    It is 0 within half the ``reach`` of a defect that was not masked, and rises to 1 at the full reach. The same holds
    at a zero boundary, which bends the linear scene in a way that no periodic problem explains.
    """
    if defects is None and boundary != "zero":
        return None
    wrong = np.zeros(shape, bool) if defects is None else defects.reshape(shape)
    near = scipy.ndimage.maximum_filter(wrong, 2 * (3 * reach // 4) + 1, mode="constant", cval=boundary == "zero")
    return np.clip(scipy.ndimage.uniform_filter(~near, reach // 2 | 1, np.float32), 0, 1)
