"""§8: a beam that turns across the map."""

import warnings
from typing import NamedTuple

import numpy as np

from ..api.deblurrer import Deblurrer, deblur
from ..blurs.argument import PSFLike
from ..common.warnings import DeblurWarning
from . import published
from .simulation import MARGIN, Table, observed, sky, turning_beams

_CGLS_STEPS = 30


class Comparison(NamedTuple):
    """The true and the observed map, and restorations by name."""

    truth: np.ndarray
    image: np.ndarray
    restored: dict[str, np.ndarray]

    def errors(self) -> dict[str, float]:
        """The standard deviation of each restoration's error, for a sky of unit variance."""
        return {name: float(np.std(image - self.truth)) for name, image in self.restored.items()}


def compare(rng: np.random.Generator) -> Comparison:
    """Restore at S/N 4 with all 121 beams and with the first alone: as the paper does, and without the truth."""
    truth, _, image, _ = observed(sky(rng), turning_beams(MARGIN), rng, snr=4)

    def best_iterate(psf: PSFLike) -> np.ndarray:
        iterates: list[np.ndarray] = []
        solver = Deblurrer(image.shape, psf, boundary="reflexive", method="cgls")
        with warnings.catch_warnings():  # no iterate fits this sigma, so it stops short, as intended
            warnings.simplefilter("ignore", DeblurWarning)
            solver(image, "discrepancy", sigma=1e-12, callback=iterates.append, max_iterations=_CGLS_STEPS)
        return min(iterates, key=lambda iterate: np.std(iterate - truth))

    grid = turning_beams()
    restored = {
        "121 PSFs, best CGLS iterate": best_iterate(grid),
        "one PSF, best CGLS iterate": best_iterate(grid.psfs[0, 0]),
        "121 PSFs, CGLS stopped by GCV": deblur(image, grid, boundary="reflexive", method="cgls").image,
        "121 PSFs, defaults": deblur(image, grid).image,
        "one PSF, defaults": deblur(image, grid.psfs[0, 0]).image,
    }
    return Comparison(truth, image, restored)


def comparison_table(found: Comparison) -> Table:
    """The figures in the caption of Fig. 15."""
    rows = [[name, f"{error:.3f}"] for name, error in found.errors().items()]
    for row, paper in zip(rows, published.VARYING, strict=False):
        row[1] += f" ({paper})"
    return Table("§8: a beam that turns across the map", ["Restoration", "Standard deviation of the error"], rows)
