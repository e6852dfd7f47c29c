"""A file's array as a stack of frames."""

import numpy as np

from ..io.image_file import Loaded
from . import input_files


class Planes:
    """A view of a file's array as a stack of the frames that one PSF blurs, and the way back."""

    def __init__(self, image: Loaded, ndim: int) -> None:
        self._image = image
        arranged = self._arrange(image.data)
        if arranged.ndim - (image.channel_axis is not None) < ndim:
            raise ValueError(f"the PSF is {ndim}-D, but the image has shape {image.data.shape}")
        self.shape = arranged.shape[-ndim:]
        self.data = self.of(image.data, "image")

    def _arrange(self, array: np.ndarray) -> np.ndarray:
        if (axis := self._image.channel_axis) is None:
            return input_files.without_degenerate_axes(array)
        return np.moveaxis(array, axis, 0)[: array.shape[axis] - self._image.has_alpha]

    def of(self, array: np.ndarray, name: str) -> np.ndarray:
        """The frames of an array that has the file's shape, or one frame's."""
        if array.squeeze().shape == self._image.data.squeeze().shape:
            return self._arrange(array.reshape(self._image.data.shape)).reshape(-1, *self.shape)
        if input_files.without_degenerate_axes(array).shape != self.shape:
            raise ValueError(f"{name} has shape {array.shape}, but the image has {self._image.data.shape}")
        return np.broadcast_to(array.reshape(self.shape), self.data.shape)

    def assemble(self, frames: list[np.ndarray]) -> np.ndarray:
        """An array like the file's, with these frames in it."""
        whole = self._image.data.astype(frames[0].dtype)
        view = self._arrange(whole)
        view[...] = np.reshape(frames, view.shape)
        return whole
