"""The PSF of a fluorescence microscope, from its optics.

The field near the focus is that of Richards and Wolf (1959) for a dipole of random direction, with the path through a
sample of another index as in Gibson and Lanni (1992). Aguet (2009, ch. 2) has the three integrals. The PSF is round, so
each plane is computed along one radius and then averaged over the pixels.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy  # which imports its subpackages when they are first used

from ...common import checks
from ...common.warnings import Advice, Notice, Notices, emit

#: Refractive indices of the liquids that objectives are made for.
INDICES = {"air": 1.0, "water": 1.333, "silicone": 1.406, "glycerol": 1.47, "oil": 1.515}
_GLASS_INDEX = 1.515
_WAVELENGTH_RANGE = 0.15, 3.0  # µm; glass passes no light outside, so such a number is in another unit
_RADIAL_STEP = 1 / 64  # λ / NA; linear interpolation is then good to 0.1% of the peak
_REACH_PAST_CONE = 40  # λ / NA; the rings are under 1e-7 of the peak there
_LARGEST_VOXEL = 100  # λ / NA, or Nyquist's steps along z; a larger one is surely in another unit
_MOST_ABERRATION = 2000  # in Nyquist's steps along z: over 1 mm of water under oil, which would take minutes
_RADII_AT_ONCE = 1024  # bounds the tables of Bessel functions


class Microscope(NamedTuple):
    """Checked optics. Lengths are in µm, and the ``pinhole`` in Airy units; it is None for a widefield microscope."""

    na: float
    emission: float
    excitation: float
    immersion: float
    medium: float
    depth: float
    pinhole: float | None

    @property
    def unit(self) -> float:
        """λ / NA."""
        return self.emission / self.na

    @property
    def airy_unit(self) -> float:
        """The diameter of the first dark ring."""
        return 1.22 * self.unit

    @property
    def aberration(self) -> float:
        """A bound on how far from the paraxial focus the light of a deep source gathers."""
        return 3 * self.depth * abs(self.medium - self.immersion)

    @property
    def spread(self) -> float:
        """The radius of the cone of light, for each µm of defocus."""
        return self.na / math.sqrt(self.immersion**2 - self.na**2)

    @property
    def nyquist(self) -> tuple[float, float]:
        """The largest steps along z and across it that sample all detail. An open pinhole is taken to add none."""
        aperture = min(self.na, self.medium)
        along = self.emission / (2 * (self.immersion - math.sqrt(self.immersion**2 - aperture**2)))
        factor = 1 if self.pinhole is None else 1 + math.exp(-self.pinhole)
        return along / factor, self.emission / (4 * aperture) / factor

    def __str__(self) -> str:
        kind = "widefield" if self.pinhole is None else f"confocal ({self.pinhole:.3g} AU)"
        sample = f", {self.depth:g} um deep in index {self.medium:g}" if self.medium != self.immersion else ""
        return f"{kind} NA {self.na:g}, {1000 * self.emission:.4g} nm, immersion {self.immersion:g}{sample}"


def _index(value: Any, name: str) -> float:
    if isinstance(value, str):
        return INDICES[checks.choice(value, f"{name}, if not a refractive index,", INDICES)]
    if not 1 <= (index := checks.number(value, name)) <= 2:
        raise ValueError(f"{name} is a refractive index, from 1 for air to about 1.52 for oil, not {index:g}")
    return index


def _wavelengths(value: Any) -> tuple[float, float]:
    given = [checks.number(each, "wavelength") for each in np.ravel(checks.in_unit(value, "um", "wavelength")).tolist()]
    if len(given) not in (1, 2):
        raise ValueError(f"`wavelength` must be the emission's, or (excitation, emission), not {value!r}")
    for each in given:
        if not _WAVELENGTH_RANGE[0] <= each <= _WAVELENGTH_RANGE[1]:
            raise ValueError(f"a wavelength of {each:g} µm is not visible light; green, at 520 nm, is 0.52 µm")
    if given[0] > given[-1]:
        raise ValueError(
            f"the excitation at {1000 * given[0]:.4g} nm is longer than the emission at {1000 * given[1]:.4g} nm; "
            "give the excitation first, or for a two-photon microscope measure beads"
        )
    return given[0], given[-1]


def checked_microscope(
    na: Any, wavelength: Any, immersion: Any = None, medium: Any = None, depth: Any = 0.0, pinhole: Any = None
) -> Microscope:
    """The arguments of ``microscope_psf``, with its defaults filled in."""
    na, (excitation, emission) = checks.number(na, "na"), _wavelengths(wavelength)
    usual = "air" if na < 1 else "water" if na < 1.25 else "oil"
    liquid = _index(usual if immersion is None else immersion, "immersion")
    if na >= liquid:
        raise ValueError(
            f"an NA of {na:g} is impossible in an immersion of index {liquid:g}, since it must be below that index; "
            "give the NA on the objective's barrel, and its immersion: 1 for air, 1.333 for water or 1.515 for oil"
        )
    depth = checks.number(checks.in_unit(depth, "um", "depth"), "depth", zero_allowed=True)
    if pinhole is not None and (pinhole := checks.number(pinhole, "pinhole")) > _REACH_PAST_CONE / 2:
        raise ValueError(f"`pinhole` is in Airy units, usually near 1, and not in µm; {pinhole:g} would be no pinhole")
    sample = liquid if medium is None else _index(medium, "medium")
    scope = Microscope(na, emission, excitation, liquid, sample, depth, pinhole)
    if scope.aberration > _MOST_ABERRATION * scope.nyquist[0]:
        raise ValueError(f"these optics have no focus at a depth of {depth:g} µm; check the depth's unit")
    return scope


def _rays(scope: Microscope, phase: float) -> tuple[np.ndarray, np.ndarray]:
    """Gauss nodes and weights in the ray's angle, for an integrand whose phase turns by so many radians.

    The rays beyond the critical angle get a rule of their own, since the integrand has a kink there.
    """
    edges = np.arcsin(np.unique([0, min(scope.medium, scope.na), scope.na]) / scope.immersion)
    nodes, weights = scipy.special.roots_legendre(48 + math.ceil(phase / 2))
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()


def _intensity(scope: Microscope, wavelength: float, z: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """At each radius and each focus z, which is measured into the sample from the focus of the paraxial rays."""
    k, liquid, medium = 2 * math.pi / wavelength, scope.immersion, scope.medium
    along = liquid * np.abs(z).max() + scope.aberration
    angles, weights = _rays(scope, k * (scope.na * radii[-1] + along))
    aperture = liquid * np.sin(angles)
    cos, in_glass, in_sample = (np.emath.sqrt(1 - (aperture / n) ** 2) for n in (liquid, _GLASS_INDEX, medium))
    # Fresnel's transmissions through both faces of the cover glass, for the two polarisations.
    both = 4 * liquid * cos * _GLASS_INDEX * in_glass
    s = both / ((liquid * cos + _GLASS_INDEX * in_glass) * (_GLASS_INDEX * in_glass + medium * in_sample))
    p = both / ((_GLASS_INDEX * cos + liquid * in_glass) * (medium * in_glass + _GLASS_INDEX * in_sample))
    path = (scope.depth * medium * in_sample)[:, None] - liquid * np.outer(cos, z + scope.depth * liquid / medium)
    waves = (weights * np.sqrt(cos) * np.sin(angles))[:, None] * np.exp(1j * k * path)
    amplitudes = s + p * in_sample, math.sqrt(2) * p * aperture / medium, s - p * in_sample
    parts = [(amplitude[:, None] * waves).view(float) for amplitude in amplitudes]

    def at(some: np.ndarray) -> np.ndarray:
        x = np.maximum(k * np.outer(some, aperture), 1e-30)
        j0, j1 = scipy.special.j0(x), scipy.special.j1(x)
        squares = sum(np.square(j @ part) for j, part in zip((j0, j1, 2 * j1 / x - j0), parts, strict=True))
        return np.reshape(squares, (len(some), -1, 2)).sum(2)

    return np.concatenate([at(radii[i : i + _RADII_AT_ONCE]) for i in range(0, len(radii), _RADII_AT_ONCE)])


def _through_pinhole(values: np.ndarray, radii: np.ndarray, radius: float) -> np.ndarray:
    """The light that a disk at each distance gathers. It takes an arc from each ring that it overlaps."""
    step = radii[1]
    if radius < 2 * step:
        return values
    reach = math.ceil(radius / step)
    rings = np.arange(len(radii))[:, None] + np.arange(-reach, reach + 1)
    ring, middle = np.maximum(rings, 0) * step, radii[:, None]
    cosines = (middle**2 + ring**2 - radius**2) / np.maximum(2 * middle * ring, 1e-30)
    arcs = ring * np.arccos(cosines.clip(-1, 1))
    arcs /= arcs.sum(1, keepdims=True)
    places = np.indices(rings.shape)[0].ravel(), rings.clip(0, len(radii) - 1).ravel()
    return scipy.sparse.csr_array((arcs.ravel(), places), (len(radii),) * 2) @ values


def _profiles(scope: Microscope, z: np.ndarray, reach: float) -> np.ndarray:
    """The PSF at each z, at multiples of the radial step that go past this reach."""
    radius, step = (scope.pinhole or 0) * scope.airy_unit / 2, _RADIAL_STEP * scope.unit
    radii = step * np.arange(math.ceil((reach + radius) / step) + 2)
    emitted = _intensity(scope, scope.emission, z, radii)
    if scope.pinhole is None:
        return emitted
    exciting = emitted if scope.excitation == scope.emission else _intensity(scope, scope.excitation, z, radii)
    return exciting * _through_pinhole(emitted, radii, radius)


def _best_focus(scope: Microscope) -> float:
    """The z at which the source is brightest."""
    if not (reach := scope.aberration):
        return 0.0
    best, step = 0.0, scope.nyquist[0] / 2
    for _ in range(3):
        z = best + step * np.arange(-math.ceil(reach / step) - 2, math.ceil(reach / step) + 3)
        best, reach, step = float(z[_profiles(scope, z, 0)[0].argmax()]), step, step / 8
    return best


def _within_a_voxel(size: float, nyquist: float) -> tuple[np.ndarray, np.ndarray]:
    """Gauss nodes across a voxel, and their weights."""
    nodes, weights = scipy.special.roots_legendre(2 + math.ceil(size / nyquist))
    return nodes * size / 2, weights / 2


def _pixel_means(scope: Microscope, counts: Sequence[int], pixel: Sequence[float], samples: int) -> Any:
    """The matrix from a radial profile to the mean over each pixel of a quadrant. Beyond the profile it is 0."""
    (y, by_y), (x, by_x) = (_within_a_voxel(size, scope.nyquist[1]) for size in pixel)
    y, x = (np.arange(n)[:, None] * size + nodes for n, size, nodes in zip(counts, pixel, (y, x), strict=True))
    places = np.hypot(y[:, None, :, None], x[None, :, None, :]).reshape(math.prod(counts), -1)
    places /= _RADIAL_STEP * scope.unit
    pixels, nodes = np.nonzero(places < samples - 1)
    share, below = np.modf(places[pixels, nodes])
    weights = np.outer(by_y, by_x).ravel()[nodes]
    entries = np.concatenate([weights * (1 - share), weights * share])
    where = np.tile(pixels, 2), np.concatenate([below, below + 1]).astype(np.intp)
    return scipy.sparse.csr_array((entries, where), (len(places), samples))


def sampled(scope: Microscope, shape: Sequence[int], voxel: Sequence[float]) -> np.ndarray:
    """The PSF on these voxels. With two axes it is the plane of best focus."""
    if max(voxel[-2:]) > _LARGEST_VOXEL * scope.unit or voxel[0] > _LARGEST_VOXEL * scope.nyquist[0]:
        raise ValueError(
            f"a voxel of {' × '.join(f'{size:g}' for size in voxel)} µm is far larger than the whole PSF; "
            "give its size in the sample, where 130 nm is 0.13 µm"
        )
    offsets = [np.arange(n) - n // 2 for n in shape]
    z = offsets[0] * voxel[0] if len(shape) == 3 else np.zeros(1)
    cone = (np.abs(z).max() + scope.aberration) * scope.spread + _REACH_PAST_CONE * scope.unit
    counts = [min(n // 2, math.ceil(cone / size)) + 1 for n, size in zip(shape[-2:], voxel[-2:], strict=True)]
    profiles = _profiles(scope, z + _best_focus(scope), min(cone, math.hypot(*np.multiply(counts, voxel[-2:]))))
    quadrant = (_pixel_means(scope, counts, voxel[-2:], len(profiles)) @ profiles).T.reshape(len(z), *counts)
    rows, columns = (np.minimum(np.abs(each), n) for each, n in zip(offsets[-2:], counts, strict=True))
    values = np.pad(quadrant, [(0, 0), (0, 1), (0, 1)])[:, rows[:, None], columns].reshape(shape)
    return values / values.sum()


def undersampling(scope: Microscope, voxel: Sequence[float]) -> Notices:
    """A warning if the voxels are over twice Nyquist's step, and so about as large as the PSF's core."""
    steps = {"pixels": (max(voxel[-2:]), scope.nyquist[1])}
    steps |= {"steps in z": (voxel[0], scope.nyquist[0])} if len(voxel) == 3 else {}
    coarse = [
        f"its {name} are {1000 * size:.0f} nm, where {1000 * finest:.0f} nm would record all detail"
        for name, (size, finest) in steps.items()
        if size > 2 * finest
    ]
    text = f"the image is undersampled: {'; '.join(coarse)}. Haze can be removed, but little resolution gained"
    return (Notice("undersampled", text, Advice("check the voxel size")),) if coarse else ()


def microscope_psf(
    shape: Sequence[int],
    voxel: Sequence[float],
    *,
    na: float,
    wavelength: float | Sequence[float],
    immersion: float | str | None = None,
    medium: float | str | None = None,
    depth: float = 0.0,
    pinhole: float | None = None,
) -> np.ndarray:
    """Compute the PSF of a widefield or confocal fluorescence microscope.

    Lengths are in micrometres, or are astropy quantities.

    Parameters
    ----------
    shape : sequence of int
        Along (z, y, x); or (y, x) for the plane of best focus. To remove haze, make it as deep as the stack.
    voxel : sequence of float
        The steps along the same axes, in the sample. Along z it is the step of the focus drive.
    na : float
        The objective's numerical aperture.
    wavelength : float or pair of float
        That of the emission, such as 0.52. For a confocal microscope it may be ``(excitation, emission)``.
    immersion : float or {"air", "water", "silicone", "glycerol", "oil"}, optional
        The refractive index that the objective works in. By default it is air's for an NA under 1, water's under 1.25,
        and otherwise oil's.
    medium : float or str, optional
        The sample's refractive index; by default the immersion's.
    depth : float, default 0
        The source's distance from the cover glass. With two different indices it causes spherical aberration.
    pinhole : float, optional
        The pinhole's diameter in Airy units. Giving one means that the microscope is confocal.

    Returns
    -------
    ndarray
        Of sum 1, with the brightest focus at ``shape // 2``. The z index grows as the focus moves into the sample.

    Warns
    -----
    DeblurWarning
        If the voxels are too large to record the detail that these optics pass.

    Notes
    -----
    The model is vectorial, so it holds at any NA. It assumes the cover glass that the objective was made for. As in a
    camera, the light is integrated over each pixel, and each slice is taken at one focus.

    Examples
    --------
    >>> psf = microscope_psf((21, 41, 41), (0.2, 0.065, 0.065), na=1.4, wavelength=0.52)
    >>> psf.shape, int(psf.argmax()) == psf.size // 2
    ((21, 41, 41), True)
    """
    scope, lengths = checked_microscope(na, wavelength, immersion, medium, depth, pinhole), checks.image_shape(shape)
    sizes = [checks.number(size, "voxel") for size in np.ravel(checks.in_unit(voxel, "um", "voxel")).tolist()]
    if len(lengths) not in (2, 3) or len(sizes) != len(lengths):
        raise ValueError(f"shape and voxel must both be (z, y, x) or both be (y, x), not {shape!r} and {voxel!r}")
    values = sampled(scope, lengths, sizes)
    emit(undersampling(scope, sizes), stacklevel=2)
    return values
