"""What ``restore`` costs. ``python -m benchmarks.restore`` prints it, and ``benchmarks.score`` has its quality."""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

import fastdeblur as fd

from . import blind_psfs, cases


def time_over_wiener(name="Gaussian, 1% noise"):
    """For a 1024² photograph with its PSF: the least of five times, over that of scikit-image's ``wiener``."""
    from skimage.restoration import wiener

    image, psf, _ = cases.real_image(name, 1024)
    times = np.empty((6, 2))
    for row in times:
        for index, call in enumerate((lambda: fd.restore(image, psf), lambda: wiener(image, psf, 0.01, clip=False))):
            start = time.perf_counter()
            call()
            row[index] = time.perf_counter() - start
    return float(np.divide(*times[1:].min(0)))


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


if __name__ == "__main__":
    for blur in ("Gaussian, 1% noise", "shake, 1% noise"):
        print(f"{blur}: {time_over_wiener(blur):.1f} wieners, {memory_in_images(blur):.1f} images")
    print(f"12 megapixels: {seconds_for_a_jpeg():.0f} s")
