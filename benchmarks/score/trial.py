"""One input, through ``restore_file`` and the measures. This is the only file that calls fastdeblur."""

import sys
import tempfile
import time
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from . import formats, measures, photo_measures, photographs, pictures, real, real_measures, skies, specimens, spectra
from .measures import Measures
from .scene import Scene
from .verdict import faults, verdict

#: For each kind, what makes a scene from a seed and an index, and how many are made.
MAKERS = {
    "sky": (skies.sky, 24),
    "stack": (specimens.specimen, 12),
    "photograph": (photographs.photograph, 24),
    "sharp": (photographs.sharp_photograph, 8),
    "spectrum": (spectra.spectrum, 10),
}


@dataclass
class Outcome:
    kind: str
    name: str
    verdict: str = "failed"
    seconds: float = 0.0  # of CPU time, in ``restore_file``
    faults: list[str] = field(default_factory=list)
    measures: Measures = field(default_factory=dict)
    drawn: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def judge(self, found: Measures) -> None:
        self.measures = {name: float(value) for name, value in found.items()}
        self.faults, self.verdict = faults(found), verdict(found)


def use_package(checkout: Path) -> None:
    """Import fastdeblur from this checkout, whichever one is installed."""
    sys.path.insert(0, str(checkout))
    import fastdeblur

    if Path(fastdeblur.__file__).resolve().parents[1] != checkout:
        raise ImportError(f"fastdeblur was imported from {fastdeblur.__file__}, not from {checkout}")


def restored(source: Path, out: Path, settings: dict[str, Any], outcome: Outcome) -> np.ndarray | None:
    """The pixels that were written, or None after an error. The time, warnings and error go into ``outcome``."""
    import fastdeblur as fd

    start = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fd.DeblurWarning)
        try:
            fd.restore_file(source, out, workers=1, **settings)
        except Exception as error:
            outcome.faults = [f"{type(error).__name__}: {error}"]
    outcome.seconds = time.process_time() - start
    outcome.warnings = sorted({each.message.code for each in caught if isinstance(each.message, fd.DeblurWarning)})
    return None if outcome.faults else formats.read(out).astype(float)


def measure(scene: Scene, image: np.ndarray, result: np.ndarray) -> Measures:
    if scene.reference:
        return measures.against_truth(image, result, scene.truth, scene.reference)
    white = np.iinfo(scene.image.dtype).max
    return photo_measures.against_truth(image / white, np.nan_to_num(result / white).clip(0, 1), scene.truth / white)


def try_scene(scene: Scene, outcome: Outcome, picture_folder: Path | None) -> Outcome:
    with tempfile.TemporaryDirectory() as folder:
        source, settings = Path(folder, f"in{scene.suffix}"), dict(scene.settings)
        formats.write(source, scene.image, scene.metadata)
        if scene.psf is not None:
            np.save(settings.setdefault("psf", Path(folder, "psf.npy")), scene.psf)
        image = formats.read(source).astype(float)
        result = restored(source, Path(folder, f"out{scene.suffix}".replace(".jpg", ".png")), settings, outcome)
    if result is not None:
        outcome.judge(measure(scene, image, result))
        if picture_folder:
            pictures.save(picture_folder, outcome.name, scene.reference is None, image, result, scene.truth)
    return outcome


def try_made(kind: str, seed: int, index: int, picture_folder: Path | None) -> Outcome:
    scene = MAKERS[kind][0](seed, index)
    return try_scene(scene, Outcome(kind, f"{kind}-{index}", drawn=scene.drawn), picture_folder)


def try_real(kind: str, path: Path, picture_folder: Path | None) -> Outcome:
    outcome = Outcome("real-sharp" if real.SHARP.search(path.name) else kind, f"{path.parent.name}-{path.name}")
    if scene := real.with_reference(path):
        return try_scene(scene, outcome, picture_folder)
    suffix = {"real-sky": ".fits", "real-specimen": ".ome.tif", "real-photograph": ".png"}[kind]
    with tempfile.TemporaryDirectory() as folder:
        result = restored(path, Path(folder, f"out{suffix}"), real.settings_for(path), outcome)
    if result is None:
        return outcome
    image, is_photograph = formats.read(path), kind == "real-photograph"
    if is_photograph:
        outcome.judge(photo_measures.without_truth(image / 255, result / 255))
    else:
        image, result = formats.projection(image), formats.projection(result)
        outcome.judge(real_measures.without_truth(image, result, hazy=kind == "real-specimen"))
    if outcome.kind == "real-sharp" and outcome.verdict == "restored":
        outcome.verdict, outcome.faults = "worse", ["sharpening"]
    if picture_folder:
        pictures.save(picture_folder, outcome.name, is_photograph, image, result)
    return outcome
