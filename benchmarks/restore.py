"""What ``restore`` costs. ``python -m benchmarks.restore [WORD]`` prints the figures whose titles have that word."""

import functools
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import scipy
import skimage
from astropy.io import fits

import fastdeblur as fd
from fastdeblur.runtime.timing import median_times

from . import blind_psfs, cases


def stars(side, count, seed=0):
    """Counts of Moffat stars of FWHM 4 on a sky of 200, most of them faint."""
    rng, scene = np.random.default_rng(seed), np.zeros((side, side))
    np.add.at(scene, tuple(rng.integers(0, side, (2, count))), 900 * 1000 ** rng.random(count) ** 2)
    return rng.poisson(200 + scipy.signal.fftconvolve(scene, fd.moffat_psf(4, 3), "same").clip(0)).astype(np.float32)


def _shaken_png(folder):
    from PIL import Image

    scene = np.asarray(Image.fromarray(skimage.data.astronaut()).resize((840, 840), Image.LANCZOS), float)
    image = scipy.signal.fftconvolve(scene, cases.streak(15)[..., None], "same", (0, 1))[20:-20, 20:-20]
    pixels = np.random.default_rng(0).normal(image, 1.5).round().clip(0, 255).astype(np.uint8)
    Image.fromarray(pixels).save(source := Path(folder) / "shaken.png")
    return lambda: fd.restore_file(source, source.with_stem("sharp"), overwrite=True)


def _photograph(side):
    return functools.partial(fd.restore, *cases.real_image("Gaussian, 1% noise", side)[:2])


#: What makes each call, given a folder.
JOBS = {
    "a 1024² field of 800 stars, no PSF": lambda _: functools.partial(fd.restore, stars(1024, 800)),
    "a shaken 800² colour PNG, file to file": _shaken_png,
    "a 1024² photograph with its PSF": lambda _: _photograph(1024),
    "a 128² photograph with its PSF": lambda _: _photograph(128),
    "128² of stars with their PSF": lambda _: functools.partial(fd.restore, stars(128, 20), fd.moffat_psf(4, 3)),
}


def _wiener():
    image, psf, _ = cases.real_image("Gaussian, 1% noise", 1024)
    return lambda: skimage.restoration.wiener(image, psf, 0.01, clip=False)


def in_wieners(name):
    """The time of one of ``JOBS``, over that of scikit-image's ``wiener`` at 1024²."""
    with tempfile.TemporaryDirectory() as folder:
        times = median_times({"ours": JOBS[name](folder), "wiener": _wiener()}, rounds=5)
    return times["ours"] / times["wiener"]


def batch_over_loop(has_stars=True):
    """``restore_batch`` of 64 frames of 128², over a loop of ``deblur`` with the options that it chose."""
    if not hasattr(fd, "restore_batch"):
        raise NotImplementedError
    photograph, psf, _ = cases.real_image("Gaussian, 1% noise", 1024)
    frames = photograph.reshape(8, 128, 8, 128).swapaxes(1, 2).reshape(64, 128, 128)
    if has_stars:
        frames, psf = np.array([stars(128, 20, seed) for seed in range(64)]), fd.moffat_psf(4, 3)
    options = fd.restore_batch(frames, psf).options
    calls = {
        "batch": lambda: fd.restore_batch(frames, psf),
        "loop": lambda: [fd.deblur(frame, psf, **options) for frame in frames],
    }
    times = median_times(calls, rounds=3)
    return times["batch"] / times["loop"]


def command_in_wieners():
    """``fastdeblur restore`` on 256² of stars: the first time ever, which compiles, and then again."""
    with tempfile.TemporaryDirectory() as folder:
        fits.writeto(source := f"{folder}/stars.fits", stars(256, 60))
        command = [sys.executable, "-m", "fastdeblur", "restore", source, "-o", f"{folder}/out.fits", "--overwrite"]
        environment, seconds = os.environ | {"FASTDEBLUR_CACHE_DIR": f"{folder}/cache"}, []
        for _ in range(4):
            start = time.perf_counter()
            subprocess.run(command, capture_output=True, check=True, cwd=folder, env=environment)
            seconds.append(time.perf_counter() - start)
    unit = median_times({"wiener": _wiener()})["wiener"]
    return seconds[0] / unit, min(seconds[1:]) / unit


def cores_of_one_worker():
    """The processor time of ``workers=1`` over its wall time."""
    call = functools.partial(fd.restore, stars(512, 200), workers=1)
    call()
    time.sleep(0.5)
    wall, processor = time.perf_counter(), time.process_time()
    call()
    return (time.process_time() - processor) / (time.perf_counter() - wall)


def memory_in_images(name="Gaussian, 1% noise"):
    """The peak of what that call allocates, with its plans and its result."""
    image, psf, _ = cases.real_image(name, 1024)
    fd.restore(image, psf)  # compiles
    fd.clear_cache()
    tracemalloc.start()
    try:
        fd.restore(image, psf)
        return tracemalloc.get_traced_memory()[1] / image.nbytes
    finally:
        tracemalloc.stop()


def seconds_for_a_jpeg():
    """From file to file, for a shaken colour photograph of 12 megapixels with no PSF."""
    from PIL import Image

    with tempfile.TemporaryDirectory() as name:
        Image.fromarray(blind_psfs.large_case().image).save(source := Path(name) / "shaken.jpg", quality=92)
        start = time.perf_counter()
        result = fd.restore_file(source, source.with_stem("sharp"))
        assert "--estimate-psf" in result.reasons[-1]
        return time.perf_counter() - start


FIGURES = {
    **{f"wieners for {name}": functools.partial(in_wieners, name) for name in JOBS},
    "a batch of stars over a loop": batch_over_loop,
    "a batch of photographs over a loop": functools.partial(batch_over_loop, False),
    "wieners for the first command ever": lambda: command_in_wieners()[0],
    "wieners for a later command": lambda: command_in_wieners()[1],
    "cores that one worker takes": cores_of_one_worker,
    "memory in images": memory_in_images,
    "seconds for 12 megapixels": seconds_for_a_jpeg,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for title, measure in FIGURES.items():
        if all(word in title for word in sys.argv[1:]):
            print(f"{title}: {measure():.3g}", flush=True)
