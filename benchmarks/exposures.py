"""The figures of docs/combine.md. Run ``python -m benchmarks.exposures [quality|shifts|cost]``.

``quality`` needs ``FASTDEBLUR_TEST_DATA`` for Levin's kernels. The asv suite calls the other functions.
"""

import os
import sys
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import scipy
import skimage

import fastdeblur as fd

SEEING = np.linspace(2.8, 8, 6)


def stars(side, rng, count=None, brightest=3000.0):
    """Point sources whose fluxes span a factor of 30."""
    scene, count = np.zeros((side, side)), count or side**2 // 600
    np.add.at(scene, tuple(rng.integers(0, side, (2, count))), brightest * 30 ** -rng.random(count))
    return scene


def observed(scene, psfs, sigma, rng, shifts=None, margin=64):
    """Frames of the middle of a scene, which runs past their edges; and that middle."""
    middle, spectrum = (slice(margin, -margin),) * 2, scipy.fft.rfft2(scene)
    frames = []
    for psf, shift in zip(psfs, np.zeros((len(psfs), 2)) if shifts is None else shifts, strict=True):
        moved = scipy.fft.irfft2(scipy.ndimage.fourier_shift(spectrum, shift, scene.shape[1]), scene.shape)
        frames.append(rng.normal(fd.blur(moved, psf, "periodic")[middle], sigma))
    return frames, scene[middle]


def mean_psf(psfs):
    side = max(max(psf.shape) for psf in psfs) | 1
    return np.mean([np.pad(p, [(side // 2 - n // 2, side // 2 - (n - 1) // 2) for n in p.shape]) for p in psfs], 0)


def gain_over_the_mean(scene, psfs, sigma, **options):
    """In dB, over ``deblur`` of the plain mean with the mean PSF. Both choose their own λ."""
    frames, truth = observed(scene, psfs, sigma, np.random.default_rng(0))
    results = fd.deblur(np.mean(frames, 0), mean_psf(psfs)), fd.combine(frames, psfs, **options)
    plain, combined = (np.linalg.norm(result.image - truth) for result in results)
    return 20 * np.log10(plain / combined)


def seeing_gain(scene=None, sigma=0.01):
    """Six frames whose seeing runs from 2.8 to 8 pixels."""
    scene = skimage.data.camera() / 255 if scene is None else scene
    return gain_over_the_mean(scene, [fd.moffat_psf(fwhm, 3) for fwhm in SEEING], sigma)


def shifts_of(result):
    """The shift of each frame, from the result's sentences."""
    texts = (reason.partition("shift of (")[2].partition(")")[0] for reason in result.reasons)
    return np.array([[float(number) for number in text.split(",")] for text in texts if text])


def shift_error(brightest=300.0, hot_pixels=300, seed=0):
    """The largest error in pixels, for eight 256² frames with noise of 1 that drift by up to 50 pixels."""
    rng = np.random.default_rng(seed)
    shifts = np.vstack([[0, 0], rng.uniform(-50, 50, (7, 2))])
    psfs = [fd.moffat_psf(fwhm, 3) for fwhm in rng.uniform(3, 5, 8)]
    frames, _ = observed(stars(384, rng, brightest=brightest), psfs, 1.0, rng, shifts)
    hot = np.zeros((256, 256))
    hot[tuple(rng.integers(0, 256, (2, hot_pixels)))] = 3 * 300 ** rng.random(hot_pixels)
    return np.abs(shifts_of(fd.combine([frame + hot for frame in frames], psfs)) - shifts).max()


def stack(count, side=1024, drift=0.0, dtype=np.float64):
    """Frames of a field of stars, and their PSFs."""
    rng = np.random.default_rng(0)
    psfs = [fd.moffat_psf(fwhm, 3, shape=(31, 31)) for fwhm in rng.uniform(3, 6, count)]
    shifts = np.vstack([[0, 0], rng.uniform(-drift, drift, (count - 1, 2))])
    frames, _ = observed(100 + stars(side + 128, rng), psfs, 1.0, rng, shifts)
    return [frame.astype(dtype) for frame in frames], psfs


def _seconds(work):
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def cost_of_a_frame(drift=0.0, dtype=np.float64, **options):
    """The CPU seconds of each frame from the 5th to the 20th, of the first four together, and of skimage's wiener."""
    frames, psfs = stack(20, drift=drift, dtype=dtype)
    few, many = (_seconds(lambda n=n: fd.combine(frames[:n], psfs[:n], workers=1, **options)) for n in (4, 20))
    return (many - few) / 16, few, _seconds(lambda: skimage.restoration.wiener(frames[0], psfs[0], 0.1, clip=False))


def peak_memory(count, side=512):
    """The most that NumPy allocates, in frames."""
    frames, psfs = stack(count, side)
    fd.combine(frames[:2], psfs[:2], workers=1)
    tracemalloc.start()
    fd.combine(frames, psfs, workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / frames[0].nbytes


def quality():
    camera, rng = skimage.data.camera() / 255, np.random.default_rng(1)
    scenes = {
        "camera": (camera, 0.01),
        "Hubble deep field": (skimage.color.rgb2gray(skimage.data.hubble_deep_field())[:512, :512], 0.01),
        "Gaussian sky": (fd.cmb.exponential_sky((512, 512), rng=rng), 0.05),
    }
    folder = Path(os.environ["FASTDEBLUR_TEST_DATA"], "levin")
    kernels = [scipy.io.loadmat(folder / f"im01_ker0{number}.mat")["f"] for number in range(1, 9)]
    for name, (scene, sigma) in scenes.items():
        shaken = (gain_over_the_mean(scene, kernels[first : first + 4], sigma) for first in (0, 4))
        print(f"{name}: seeing {seeing_gain(scene, sigma):.2f} dB; kernels 1-4 and 5-8", *(f"{x:.2f}" for x in shaken))


def shifts():
    for brightest in (3000, 600, 300, 150):
        worst = max(shift_error(brightest, seed=seed) for seed in range(4))
        print(f"brightest star {brightest * fd.moffat_psf(4, 3).max():.0f} σ at its peak: {worst:.2f} pixels at worst")


def cost():
    for name, options in {
        "align=False": {"align": False},
        "drift of 3": {"drift": 3},
        "drift of 50": {"drift": 50},
        "drift of 3, float32": {"drift": 3, "dtype": np.float32},
    }.items():
        each, few, wiener = cost_of_a_frame(**options)
        print(f"{name}: {1e3 * each:.0f} ms a frame, {each / wiener:.2f} of wiener; {few:.1f} s for the first four")
    print("memory in frames:", *(f"{peak_memory(count):.1f} for {count};" for count in (4, 32)))


if __name__ == "__main__":
    warnings.simplefilter("ignore", fd.DeblurWarning)
    for part in sys.argv[1:] or ("quality", "shifts", "cost"):
        {"quality": quality, "shifts": shifts, "cost": cost}[part]()
