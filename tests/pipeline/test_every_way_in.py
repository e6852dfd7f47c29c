"""Every way into the pipeline makes the same decision, gives the same warnings and returns the same image."""

import functools
import json
import pickle
import warnings
from pathlib import Path
from typing import NamedTuple

import dask
import dask.array
import numpy as np
import pytest
from astropy.io import fits

import fastdeblur as fd
from benchmarks import cases
from fastdeblur.cli import main

PSF, SIDE, TILE = fd.gaussian_psf(4), 320, 100


def photograph(noise=0.01):
    return cases.crop("camera", PSF, noise, SIDE).image


def hot_pixel():
    image = photograph()
    image[211, 77] = 300
    return image


def stars():
    rng, scene = np.random.default_rng(1), np.zeros((SIDE, SIDE))
    scene[tuple(rng.integers(12, SIDE - 12, (2, 40)))] = rng.uniform(300, 3000, 40)
    return rng.normal(fd.blur(scene, PSF), 1)


def hole():
    image = photograph()
    image[150:165, 90:110] = np.nan
    return image


def counts():
    return np.random.default_rng(2).poisson(3 * photograph(0).clip(0)).astype(float)


#: The image, the options, and the codes of the warnings that it must get.
SCENES = {
    "plain": (photograph, {}, set()),
    "named rule": (photograph, {"lam": "gcv"}, set()),
    "mirror": (lambda: cases.sky(SIDE, 4).image, {}, set()),
    "hot pixel": (hot_pixel, {}, {"hot-pixels"}),
    "stars": (stars, {}, {"rings"}),
    "hole": (hole, {}, set()),
    "wrong boundary": (photograph, {"boundary": "periodic"}, {"wrong-boundary"}),
    "target": (photograph, {"target": 3.6}, set()),
    "low counts": (counts, {}, {"low-counts"}),
    "Poisson": (counts, {"poisson": True}, set()),
}


class Outcome(NamedTuple):
    lam: float
    image: np.ndarray
    boundary: str | None  #: a lazy result does not know it
    codes: set[str] | None  #: those that the result holds; a lazy result has none yet


def outcome(result, frame=()):
    codes = {text.code for text in result.warnings}
    return Outcome(np.asarray(result.lam)[frame], np.asarray(result.image)[frame], result.boundary, codes)


def planned(image, options):
    return fd.Deblurrer(image.shape, PSF, **{name: value for name, value in options.items() if name != "lam"})


def by_deblur(image, options):
    return outcome(fd.deblur(image, PSF, **options))


def by_deblurrer(image, options):
    return outcome(planned(image, options)(image, options.get("lam", "auto")))


def by_batch(image, options):
    return outcome(planned(image, options).batch(np.stack([image] * 4), options.get("lam", "auto")), 3)


def by_stream(image, options):
    return outcome(next(planned(image, options).stream([image], options.get("lam", "auto"))))


def by_dask_batch(image, options):
    lazy = planned(image, options).batch(dask.array.from_array(image[None]), options.get("lam", "auto"))
    lams, images = dask.compute(lazy.lam, lazy.image, scheduler="synchronous")
    return Outcome(lams[0], images[0], None, None)


def by_tiles(image, options):
    return outcome(fd.deblur_tiled(image, PSF, tile=TILE, **options))


def by_dask_tiles(image, options):
    lazy = fd.deblur_tiled(dask.array.from_array(image, 128), PSF, tile=TILE, **options)
    return Outcome(lazy.lam, lazy.image.compute(scheduler="synchronous"), lazy.boundary, None)


def by_file(image, options, **more):
    fits.writeto("in.fits", image)
    result = fd.deblur_file("in.fits", "out.fits", fwhm=4, **options, **more)
    return outcome(result)._replace(image=fits.getdata("out.fits"))


def by_command(image, options, *more):
    fits.writeto("in.fits", image)
    flags = [part for name, value in options.items() for part in (f"--{name}", str(value)) if part != "True"]
    assert main(["run", "in.fits", "--fwhm", "4", "-o", "out.fits", "--report", "report.jsonl", *flags, *more]) == 0
    line = json.loads(Path("report.jsonl").read_text())
    return Outcome(line["lam"], fits.getdata("out.fits"), line["boundary"], set(line["warning_codes"]))


WAYS = {
    "Deblurrer": by_deblurrer,
    "batch": by_batch,
    "stream": by_stream,
    "Dask batch": by_dask_batch,
    "deblur_file": by_file,
    "command": by_command,
    "tiles": by_tiles,
    "Dask tiles": by_dask_tiles,
    "deblur_file in tiles": lambda *given: by_file(*given, tile=TILE),
    "command in tiles": lambda *given: by_command(*given, "--tile", str(TILE)),
}


def observed(way, scene):
    """The outcome, and the codes of the warnings that were raised."""
    make, options, _ = SCENES[scene]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fd.DeblurWarning)
        found = way(make(), options)
    return found, {each.message.code for each in caught if each.category is fd.DeblurWarning}


@functools.cache
def reference(scene):
    """From ``deblur``, which is given the scene's options and nothing of the way under test."""
    return observed(by_deblur, scene)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("scene", SCENES)
def test_same_lam_warnings_and_image(scene, way, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (expected, expected_raised), (make, _, codes) = reference(scene), SCENES[scene]
    found, raised = observed(WAYS[way], scene)
    assert expected.codes == expected_raised == codes
    assert found.lam == pytest.approx(expected.lam, rel=1e-9) and found.boundary in (None, expected.boundary)
    assert found.codes in (None, codes) and raised == (set() if way.startswith("command") else codes)
    if "tiles" not in way:
        np.testing.assert_array_equal(found.image, expected.image)
        return
    # Tiles and the whole both stop within the noise. The unit is what the restoration has changed.
    assert np.array_equal(np.isnan(found.image), np.isnan(expected.image))
    assert np.nanstd(found.image - expected.image) < 0.02 * np.nanstd(expected.image - make())


def test_a_warning_keeps_its_code_through_pickle():
    with pytest.warns(fd.DeblurWarning) as caught:
        result = fd.deblur(hot_pixel(), PSF)
    warning, (text,) = pickle.loads(pickle.dumps((caught[0].message, result.warnings)))
    assert warning.code == text.code == "hot-pixels" and str(warning) == text and isinstance(text, str)
    assert json.loads(json.dumps(text)) == text and fd.DeblurWarning("made by a user").code == ""
