"""Simulated CMB skies, their observation, and their spectra, in the flat-sky approximation.

Angles are in arcminutes, and correlation lengths in pixels. A map may have any unit; C_ℓ is in that unit squared
times steradians, in an array whose index is ℓ. ``rng`` is a seed or a ``numpy.random.Generator``.
"""

from ..bands.call import separate
from .angular_spectra import PowerSpectrum, correlation, power_spectrum, transfer_function
from .mode_power import cl_power, exponential_power
from .observation import LFI_CHANNELS, Channel, Observation, common_resolution, observe
from .skies import exponential_sky, gaussian_sky, johnson_sky, theory_cl
from .wiener import wiener_filter

__all__ = [
    "LFI_CHANNELS",
    "Channel",
    "Observation",
    "PowerSpectrum",
    "cl_power",
    "common_resolution",
    "correlation",
    "exponential_power",
    "exponential_sky",
    "gaussian_sky",
    "johnson_sky",
    "observe",
    "power_spectrum",
    "separate",
    "theory_cl",
    "transfer_function",
    "wiener_filter",
]
