"""The beam that a result is to have."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common import checks
from .kernel import PSF, checked_psf
from .models.profiles import gaussian_psf, upright_gaussian


@dataclass(frozen=True, eq=False)
class Target:
    """The beam's PSF. For a Gaussian, ``widths`` has its FWHMs: (major, minor) in 2-D, and else one for each axis."""

    psf: PSF
    widths: tuple[float, ...] | None = None
    angle: float = 0.0
    automatic: bool = False

    @classmethod
    def gaussian(cls, widths: Sequence[float], angle: float = 0.0, automatic: bool = False) -> "Target":
        values = gaussian_psf(widths, angle) if len(widths) == 2 else upright_gaussian(widths)
        return cls(PSF.at_middle(values), tuple(widths), angle, automatic)

    @property
    def key(self) -> tuple[Any, ...]:
        """Equal for equal targets, and hashable."""
        return self.psf.values.shape, self.psf.values.tobytes(), self.psf.center, self.automatic


def checked_target(target: Any, shape: tuple[int, ...], normalize: bool) -> Target | str | None:
    """The ``target`` argument for an image of this shape. ``"auto"`` is left for the blur to decide."""
    if target is None or isinstance(target, Target) or (isinstance(target, str) and target == "auto"):
        return target
    forms = {2: "(major, minor), ", 3: "a FWHM for each axis, "}.get(len(shape), "")
    refusal = ValueError(
        f"`target` must be a FWHM in pixels, {forms}a {len(shape)}-D PSF or 'auto', not {target!r:.60}"
    )
    if isinstance(target, str):
        raise refusal
    values = np.asarray(checks.in_unit(target, "pix", "target"))
    if values.ndim == len(shape):
        try:
            return Target(checked_psf(values, None, normalize))
        except (ValueError, TypeError) as error:
            raise type(error)(f"target: {error}") from None
    if values.shape not in ((), (len(shape),)):
        raise refusal
    widths = [checks.number(width, "target") for width in np.broadcast_to(values, len(shape)).tolist()]
    if max(widths) > 2 * max(shape):
        raise ValueError(f"`target` is {max(widths):.4g} pixels wide, far wider than the image; check its unit")
    return Target.gaussian(widths)
