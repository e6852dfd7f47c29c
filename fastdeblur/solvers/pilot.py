"""A periodic stand-in for the data, on which λ can be chosen without knowing the boundary.

Fading the image out towards its edges scales signal and noise alike, so it keeps their ratio in each mode, and it
removes the discontinuity that GCV would take for signal.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..operators.diagonal import Diagonal
from ..operators.windows import fade
from ..psf.invariant import PSF
from ..psf.model import bandwidth
from ..regularization.spectrum import Spectrum
from ..runtime import memory_cache
from ..transforms.fftw import fast_length
from ..transforms.fourier import planned
from . import robust
from .direct import DirectSolver
from .krylov import Control, System
from .protocol import Frame, Problem, Request
from .trials import Trial

_FADE = 0.2  # of each side; a narrower fade leaks enough power to mislead GCV at low noise
_FILLS = 3
_ROUGH = Control(1e-2, 60)


class Evidence(NamedTuple):
    """What ``lam="auto"`` judges a frame by."""

    spectrum: Spectrum
    trial: Trial


class Pilot:
    """Gathers ``Evidence``. ``system(weights, lam, workers)`` prepares solves of the real problem.

    A blur that varies enters by its mean power, which is what shapes the spectrum of the whole image.
    """

    def __init__(self, problem: Problem, system: Callable[[np.ndarray | None, float, int], System]) -> None:
        self._model, self._system, self._grid = problem.model, system, tuple(map(fast_length, problem.shape))
        self._rounding = float(np.finfo(problem.dtype).eps)
        transform = planned(self._grid, np.float64, cosine=False)
        self._layout = transform.layout
        if isinstance(problem.model, PSF):
            diagonal = Diagonal.of(problem.model, problem.penalty, transform, problem.workers)
        else:
            diagonal = Diagonal.nearest(problem.model, problem.penalty, transform, problem.workers)
        periodic = dataclasses.replace(problem, shape=self._grid, boundary="periodic", dtype=transform.dtype)
        self._direct = DirectSolver(periodic, "fft", transform, transform, diagonal)

    def _of_complete(self, image: np.ndarray, valid: np.ndarray | None, workers: int) -> Evidence:
        window = fade(image.shape, _FADE)
        frame, mean = tuple(map(slice, image.shape)), np.average(image, weights=window)
        faded, where = np.zeros(self._grid), np.zeros(self._grid, bool)
        faded[frame] = (image - mean) * window * np.sqrt(faded.size / np.sum(window**2))
        faded += mean
        middle = window > 0.5
        where[frame] = middle if valid is None or not np.any(valid & middle) else valid & middle
        spectrum = self._direct.spectrum(Frame(faded), Request("auto", workers=workers))
        trial = self._direct.trial(faded, memory_cache.aligned(self._layout, np.float64), workers)
        return Evidence(dataclasses.replace(spectrum, rounding=self._rounding), dataclasses.replace(trial, where=where))

    def _of_weighted(self, image: np.ndarray, weights: np.ndarray, workers: int) -> Evidence:
        """Replace missing pixels, and the excess noise of the noisiest tenth, by draws from a fit.

        The fit depends on λ, so this is done a few times over (stochastic EM).
        """
        valid = weights > 0
        typical = np.quantile(weights[valid], 0.1)
        trust = np.sqrt(np.minimum(weights / typical, 1))
        noise = np.random.default_rng(0).standard_normal(valid.shape) * ~valid
        fitted, sigma = np.full(valid.shape, np.average(image, weights=trust)), 0.0
        for remaining in range(_FILLS, -1, -1):
            spectrum, trial = self._of_complete(fitted + trust * (image - fitted) + sigma * noise, valid, workers)
            if remaining == 0 or trust.min() > 0.7:
                break
            estimate = robust.Estimate(spectrum, bandwidth(self._model))
            lam = max(estimate.lam, estimate.safe / 100)
            fit = self._system(trust**2, lam, workers).fit(image, _ROUGH)
            free_share = max(1 - spectrum.noise_and_dof(lam)[1] / spectrum.size, 1e-3)
            fitted, sigma = fit.prediction, float(np.sqrt(np.mean(fit.residual[valid] ** 2) / free_share))
        scale = float(np.mean(1 / np.maximum(weights[valid], typical))) ** -0.5
        scaled = dataclasses.replace(
            trial,
            restore=lambda lam: trial.restore(lam / scale),
            flatness=lambda lam: trial.flatness(lam / scale),
            noise=1 / scale,
        )
        return Evidence(spectrum.weighted(scale), scaled)

    def evidence(self, frame: Frame, workers: int) -> Evidence:
        """Look at a float64 frame."""
        image, weights = frame.image, frame.weights
        found = (
            self._of_complete(image, None, workers) if weights is None else self._of_weighted(image, weights, workers)
        )
        if isinstance(self._model, PSF):
            return found

        def restore(lam: float) -> np.ndarray:  # the mean power has no phases to restore with
            return self._system(weights, lam, workers).fit(image, _ROUGH).image

        where = None if weights is None else weights > 0
        return Evidence(found.spectrum, dataclasses.replace(found.trial, image=image, restore=restore, where=where))
