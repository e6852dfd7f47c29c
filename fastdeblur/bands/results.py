"""What ``match`` and ``cmb.separate`` return."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..common.result import Result


@dataclass(frozen=True, eq=False)
class Band(Result):
    """A ``Result`` of ``match``.

    Parameters
    ----------
    beam : ndarray
        What a point source has become. On the sphere it is b_ℓ without the pixel window, with a row for each field.
    frequency : ndarray
        That of each value of ``response`` and ``noise_spectrum``: cycles a pixel, or ℓ.
    response : ndarray
        The beam's transfer function, averaged over each ring of frequency.
    noise_spectrum : ndarray
        That of the result, for white noise in the input: the variance that a pixel would have at that level, or N_ℓ.
    variance : ndarray
        Of each pixel of the result.
    """

    beam: np.ndarray = field(repr=False, kw_only=True)
    frequency: np.ndarray = field(repr=False, kw_only=True)
    response: np.ndarray = field(repr=False, kw_only=True)
    noise_spectrum: np.ndarray = field(repr=False, kw_only=True)
    variance: Any = field(repr=False, kw_only=True)

    def scaled(self, factor: float) -> "Band":
        """In a unit in which the values are so many times larger."""
        squared = {name: factor**2 * getattr(self, name) for name in ("variance", "noise_spectrum")}
        return replace(self, image=factor * self.image, sigma=factor * self.sigma, **squared)


@dataclass(frozen=True, eq=False)
class Component(Result):
    """A ``Result`` of ``cmb.separate``.

    Parameters
    ----------
    frequency : ndarray
        That of each column of ``weights``: cycles a pixel, or ℓ.
    weights : ndarray
        A row for each band, by which it counts once its beam is divided out. Times the response, they add up to 1.
    response : ndarray
        The transfer function of the result's beam.
    spectrum : ndarray
        The result's power, with that beam and its noise: the variance that a pixel would have at that level, or C_ℓ.
    noise_spectrum : ndarray
        The part of it that the bands' white noise leaves.
    """

    frequency: np.ndarray = field(repr=False, kw_only=True)
    weights: np.ndarray = field(repr=False, kw_only=True)
    response: np.ndarray = field(repr=False, kw_only=True)
    spectrum: np.ndarray = field(repr=False, kw_only=True)
    noise_spectrum: np.ndarray = field(repr=False, kw_only=True)
