"""One input of ``run``, from reading to writing. This is what a thread or a cluster's worker does."""

import dataclasses
import re
import time
from argparse import Namespace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import __version__, batch, checks
from ..deblurrer import Deblurrer
from ..io import atomic, formats, geometry
from ..io.fits import Amendment
from ..io.loaded import Loaded
from ..result import Result
from ..threads import Abandoned
from ..transforms import pool
from . import companions
from .companions import Kernel


class Job(NamedTuple):
    """An input and the files to make of it."""

    source: Path
    target: Path
    plot: Path | None


class _Planes:
    """A view of a file's array as a stack of the frames that one PSF blurs, and the way back."""

    def __init__(self, image: Loaded, ndim: int) -> None:
        self._image = image
        arranged = self._arrange(image.data)
        if arranged.ndim - (image.channel_axis is not None) < ndim:
            raise ValueError(f"the PSF is {ndim}-D, but the image has shape {image.data.shape}")
        self.shape = arranged.shape[-ndim:]
        self.data = self.of(image.data, "image")

    def _arrange(self, array: np.ndarray) -> np.ndarray:
        if (axis := self._image.channel_axis) is None:
            return companions.without_degenerate_axes(array)
        return np.moveaxis(array, axis, 0)[: array.shape[axis] - self._image.has_alpha]

    def of(self, array: np.ndarray, name: str) -> np.ndarray:
        """The frames of an array that has the file's shape, or one frame's."""
        if array.squeeze().shape == self._image.data.squeeze().shape:
            return self._arrange(array.reshape(self._image.data.shape)).reshape(-1, *self.shape)
        if companions.without_degenerate_axes(array).shape != self.shape:
            raise ValueError(f"{name} has shape {array.shape}, but the image has {self._image.data.shape}")
        return np.broadcast_to(array.reshape(self.shape), self.data.shape)

    def assemble(self, frames: list[np.ndarray]) -> np.ndarray:
        """An array like the file's, with these frames in it."""
        whole = self._image.data.astype(frames[0].dtype)
        view = self._arrange(whole)
        view[...] = np.reshape(frames, view.shape)
        return whole


@dataclasses.dataclass(frozen=True)
class _Planned:
    solver: Deblurrer
    nbytes: int


def _solver(planes: _Planes, kernel: Kernel, options: Namespace, workers: int) -> Deblurrer:
    """The plan for this input, which the inputs before it may have made."""
    dtype = checks.float_type(planes.data.dtype)
    settings = {name: getattr(options, name) for name in ("boundary", "penalty", "method", "normalize")}
    grid = repr((options.positions, options.interpolation, options.model))
    key = (
        planes.shape,
        dtype,
        kernel.values.shape,
        kernel.values.tobytes(),
        kernel.center,
        grid,
        workers,
        *settings.values(),
    )

    def plan() -> _Planned:
        solver = Deblurrer(
            planes.shape, kernel.argument(options), dtype, center=kernel.center, workers=workers, **settings
        )
        return _Planned(solver, 32 * planes.data[0].size + 3 * kernel.values.nbytes)

    return pool.shared(key, plan).solver


def _bad_and_weights(image: Loaded, planes: _Planes, options: Namespace) -> tuple[np.ndarray, np.ndarray | None]:
    def read(option: str, path: Path | None) -> np.ndarray | None:
        values = companions.pixel_values(option, path, image, options)
        return None if values is None else planes.of(values, f"{option} {path}")

    bad = ~np.isfinite(planes.data)
    if (mask := read("--mask", options.mask)) is not None:
        bad |= mask != 0
    weights = read("--weights", options.weights)
    if (noise := read("--noise-map", options.noise_map)) is not None:
        weights = np.divide(1, np.square(noise, dtype=float), out=np.zeros(noise.shape), where=noise > 0)
    return bad, None if weights is None else np.where(np.isfinite(weights), weights, 0)


def _solve(image: Loaded, planes: _Planes, kernel: Kernel, options: Namespace, workers: int) -> list[Result | None]:
    """A result for each plane, or None for a blank plane of a cube."""
    bad, weights = _bad_and_weights(image, planes, options)
    at_once = min(workers, len(bad))
    solver = _solver(planes, kernel, options, workers // at_once)
    settings = {name: getattr(options, name) for name in ("lam", "sigma", "gcv_factor", "max_iterations")}
    some_usable = not bad.all()

    def solve(index: int, frame: np.ndarray) -> Result | None:
        if some_usable and bad[index].all():
            return None
        return solver(frame, mask=bad[index], weights=None if weights is None else weights[index], **settings)

    return list(batch.over_frames(solve, planes.data, at_once, "plane")) if len(bad) > 1 else [solve(0, planes.data[0])]


def _describe(results: list[Result | None], kernel: Kernel, options: Namespace) -> dict[str, Any]:
    """The settings and findings. With several planes, each finding is a list."""
    solved = [result for result in results if result is not None]
    summary = solved[0] if len(results) == 1 else batch.summarise(solved, len(solved), None, "plane")
    record: dict[str, Any] = {}
    for name, kind in (
        ("lam", float),
        ("sigma", float),
        ("dof", float),
        ("iterations", int),
        ("converged", bool),
    ):
        values = [result and kind(getattr(result, name)) for result in results]
        record[name] = values if len(results) > 1 else values[0]
    return record | {
        "method": summary.method,
        "boundary": summary.boundary,
        "penalty": options.penalty,
        "rule": options.lam if isinstance(options.lam, str) else "given",
        "psf": kernel.origin,
        "warnings": [*kernel.warnings, *summary.warnings],
    }


def median(finding: Any) -> float:
    """A finding of a record as one number."""
    return float(np.nanmedian(np.array(finding, float)))


def _beam_cards(image: Loaded, options: Namespace) -> tuple[dict[str, Any], float]:
    """The result no longer has the beam. Set its cards aside, and turn a unit per beam into one per pixel."""
    beam = geometry.header_beam(image.header)
    if beam is None:
        return {}, 1.0
    cards: dict[str, Any] = {}
    for name, value in zip(("BMAJ", "BMIN", "BPA"), beam, strict=True):
        cards |= {name: None, f"FD{name}": (value, f"[deg] {name} before deblurring")}
    unit, matrix = str(image.header.get("BUNIT", "")), companions.pixel_matrix(image, options.pixel_scale)
    if "beam" not in unit.lower():
        return cards, 1.0
    if matrix is None or not options.normalize:  # the cards are then all that defines the unit
        return {}, 1.0
    area = beam.area(matrix)
    cards["BUNIT"] = (
        re.sub("beam", "pixel", unit, flags=re.IGNORECASE).replace("JY", "Jy"),
        "per pixel, not per beam",
    )
    cards["FDBAREA"] = (area, "pixels in the beam; values were divided by it")
    return cards, area


def _amendment(record: dict[str, Any], beam_cards: dict[str, Any], options: Namespace) -> Amendment:
    cards = {
        "FDVERS": (__version__, "fastdeblur version"),
        "FDLAM": (median(record["lam"]), "lambda (median over planes)"),
        "FDSIGMA": (median(record["sigma"]), "estimated noise sigma of the input"),
        "FDDOF": (median(record["dof"]), "degrees of freedom of the fit"),
        "FDMETHOD": (record["method"], "solver method"),
        "FDBOUND": (record["boundary"], "boundary condition"),
        "FDPENAL": (record["penalty"], "penalty"),
        "FDRULE": (record["rule"], "how lambda was chosen"),
        "FDPSF": (record["psf"], ""),
    }
    optional = ("center", "sigma", "max_iterations", "mask", "weights", "noise_map", "positions")
    given = {name: getattr(options, name) for name in optional if getattr(options, name) is not None}
    given |= {name: getattr(options, name) for name in ("gcv_factor", "normalize", "interpolation", "model")}
    history = ["fastdeblur: " + " ".join(f"{name}={getattr(value, 'name', value)}" for name, value in given.items())]
    if isinstance(record["lam"], list):
        planes = enumerate(zip(record["lam"], record["sigma"], strict=True))
        history += [
            f"fastdeblur: plane {i} lam={lam:.6g} sigma={sigma:.6g}" for i, (lam, sigma) in planes if lam is not None
        ]
    history += [f"fastdeblur warning: {text.replace('λ', 'lambda')}" for text in record["warnings"]]
    return Amendment(cards | beam_cards, history)


def _restore(job: Job, options: Namespace, workers: int) -> dict[str, Any]:
    image = formats.read(job.source, options.max_pixels, options.hdu)
    if options.channel_axis is not None:
        image = dataclasses.replace(image, channel_axis=checks.axis(options.channel_axis, image.data.ndim))
    formats.check_writable(job.target, image)
    kernel = companions.kernel_for(image, options)
    planes = _Planes(image, kernel.ndim)
    if image.channel_axis is None and len(planes.data) > 4 >= planes.shape[-1]:
        raise ValueError(f"its shape {image.data.shape} looks like colour; pass --channel-axis -1, or 0 for planes")
    results = _solve(image, planes, kernel, options, workers)
    record = _describe(results, kernel, options)

    policy: atomic.Policy = "replace" if options.overwrite else "keep" if options.resume else "refuse"
    solved = [(index, result) for index, result in enumerate(results) if result is not None]
    if job.plot is not None:  # first, so that the output's presence means that the job is complete
        from . import plots

        index, result = solved[len(solved) // 2]
        blur = {"psf": kernel.argument(options), "center": kernel.center, "normalize": options.normalize}
        plots.save(job.plot, lambda: plots.diagnosis(job.source.name, planes.data[index], result, blur), policy)
    blank = np.broadcast_to(solved[0][1].image.dtype.type(np.nan), planes.shape)
    restored = planes.assemble([blank if result is None else result.image for result in results])
    beam_cards, area = _beam_cards(image, options) if formats.format_of(job.target) == "fits" else ({}, 1.0)
    restored /= area
    amendment = _amendment(record, beam_cards, options)
    atomic.publish(
        job.target,
        lambda stream: formats.write(stream, job.target, image, restored, amendment, record),
        policy,
    )
    return record


def failure(job: Job, error: BaseException) -> dict[str, Any]:
    """The report's line for a job that failed."""
    expected = isinstance(error, ValueError | TypeError | OSError)
    cause = " ".join((str(error) if expected else f"{type(error).__name__}: {error}").split())
    return {"input": str(job.source), "output": None, "error": cause}


def process(job: Job, options: Namespace, threads: int) -> dict[str, Any]:
    """Do one job, and return its line of the report. A failure is returned too, so that the other jobs go on."""
    start = time.perf_counter()
    try:
        record = {"input": str(job.source), "output": str(job.target), **_restore(job, options, threads)}
    except (ImportError, Abandoned):
        raise
    except Exception as error:
        record = failure(job, error)
    return record | {"seconds": round(time.perf_counter() - start, 4)}
