"""From the ``psf`` argument to a ``Blur``. This is the only place that looks at the argument's type."""

from numpy.typing import ArrayLike

from ..common import checks
from ..psf.centring import Center
from ..psf.grid import GridNodes, PSFGrid
from ..psf.kernel import checked_psf
from ..psf.separable import SeparableBlur
from .base import Blur
from .invariant import InvariantBlur
from .matrices import MatrixBlur
from .varying import VaryingBlur

PSFLike = ArrayLike | PSFGrid | SeparableBlur


def checked_blur(psf: PSFLike, shape: tuple[int, ...], center: Center = None, normalize: bool = True) -> Blur:
    """Check ``psf`` against the shape of the image. The result shares no memory with it."""
    axes = 2 if isinstance(psf, PSFGrid | SeparableBlur) else checks.real_array(psf, "psf").ndim
    if axes != len(shape):
        advice = "give the psf one axis for each of the image's"
        if axes < len(shape):
            advice = "pass `channel_axis` for colour channels, or use Deblurrer.batch for a stack of frames"
        raise ValueError(f"psf is {axes}-D but the image has shape {shape}; {advice}")
    if isinstance(psf, PSFGrid):
        return VaryingBlur(shape, GridNodes.of(psf, shape, center, normalize))
    if not isinstance(psf, SeparableBlur):
        return InvariantBlur(shape, checked_psf(psf, center, normalize))
    if center is not None:
        raise ValueError("`center` has no meaning for a SeparableBlur, whose matrices place the blur; leave it out")
    if (blur := MatrixBlur([psf.a, psf.b])).shape != shape:
        raise ValueError(f"psf is a SeparableBlur for shape {blur.shape}, but the image's is {shape}")
    return blur
