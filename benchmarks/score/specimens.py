"""Fluorescent spots, spheres and shells in a microscope, as stacks and single planes. Lengths are in micrometres."""

import numpy as np
from scipy import ndimage, signal, special

from .scene import OVERSAMPLING, Draw, Reference, Scene, beam_sigma, binned, fine_offsets

STOKES_RATIO = 0.93  # of the exciting wavelength to the emitted one
CELL = 16  # pixels; each object has a square of this side to itself
APERTURE_RADIUS = 7  # pixels
BRIGHTEST_COUNT = 60000


def focus(radii: np.ndarray, depths: np.ndarray, na: float, index: float, wavelength: float) -> np.ndarray:
    """The intensity near the focus of an ideal objective, by the scalar Debye integral."""
    angles = (np.arange(200) + 0.5) / 200 * np.arcsin(na / index)
    wavenumber, line = 2 * np.pi * index / wavelength, np.linspace(0, radii.max(), 1000)
    waves = np.sqrt(np.cos(angles)) * np.sin(angles) * np.exp(1j * wavenumber * np.outer(depths, np.cos(angles)))
    profiles = np.abs(waves @ special.j0(wavenumber * np.outer(np.sin(angles), line))) ** 2
    return np.array([np.interp(radii, line, profile) for profile in profiles])


def optical_psf(
    radii: np.ndarray, depths: np.ndarray, na: float, index: float, wavelength: float, pinhole: float | None
) -> np.ndarray:
    """Widefield, or confocal with a pinhole in Airy units."""
    psf = focus(radii, depths, na, index, wavelength)
    if pinhole:
        opening = (radii <= pinhole * 0.61 * wavelength / na).astype(float)
        detected = signal.fftconvolve(psf, opening[None], "same", axes=(1, 2))
        psf = detected * focus(radii, depths, na, index, STOKES_RATIO * wavelength)
    return (psf / psf.sum()).astype("f4")


def objects(draw: Draw, shape: tuple[int, int, int], aspect: float, psf: np.ndarray) -> tuple[np.ndarray, ...]:
    """The photons on the fine grid, for a noise of 1, and the apertures of the dim and the bright objects.

    The first row of cells is bright, the next are of any brightness, then one is dim, and the last is empty.
    ``aspect`` is a slice's thickness in pixels.
    """
    rng, (slices, height, width) = draw.rng, shape
    photons = np.zeros((slices, OVERSAMPLING * height, OVERSAMPLING * width), "f4")
    dim, bright = np.zeros((2, *shape), bool)
    brightest, dim_row = draw.log_uniform("brightest", 300, 10000), height // CELL - 2
    fine_cell = OVERSAMPLING * CELL
    z, y, x = np.ogrid[:slices, :fine_cell, :fine_cell]
    for row, column in np.ndindex(dim_row + 1, width // CELL):
        depth = int(slices * rng.uniform(0.3, 0.7))
        across = np.hypot(y - fine_cell // 2 - rng.integers(-2, 3), x - fine_cell // 2 - rng.integers(-2, 3))
        distance = np.hypot(across / OVERSAMPLING, (z - depth) * aspect)
        form, radius = rng.choice(["spot", "sphere", "shell"]), rng.uniform(2, 5)
        body = {"spot": distance == 0, "sphere": distance < radius, "shell": abs(distance - radius) < 0.6}[form]
        snr = rng.uniform(10, 30) if row == dim_row else brightest * 30 ** -(rng.random() * min(row + 0.2, 1))
        seen = binned(signal.fftconvolve(body.astype("f4"), psf, "same"))
        photons[:, *(slice(k * fine_cell, (k + 1) * fine_cell) for k in (row, column))] = (
            snr / np.linalg.norm(seen) * body
        )
        reach = APERTURE_RADIUS if form != "spot" else APERTURE_RADIUS / 2
        aperture = binned(distance < reach) > OVERSAMPLING
        (dim if row == dim_row else bright)[:, *(slice(k * CELL, (k + 1) * CELL) for k in (row, column))] = aperture
    return photons, dim, bright


def specimen(seed: int, index: int) -> Scene:
    """Two of each three are stacks."""
    draw = Draw(seed, "stack", index)
    rng, is_stack = draw.rng, index % 3 != 2
    immersion = draw.choice("immersion", 1.0, 1.33, 1.515)
    na = draw.note("na", immersion * rng.uniform(0.6, 0.93))
    wavelength = draw.uniform("wavelength", 0.45, 0.68)
    pinhole = draw.uniform("pinhole", 0.6, 1.5) if rng.random() < 0.35 else None
    lateral_fwhm, axial_fwhm = draw.log_uniform("fwhm", 1.1, 4.5), draw.log_uniform("axial_fwhm", 1.5, 4)
    pixel = 0.51 * wavelength / na / lateral_fwhm
    step = 0.88 * wavelength / (immersion - np.sqrt(immersion**2 - na**2)) / axial_fwhm
    shape = draw.note(
        "shape", (int(rng.integers(14, 25)), 4 * CELL, 4 * CELL) if is_stack else (1, 10 * CELL, 10 * CELL)
    )

    depths = step * np.arange(1 - shape[0], shape[0])
    psf = optical_psf(pixel * np.hypot(*fine_offsets(40)), depths, na, immersion, wavelength, pinhole)
    haze, read_noise = draw.log_uniform("haze", 1, 300), draw.uniform("read_noise", 1, 4)
    middle = slice(len(psf[0]) // 2 - OVERSAMPLING * CELL // 2, len(psf[0]) // 2 + OVERSAMPLING * CELL // 2 + 1)
    photons, dim, bright = objects(draw, shape, step / pixel, psf[:, middle, middle])
    photons *= np.sqrt(haze + read_noise**2)
    glow = binned(signal.fftconvolve(photons, psf, "same"))[dim].mean()  # whose noise must not hide the dim objects
    photons[:, -2 * OVERSAMPLING * CELL :] *= np.sqrt(1 + glow / (haze + read_noise**2))
    expected = haze + binned(signal.fftconvolve(photons, psf, "same")).clip(0)
    widths = beam_sigma(axial_fwhm) * is_stack, *[OVERSAMPLING * beam_sigma(lateral_fwhm)] * 2
    truth = haze + binned(ndimage.gaussian_filter(photons, widths, mode="constant"))

    offset = draw.uniform("offset", 20, 500)
    gain = draw.note("gain", min(draw.log_uniform("gain", 0.4, 8), BRIGHTEST_COUNT / float(expected.max())))
    counts = rng.poisson(expected) + rng.normal(0, read_noise, shape)
    if draw.chance("hot", 0.35):
        counts[:, *rng.integers(0, shape[1], (2, 6))] += np.sqrt(haze + read_noise**2) * rng.uniform(15, 150, 6)
    image = np.round(offset + gain * counts).clip(0, 65535).astype("u2")

    empty = np.zeros(shape, bool)
    empty[:, -CELL:] = True
    reference = Reference(
        expected=np.squeeze(offset + gain * expected),
        background=np.squeeze(np.full(shape, offset + gain * haze)),
        noise=np.squeeze(gain * np.sqrt(expected + read_noise**2)),
        empty=empty.squeeze(),
        faint=dim.squeeze(),
        blank=np.zeros(shape, bool).squeeze(),
        calibrators=bright if is_stack and not pinhole else None,
    )
    emitted = f"{1000 * wavelength:.2f}nm"
    settings = {"na": na, "immersion": immersion, "wavelength": emitted}
    if pinhole:
        settings |= {"pinhole": pinhole, "wavelength": f"{1000 * STOKES_RATIO * wavelength:.2f}/{emitted}"}
    metadata = {"axes": "YX", "PhysicalSizeX": pixel, "PhysicalSizeY": pixel}
    if is_stack:
        metadata |= {"axes": "ZYX", "PhysicalSizeZ": float(step)}
    truth = np.squeeze(offset + gain * truth)
    return Scene(image.squeeze(), truth, ".ome.tif", draw.drawn, reference, settings=settings, metadata=metadata)
