"""What a solve returns."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from .warnings import Notices


class Curve(NamedTuple):
    """A criterion at values of λ around the chosen one."""

    lam: np.ndarray
    value: np.ndarray


class Checks(NamedTuple):
    """What was measured on a result. For channels and planes, each is an array with one value for each."""

    flux_kept: Any  #: the result's flux over the input's, above the background
    fwhm_before: Any  #: the median of the brightest point sources, in pixels; NaN if there are none
    fwhm_after: Any  #: that of the same sources in the result
    misfit: Any  #: the scatter of what the estimate leaves of the data, over their noise
    repaired: Any = 0  #: the number of hot, dead and cosmic-ray pixels that were found and filled in

    @classmethod
    def of_all(cls, columns: Iterable[Any]) -> "Checks":
        """From the values of each field in the parts of an image: the medians, and the sum of the pixels repaired."""
        *measures, repaired = (np.ma.masked_invalid(np.array(each, float).ravel()).compressed() for each in columns)
        return cls._make([*(float(np.median(each)) if each.size else np.nan for each in measures), int(repaired.sum())])


def blended(given: np.ndarray, restored: np.ndarray, strength: float) -> np.ndarray:
    """From the input at a strength of 0 to its restoration at 1. Where the input has no value, the restoration's."""
    return (
        restored
        if strength == 1
        else np.where(np.isfinite(given), (1 - strength) * given + strength * restored, restored).astype(restored.dtype)
    )


class Response(Protocol):
    """What a linear restoration does to a point source and to noise, worked out when it is first asked for."""

    @property
    def fwhm(self) -> Any: ...

    @property
    def noise_gain(self) -> Any: ...


@dataclass(frozen=True, eq=False)
class Result:
    """A restored image and how it was made.

    For channels and batches, ``lam``, ``sigma``, ``dof``, ``iterations``, ``converged``, ``fwhm`` and
    ``noise_gain`` are arrays with one value for each frame.

    Parameters
    ----------
    image : ndarray
        The restoration, in the input's shape and units. It is NaN where the input was masked or NaN, unless it
        was filled.
    lam : float
        The λ of eq. 12, or 0 for the methods that stop early, which have none. Richardson-Lucy under a bound gives
        the linear λ.
    sigma : float
        The estimated standard deviation of the input's noise; with weights, that of a pixel of weight 1. It comes
        from the noise model for ``lam="auto"``, and otherwise from the residual (eq. A.4).
    dof : float
        The degrees of freedom of the fit, the trace of eq. 22; NaN with ``nonnegative``, ``poisson`` or ``"tv"``.
    boundary, method : str
        What ran. Where frames differ, or two methods are averaged, the names are joined by "+".
    iterations : int
        The steps that led to ``image``; 0 for a direct solve.
    converged : bool
        False if an iteration stopped before its tolerance or its stopping rule was met.
    curve : tuple of ndarray or None
        ``(lam, value)`` of the criterion, for plots. The methods that stop early give it against the step number,
        and an iterative solve at a given λ has none. Channels have a list, and a batch has one only if λ was pooled.
    criterion : str
        The name of what ``curve`` shows.
    warnings : tuple of str
        The text of every ``DeblurWarning`` that the solve raised. Each has the warning's ``code`` as an attribute.
    mask : ndarray or None
        True where a pixel was masked or NaN, or was found bad by ``mask="auto"``. It is None for a batch, tiles and
        files, and if nothing was masked or looked for.
    psf : array_like, PSFGrid or None
        The blur that ``deblur`` or ``restore`` used.
    options : dict
        Their other arguments: ``deblur(image, result.psf, **result.options)`` gives the same image.
    reasons : tuple of str
        What ``restore`` chose and why, in a sentence for each choice.
    checks : named tuple or None
        With ``check=True``, what was measured on the result: ``flux_kept``, the result's flux over the input's above
        the background; ``fwhm_before`` and ``fwhm_after``, of its brightest point sources; ``misfit``, the scatter of
        the residual over the noise; and ``repaired``, the number of bad pixels that were found and filled in.
    support : ndarray or None
        With ``check=True``, from 0 to 1: how far the data supported sharpening at each pixel. It is None for tiles.
    """

    image: Any
    lam: Any
    sigma: Any
    dof: Any
    boundary: str
    method: str
    iterations: Any = 0
    converged: Any = True
    curve: Any = None
    criterion: str = ""
    warnings: Notices = ()
    mask: Any = field(default=None, repr=False, kw_only=True)
    psf: Any = field(default=None, repr=False, kw_only=True)
    options: dict[str, Any] = field(default_factory=dict, repr=False, kw_only=True)
    reasons: tuple[str, ...] = field(default=(), kw_only=True)
    checks: Checks | None = field(default=None, kw_only=True)
    support: Any = field(default=None, repr=False, kw_only=True)
    _response: Response | None = field(default=None, repr=False, kw_only=True)
    _residual: np.ndarray | None = field(default=None, repr=False, kw_only=True)  # from a solver to the check

    def _weakened(self, strength: float) -> "Result":
        """What still holds once the image is ``blended``. A source then has two widths, so none is claimed."""
        if strength == 1:
            return self
        checks, support = self.checks, None if self.support is None else np.float32(strength) * self.support
        checks = checks and checks._replace(
            flux_kept=1 + strength * (checks.flux_kept - 1), fwhm_after=checks.fwhm_after * np.nan
        )
        return replace(self, checks=checks, support=support, _response=None)

    @property
    def fwhm(self) -> Any:
        """The full width at half maximum of a restored point source, in pixels.

        It is the diameter of the circle, or sphere, that has the size of the region above half the peak. For a
        non-linear method it is the target's, which is the least that a source can have; and NaN without a target.
        With ``check=True`` it is the width that was measured on the result's point sources. Without any, it is NaN
        for a non-linear method.
        """
        expected = self.lam * np.nan if self._response is None else self._response.fwhm
        if self.checks is None:
            return expected
        is_known = np.isnan(self.checks.fwhm_after) & ~np.isnan(self.noise_gain)
        return np.where(is_known, expected, self.checks.fwhm_after)[()]

    @property
    def noise_gain(self) -> Any:
        """The restored noise over the input's, for white noise away from the edges; NaN for a non-linear method."""
        return self.lam * np.nan if self._response is None else self._response.noise_gain
