"""What a release promises, described as data.

``python -m tests.release.surface FOLDER`` records it for the ``fastdeblur`` that is importable. Run that once, at a
release, into a folder named after the version; ``test_release.py`` holds every later commit to all of them.
"""

import argparse
import inspect
import json
import os
import sys
from pathlib import Path

import numpy as np
from astropy.io import fits

import fastdeblur as fd
from fastdeblur.cli import main
from fastdeblur.cli.arguments import parser

from . import runs

COMMAND = "run in --fwhm 3 --lam 0.5 --boundary reflexive -o out --report"


def _parameters(function):
    found = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found]


def names():
    """The parameters of every public function, class and method; an empty list for other names."""
    found = {}
    for module in (fd, fd.cmb, fd.reference, fd.restoration, fd.sphere):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            is_plain_class = inspect.isclass(value) and not issubclass(value, Warning)
            found[path] = _parameters(value) if is_plain_class or inspect.isfunction(value) else []
            for member, inner in vars(value).items() if is_plain_class else ():
                if member == "__call__" or not member.startswith("_"):
                    found[f"{path}.{member}"] = _parameters(inner) if inspect.isfunction(inner) else []
    return found


def flags():
    """The default, the number of values and the choices of every flag of every command."""
    top = parser()
    (commands,) = (action.choices for action in top._actions if isinstance(action, argparse._SubParsersAction))
    return {
        f"{command} {flag}": {
            "default": str(action.default),
            "nargs": action.nargs,
            "choices": list(action.choices or ()),
        }
        for command, each in {"": top, **commands}.items()
        for action in each._actions
        for flag in action.option_strings or [action.dest]
    }


def _inputs():
    rng = np.random.default_rng(2003)
    scene = rng.normal(size=(18, 21)).cumsum(0).cumsum(1)
    return 5 + fd.blur(scene / scene.std(), fd.gaussian_psf(2.5)) + rng.normal(0, 0.1, scene.shape), rng


def _sky():
    rng, height = np.random.default_rng(8), np.linspace(-1, 1, 12 * 8**2)
    return np.sin(5 * height) + rng.normal(0, 0.1, (3, height.size))


def solves():
    """Calls that name λ, or a rule other than "auto", and the boundary."""
    image, rng = _inputs()
    round_, tilted, uneven = fd.gaussian_psf(2.5), fd.gaussian_psf((3, 2), 30), rng.random((4, 3))
    mask, weights, psfs = rng.random(image.shape) < 0.1, rng.uniform(0.5, 2, image.shape), rng.random((2, 2, 3, 3))
    matrices = fd.SeparableBlur(*(np.eye(n) + rng.random((n, n)) / n for n in image.shape))
    calls = {
        **{f"dct {rule}": (image, round_, rule, "reflexive", {}) for rule in (0.3, "gcv", "cv", "lcurve")},
        "discrepancy": (image, round_, "discrepancy", "reflexive", {"sigma": 0.1}),
        "gcv_factor": (image, round_, "gcv", "reflexive", {"gcv_factor": 1.4}),
        "float32": (image.astype("f4"), round_, 0.3, "reflexive", {}),
        "fft": (image, uneven, "gcv", "periodic", {"center": (1, 2), "normalize": False}),
        "kronecker": (image, round_, "gcv", "zero", {"penalty": "identity"}),
        "matrices": (image, matrices, 0.3, "reflexive", {}),
        **{f"cg {edge}": (image, tilted, 0.3, edge, {}) for edge in ("reflexive", "zero", "unknown")},
        "cg gcv": (image, tilted, "gcv", "unknown", {}),
        "mask and weights": (image, tilted, 0.3, "unknown", {"mask": mask, "weights": weights}),
        "hybrid": (image, tilted, 0.3, "zero", {"method": "hybrid"}),
        **{
            f"grid {model}": (image, fd.PSFGrid(psfs, model=model), 0.3, "unknown", {}) for model in ("source", "image")
        },
        **{
            name: (image, tilted, 0.3, "reflexive", {"method": name})
            for name in ("symmetric-approx", "kronecker-approx")
        },
        **{
            name: (image, round_, "discrepancy", "reflexive", {"method": name, "sigma": 0.11})
            for name in ("cgls", "landweber", "richardson-lucy")
        },
        "1-D": (image[3], [1, 3, 2], 0.3, "unknown", {}),
        "3-D": (image.reshape(6, 7, 9), rng.random((2, 3, 3)), 0.3, "unknown", {}),
        "channels": (np.stack([image, image[::-1]], -1), round_, "gcv", "reflexive", {"channel_axis": -1}),
    }
    counts = rng.poisson(4 * image).astype(float)
    calls |= {
        **{f"target {edge}": (image, round_, 0.1, edge, {"target": 2.2}) for edge in ("reflexive", "unknown")},
        "target of a grid": (image, fd.PSFGrid(psfs), 0.1, "reflexive", {"target": (3, 2.5)}),
        "own psfs": (np.stack([image, image]), [round_, round_**2], 0.3, "reflexive", {"channel_axis": 0}),
        "centroid": (image, uneven, 0.3, "periodic", {"center": "centroid"}),
        "nonnegative": (image, round_, 0.1, "reflexive", {"nonnegative": True, "background": 4.5}),
        "poisson": (counts, tilted, 0.1, "unknown", {"poisson": True}),
        "tv": (image, round_, 0.03, "periodic", {"penalty": "tv"}),
        "all three": (counts, round_, 0.1, "reflexive", {"penalty": "tv", "poisson": True, "mask": mask}),
    }
    found = {name: fd.deblur(*positional, **options) for name, (*positional, options) in calls.items()}
    solver, sky = fd.Deblurrer(image.shape, round_, boundary="reflexive"), _sky()
    return found | {
        "pooled": solver.batch([image, 2 * image[::-1]], "gcv", pooled=True),
        "tiled": fd.deblur_tiled(np.tile(image, (1, 9)), round_, 0.3, tile=60, boundary="reflexive"),
        "sphere": fd.sphere.deblur(sky[0], 900, 0.3),
        "sphere gcv": fd.sphere.deblur(sky[0], 900, "gcv"),
        "sphere mask": fd.sphere.deblur(sky[0], 900, 0.3, mask=np.arange(sky[0].size) % 17 == 0, nest=True),
        "sphere polarised": fd.sphere.deblur(sky, 900, (0.3, 0.5), target=800),
    }


def arrays():
    """The results of the other public functions."""
    image, _ = _inputs()
    psf = fd.gaussian_psf((3, 2), 30)
    sky = fd.cmb.gaussian_sky((40, 40), rng=1)
    return {
        "gaussian_psf": psf,
        "moffat_psf": fd.moffat_psf((3, 2), 2.5, 30, (9, 9)),
        "airy_psf": fd.airy_psf(2.5, (9, 9)),
        "effective_psf": fd.Deblurrer(image.shape, fd.gaussian_psf(2.5), boundary="reflexive").effective_psf(0.3),
        "blur": fd.blur(image, psf, "zero"),
        "blur_operator": fd.blur_operator(image.shape, psf).H @ image.ravel(),
        "noise_map": fd.Deblurrer(image.shape, fd.gaussian_psf(2.5), boundary="reflexive").noise_map(0.3, 0.1),
        "wiener": fd.restoration.wiener(image / 10, psf, 0.1),
        "unsupervised_wiener": fd.restoration.unsupervised_wiener(image / 10, psf, rng=0)[0],
        "richardson_lucy": fd.restoration.richardson_lucy(image / 10, psf, 5),
        "reference": fd.reference.deblur(image, fd.gaussian_psf(2.5)).image,
        "observe": fd.cmb.observe(sky, psf, (16, 16), snr=2, rng=2).image,
        "power_spectrum": np.array(fd.cmb.power_spectrum(sky)),
        "transfer_function": np.array(fd.cmb.transfer_function((40, 40), psf, 0.3)),
    }


def results():
    """Every pinned number, by name."""
    fields = ("image", "lam", "sigma", "dof", "method", "boundary", "fwhm", "noise_gain")
    found = {f"{name}/{field}": getattr(r, field) for name, r in solves().items() for field in fields}
    for name in ("sigma", "dof"):  # these are estimates from a sample, not results of the solve
        del found[f"tiled/{name}"]
    return arrays() | found


def record(folder):
    """Write the pins, and the files of the command's runs."""
    import tifffile

    os.chdir(folder)
    Path("surface.json").write_text(json.dumps({"names": names(), "flags": flags()}) + "\n")
    np.savez_compressed("results.npz", **results())
    image = _inputs()[0].astype("f4")
    Path("in").mkdir()
    cards = {"CDELT1": -1 / 3600, "CDELT2": 1 / 3600, "BMAJ": 3 / 3600, "BUNIT": "Jy/beam"}
    fits.writeto("in/map.fits", image, fits.Header(cards))
    tifffile.imwrite("in/stack.tif", np.stack([image, image[::-1]]))
    assert main(COMMAND.split()) == 0
    runs.record(image, _sky().astype("f4"))


if __name__ == "__main__":
    record(sys.argv[1])
