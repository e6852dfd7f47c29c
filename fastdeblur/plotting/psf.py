"""The picture of a PSF, and of the stars that it was measured on."""

import math
from typing import Any

import numpy as np
from matplotlib.colors import AsinhNorm
from matplotlib.figure import Figure

from ..psf.centring import peak_of
from ..psf.stars.measurement import Measured
from ..psf.width import full_width
from . import canvas

_MOST_STAMPS = 36
_FAINTEST = 1e-6  # of the peak, on the axis of the profile


def _tiled(stamps: np.ndarray, columns: int) -> np.ndarray:
    """Side by side, with a line of NaN between them."""
    padded = np.pad(stamps, [(0, -len(stamps) % columns), (0, 1), (0, 1)], constant_values=np.nan)
    rows = padded.reshape(-1, columns, *padded.shape[1:]).swapaxes(1, 2)
    return rows.reshape(-1, columns * padded.shape[2])[:-1, :-1]


def _views(psf: np.ndarray, is_grid: bool) -> dict[str, tuple[np.ndarray, float]]:
    """Each picture of the PSF by its title, and the share of the peak up to which its stretch is linear."""
    if is_grid:
        reach = math.ceil(2.5 * max(map(full_width, psf.reshape(-1, *psf.shape[2:]))))
        rows, columns = (slice(max(n // 2 - reach, 0), n // 2 + reach + 1) for n in psf.shape[2:])
        cores = psf[..., rows, columns]
        nodes = _tiled(cores.reshape(-1, *cores.shape[2:]), psf.shape[1])
        return {"the PSF across the field": (nodes, 1), "the wings of their mean": (psf.mean((0, 1)), 1e-4)}
    if psf.ndim == 3:
        z, y, _ = peak_of(psf)
        return {"in focus (x, y)": (psf[z], 1e-3), "through the focus (x, z)": (psf[:, y], 1e-3)}
    return {"the PSF": (np.atleast_2d(psf), 1), "its wings": (np.atleast_2d(psf), 1e-4)}


def _profiles(panel: Any, psf: np.ndarray) -> None:
    peak = peak_of(psf)
    for axis, name in enumerate("zyx"[-psf.ndim :]):
        line = np.moveaxis(psf, axis, -1)[peak[:axis] + peak[axis + 1 :]]
        panel.plot(np.arange(len(line)) - len(line) // 2, line / psf.max(), label=f"along {name}", linewidth=1)
    panel.set_yscale("symlog", linthresh=_FAINTEST, linscale=0.3)
    panel.set(title=f"FWHM {full_width(psf):.3g} pixels", xlabel="pixels", ylabel="over the peak")
    panel.legend(fontsize=8)


def _residuals(figure: Figure, panel: Any, stars: Measured) -> None:
    stamps = 100 * stars.residuals[:_MOST_STAMPS]
    limit = 2 * float(np.nanpercentile(np.abs(stamps), 95)) or 1.0
    drawn = canvas.show(
        panel,
        f"the brightest {len(stamps)}, less the PSF",
        _tiled(stamps, math.ceil(math.sqrt(len(stamps)))),
        cmap="RdBu_r",
        vmin=-limit,
        vmax=limit,
    )
    figure.colorbar(drawn, ax=panel, shrink=0.8, label="% of each one's peak")


def portrait(title: str, psf: np.ndarray, is_grid: bool, image: np.ndarray | None, stars: Measured | None) -> Figure:
    """``image`` is what the PSF came from. A volume is shown by its brightest value along z."""
    figure, axes = canvas.panels(1 + (image is not None), 3, 4.2, 4)
    for panel, (name, (values, linear)) in zip(axes[0], _views(psf, is_grid).items(), strict=False):
        norm = AsinhNorm(linear, vmin=0, vmax=1)
        drawn = canvas.show(panel, name, values / np.nanmax(values), cmap="magma", norm=norm)
        figure.colorbar(
            drawn, ax=panel, shrink=0.8, ticks=(0, 0.5, 1) if linear == 1 else 10.0 ** np.arange(-3, 1), format="%g"
        )
    _profiles(axes[0, 2], psf.mean((0, 1)) if is_grid else psf)
    if image is not None:
        cells = axes[1, 0].get_gridspec()
        for panel in axes[1, :2]:
            panel.remove()
        field, flat = figure.add_subplot(cells[1, :2]), np.fmax.reduce(image, 0) if image.ndim == 3 else image
        name = "the image" if stars is None else f"the {len(stars.positions)} sources that were used"
        canvas.show(field, name, flat, cmap="magma", norm=canvas.sky_stretch(flat))
        if stars is None:
            axes[1, 2].set_axis_off()
        else:
            canvas.circle(field, stars.positions)
            _residuals(figure, axes[1, 2], stars)
    figure.suptitle(title, fontsize=11, parse_math=False)
    return figure
