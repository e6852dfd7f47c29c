"""Photographs and print, shaken, moved, defocused or sharp, in each of the ways in which they are stored."""

import string

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, signal
from skimage import data

from .scene import Draw, Scene, binned, fine_offsets

SUBJECTS = ("astronaut", "brick", "camera", "chelsea", "coffee", "immunohistochemistry", "rocket", "print", "print")
PSF_REACH = 14  # pixels; the scene runs this far past the frame


def decoded(stored: np.ndarray) -> np.ndarray:
    """The light of sRGB values."""
    return np.piecewise(stored, [stored > 0.04045], [lambda v: ((v + 0.055) / 1.055) ** 2.4, lambda v: v / 12.92])


def encoded(light: np.ndarray) -> np.ndarray:
    """The sRGB values of light, which is clipped at white."""
    light = light.clip(0, 1)
    return np.piecewise(light, [light > 0.0031308], [lambda v: 1.055 * v ** (1 / 2.4) - 0.055, lambda v: 12.92 * v])


def printed_page(draw: Draw, side: int) -> Image.Image:
    rng, size = draw.rng, draw.uniform("font", 12, 32)
    page = Image.new("RGB", (side, side), tuple(rng.integers(200, 240, 3)))
    letters = list(string.ascii_letters + string.digits + " " * 12)
    text = "\n".join("".join(rng.choice(letters, 80)) for _ in range(30))
    ImageDraw.Draw(page).text((4, 4), text, tuple(rng.integers(15, 60, 3)), ImageFont.load_default(size))
    return page


def subject(draw: Draw, side: int) -> np.ndarray:
    """The light of a sharp scene, with a last axis of one colour or three."""
    name = draw.choice("subject", *SUBJECTS)
    if name == "print":
        picture = printed_page(draw, side)
    else:
        whole = Image.fromarray(getattr(data, name)())
        span = min(whole.size) * draw.rng.uniform(0.85, 1)
        left, top = (draw.rng.uniform(0, length - span) for length in whole.size)
        picture = whole.resize((side, side), Image.Resampling.LANCZOS, (left, top, left + span, top + span))
    if draw.chance("grey", 0.25):
        picture = picture.convert("L")
    return decoded(np.atleast_3d(picture) / 255)


def add_highlights(draw: Draw, light: np.ndarray) -> None:
    """Lamps or a sky, brighter than white, over a darkened scene."""
    rng, (rows, columns) = draw.rng, np.indices(light.shape[:2])
    light *= draw.uniform("exposure", 0.2, 0.8)
    brightness = draw.log_uniform("over_white", 2, 20)
    if draw.choice("highlights", "lamps", "sky") == "sky":
        light[rows < len(light) * rng.uniform(0.15, 0.4) + rng.uniform(-0.15, 0.15) * columns] = brightness
        return
    for row, column in rng.uniform(0, len(light), (rng.integers(4, 25), 2)):
        light[np.hypot(rows - row, columns - column) < rng.uniform(1, 3.5)] = brightness


def camera_psf(draw: Draw) -> np.ndarray:
    """A disk, a straight streak, or the path of a hand, with its centroid at the centre."""
    rng, blur = draw.rng, draw.choice("blur", "shake", "shake", "motion", "defocus", "defocus")
    if blur == "defocus":
        psf = binned(np.hypot(*fine_offsets(PSF_REACH)) < draw.log_uniform("radius", 1.5, 7))
        return psf / psf.sum()
    velocity = np.full(400, np.exp(2j * np.pi * rng.random()))
    if blur == "shake":
        velocity += ndimage.gaussian_filter1d(np.cumsum(rng.normal(0, 0.15, (400, 2)) @ [1, 1j]), 10)
    path = np.cumsum(velocity)
    path -= path.mean()
    path *= draw.log_uniform("length", 5, 24) / (2 * abs(path).max())
    offsets = np.arange(-PSF_REACH, PSF_REACH + 1)[:, None]
    psf = (1 - abs(offsets - path.imag)).clip(0) @ (1 - abs(offsets - path.real)).clip(0).T
    return psf / psf.sum()


def photograph(seed: int, index: int, sharp: bool = False) -> Scene:
    draw = Draw(seed, "sharp" if sharp else "photograph", index)
    light = subject(draw, draw.note("side", int(draw.rng.integers(256, 321))) + 2 * PSF_REACH)
    encoding = draw.choice("encoding", "camera", "camera", "software", "linear")
    if encoding != "software" and draw.chance("highlights", 0.35):
        add_highlights(draw, light)
    psf = np.pad([[1.0]], PSF_REACH) if sharp else camera_psf(draw)

    blurred = signal.fftconvolve(encoded(light) if encoding == "software" else light, psf[..., None], "valid").clip(0)
    seen = decoded(blurred) if encoding == "software" else blurred
    seen = draw.rng.normal(seen, np.sqrt((seen + 0.002) / draw.log_uniform("photons", 2000, 100000)))
    light = light[PSF_REACH:-PSF_REACH, PSF_REACH:-PSF_REACH]
    if encoding == "linear":
        image, truth, suffix = np.round(65535 * seen.clip(0, 1)).astype("u2"), 65535 * light.clip(0, 1), ".tif"
    else:
        image, truth = np.round(255 * encoded(seen)).astype("u1"), 255 * encoded(light)
        suffix = draw.choice("format", ".png", ".jpg")
    metadata = {"quality": draw.note("quality", int(draw.rng.integers(70, 99)))} if suffix == ".jpg" else {}
    given = psf if not sharp and draw.chance("psf_given", 0.2) else None
    return Scene(image.squeeze(), truth.squeeze(), suffix, draw.drawn, psf=given, metadata=metadata)


def sharp_photograph(seed: int, index: int) -> Scene:
    return photograph(seed, index, sharp=True)
