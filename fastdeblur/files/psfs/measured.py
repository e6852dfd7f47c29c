"""The PSF that is measured on the stars or beads of another file."""

import dataclasses

import numpy as np

from ...common.warnings import Notices
from ...observation.kernel import about_middle
from ...observation.model import model
from ...observation.observed import Observed, Search
from ...observation.planes import Planes
from ..formats.image_file import UNNAMED, ImageFile
from ..inputs import companions, encoding
from ..settings import Settings
from . import lattice


def measuring_planes(image: ImageFile) -> Planes:
    """Beads are measured in depth. The planes of a FITS cube are separate images."""
    deep = [
        axis
        for axis in image.stacking_axes
        if image.axes[axis] == "Z" or (image.axes[axis] == UNNAMED and image.header is None)
    ]
    return image.planes((*deep[-1:], *image.plane_axes))


def measured_file(stored: ImageFile, settings: Settings) -> tuple[np.ndarray, str, str, Notices]:
    """The PSFs of a file's frames as one array, the letters of its axes, how many sources it has, and warnings."""
    values, axes = companions.grey(stored)
    planes = measuring_planes(dataclasses.replace(stored, data=values, axes=axes, has_alpha=False))
    observed = encoding.as_stated(stored, measuring_planes(stored), settings)
    search = Search(measure_psf=True, psf_shape=settings.psf_shape)
    if observed.white is not None:  # the light is chosen on the colours, which are averaged in it
        values = companions.grey(
            dataclasses.replace(stored, data=model(dataclasses.replace(observed, search=search)).linear.data)
        )[0]
    found = model(Observed(values, planes, light="encoded", search=search))
    middle = found.kernels[found.middle]
    shape = np.max([kernel.values.shape for kernel in found.kernels.values()], 0)
    psfs = [about_middle(found.kernels.get(index, middle).values, shape) for index in planes.indices]
    stack = np.reshape(psfs, (*(planes.whole[axis] for axis in planes.outer), -1, *shape)).mean(len(planes.outer))
    if planes.is_mosaic:  # the mean of its colours, on the file's pixels
        stack = lattice.on_file_pixels(stack, planes.steps)
    assert middle.stars is not None
    notes = {notice.code: notice.about(stored.path.name) for notice in found.warnings}
    names = "".join(axes[axis] for axis in (*planes.outer, *planes.axes))
    return stack, names, middle.stars.sources, tuple(notes.values())
