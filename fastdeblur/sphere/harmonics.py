"""Spherical harmonic transforms of one field: the intensity, of spin 0, or Q and U together, of spin 2."""

import numpy as np

from ..kernels.vectors import dot
from .pixelisation import Rings, ducc

_POLAR_ORDERS = 8  # the lowest m, which hold nearly all the quadrature's error
_POLAR_STEPS = 5


def _degrees(lmax: int) -> np.ndarray:
    return np.concatenate([np.arange(order, lmax + 1) for order in range(lmax + 1)])


class Harmonics:
    """Y and its adjoint, up to ``lmax``. Maps are (components, pixels), and coefficients are in healpy's order."""

    def __init__(self, rings: Rings, spin: int, lmax: int, workers: int) -> None:
        self.rings, self.spin, self.lmax, self._sht = rings, spin, lmax, ducc().sht
        self.workers = workers
        self._common = {"lmax": lmax, "spin": spin, "nthreads": workers}
        each = np.arange(lmax + 1)
        #: The ℓ of each coefficient.
        self.degrees = _degrees(lmax)
        #: For each ℓ: the number of modes, and the penalty δ, which is the plane's Laplacian for pixels of this area.
        self.counts = (2.0 * each + 1) * (each >= spin) * (2 if spin else 1)
        self.penalty = each * (each + 1.0) * rings.pixel_area

    def synthesis(self, coefficients: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Y a."""
        return self._sht.synthesis(alm=coefficients, map=out, **self._common, **self.rings.geometry)

    def analysis(self, maps: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Ω Yᵀ g, which is nearly the inverse if g has been multiplied by the pixels' relative areas."""
        coefficients = self._sht.adjoint_synthesis(map=maps, alm=out, **self._common, **self.rings.geometry)
        coefficients *= self.rings.pixel_area
        return coefficients

    def resized(self, coefficients: np.ndarray, lmax: int) -> np.ndarray:
        """Coefficients up to another ``lmax``, cut off or filled with zeros."""
        if lmax >= self.lmax:
            return coefficients if lmax == self.lmax else coefficients.compress(_degrees(lmax) <= self.lmax, 1)
        out = np.zeros((len(coefficients), self.degrees.size), coefficients.dtype)
        for row, given in zip(out, coefficients, strict=True):
            row[self.degrees <= lmax] = given
        return out

    def spread(self, factors: np.ndarray, like: np.ndarray) -> np.ndarray:
        """A factor for each ℓ as one for each of these coefficients."""
        return factors.astype(like.real.dtype)[self.degrees]

    def inner(self, first: np.ndarray, second: np.ndarray) -> float:
        """The product of two sets of coefficients, which is nearly that of their maps."""
        axial = np.s_[:, : self.lmax + 1]  # every other order stands for m and -m
        whole, once = (
            dot(*(np.asarray(a[part], complex, order="C").view(float) for a in (first, second)))
            for part in (..., axial)
        )
        return (2 * whole - once) / self.rings.pixel_area

    def energies(self, coefficients: np.ndarray) -> np.ndarray:
        """The part of ``inner(a, a)`` that each ℓ has."""
        squares = np.zeros(self.degrees.size)
        for part in (*coefficients.real, *coefficients.imag):
            squares += np.square(part, dtype=float)
        return (2 * np.bincount(self.degrees, squares) - squares[: self.lmax + 1]) / self.rings.pixel_area

    def products(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The sum over m of a conj(b) at each ℓ, for scalar fields."""
        terms = np.multiply(first[0].real, second[0].real, dtype=float)
        terms += np.multiply(first[0].imag, second[0].imag, dtype=float)
        return 2 * np.bincount(self.degrees, terms) - terms[: self.lmax + 1]

    def mend_poles(self, coefficients: np.ndarray) -> float:
        """Turn an analysis into the least-squares fit, in the lowest orders m. Return the energy that this hides.

        HEALPix has no exact quadrature. Nearly all of its error is at the poles, and so in these orders, which cost
        little to iterate on. The energy of the fit is that of the coefficients, plus what is returned.
        """
        orders = np.arange(min(_POLAR_ORDERS, self.lmax + 1))
        starts, geometry = orders * (2 * self.lmax + 1 - orders) // 2, self.rings.geometry
        common = self._common | {
            "mval": orders.astype(np.uint64),
            "mstart": starts.astype(np.uint64),
            "theta": geometry["theta"],
        }
        short = geometry["nphi"] < 2 * len(orders)  # on these rings the orders alias
        lengths = geometry["nphi"][short]
        polar = {"nphi": lengths, "phi0": geometry["phi0"][short], "ringstart": np.cumsum(lengths) - lengths}
        given = np.array(coefficients[:, : starts[-1] + self.lmax + 1], complex)
        fitted = given.copy()
        for _ in range(_POLAR_STEPS):
            waves = self._sht.alm2leg(alm=fitted, **common)
            pixels = self._sht.leg2map(leg=np.ascontiguousarray(waves[:, short]), **polar)
            waves *= geometry["nphi"][:, None]
            waves[:, short] = self._sht.map2leg(map=pixels, mmax=len(orders) - 1, **polar)
            fitted += given - self.rings.pixel_area * self._sht.leg2alm(leg=waves, **common)
        coefficients[:, : fitted.shape[1]] = fitted
        return self.inner(fitted, given - fitted)
