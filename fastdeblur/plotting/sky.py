"""The picture of a restored sky."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..common.result import Result
from ..sphere.harmonics import Harmonics
from ..sphere.pixelisation import Rings
from ..sphere.whole_sky import FIELDS, Sky
from .canvas import add_scale, sky_stretch

_ROWS = 300  # of the projection


def draw_mollweide(panel: Any, rings: Rings, values: np.ndarray, norm: Any) -> Any:
    """Draw a map in the solver's order, with longitude 0 in the middle and growing to the left."""
    y, x = np.meshgrid(np.linspace(-1, 1, _ROWS), np.linspace(-1, 1, 2 * _ROWS), indexing="ij")
    auxiliary = np.arcsin(y)
    colatitude = np.arccos(((2 * auxiliary + np.sin(2 * auxiliary)) / np.pi).clip(-1, 1))
    longitude = -np.pi * x / np.maximum(np.cos(auxiliary), 1e-9)
    thetas, order = rings.geometry["theta"], np.argsort(rings.geometry["theta"])
    ring = order[np.searchsorted((thetas[order][1:] + thetas[order][:-1]) / 2, colatitude)]
    counts, starts = (rings.geometry[name][ring].astype(np.int64) for name in ("nphi", "ringstart"))
    along = np.rint((longitude - rings.geometry["phi0"][ring]) * counts / (2 * np.pi)).astype(np.int64) % counts
    shown = np.where(x**2 + y**2 <= 1, values[starts + along], np.nan)
    panel.set_axis_off()
    return panel.imshow(shown, cmap="RdBu_r", norm=norm, origin="lower")


def _spectrum(harmonics: Harmonics, maps: np.ndarray, bad: np.ndarray) -> np.ndarray:
    """ℓ(ℓ+1) C_ℓ / 2π from ℓ = 2, scaled for the share of the sky that has data. E and B are averaged."""
    rings = harmonics.rings
    level = 0 if harmonics.spin else maps[0, ~bad].mean(dtype=float)
    filled = np.where(bad, 0, maps - level) * (1 if rings.areas is None else rings.areas)
    power = harmonics.energies(harmonics.analysis(filled))[2:] / harmonics.counts[2:] / np.mean(~bad)
    return harmonics.penalty[2:] * power / (2 * np.pi)


def diagnosis(
    name: str, solver: Sky, before: np.ndarray, after: np.ndarray, bad: np.ndarray | None, result: Result
) -> Figure:
    """For each map the input and the result, and for each field their spectra."""
    bad = np.broadcast_to(False if bad is None else bad, before.shape)
    figure = Figure(figsize=(14, 0.4 + 2.7 * len(before)), layout="constrained")
    axes = figure.subplots(len(before), 3, squeeze=False, width_ratios=(2, 2.2, 1.4))
    labels = "QU" if len(before) == 2 else "IQU"
    for row, label, left_out, *pair in zip(axes, labels, bad, before, after, strict=False):
        norm = sky_stretch(pair[1][~left_out], symmetric=True)
        for panel, title, values in zip(row, ("input", "result"), pair, strict=False):
            drawn = draw_mollweide(panel, solver.rings, np.where(left_out, np.nan, values), norm)
            panel.set_title(f"{label}, {title}", fontsize=10)
        add_scale(figure, drawn, row[1])
        row[2].set_visible(label != "U")
    for rows in FIELDS[len(before)].values():
        panel, spin = axes[rows.start, 2], 2 * (len(before[rows]) - 1)
        harmonics = Harmonics(solver.rings, spin, solver.beam.shape[1] - 1, 1)
        spectra = [_spectrum(harmonics, maps[rows], np.logical_or.reduce(bad[rows])) for maps in (before, after)]
        panel.loglog(np.arange(2, harmonics.lmax + 1), np.transpose(spectra), label=["input", "result"], linewidth=0.8)
        panel.set(
            xlabel="ℓ",
            title=f"ℓ(ℓ+1) Cℓ / 2π of {'E and B' if spin else 'T'}",
            ylim=(np.median(spectra[0]) / 1e3 or None, None),
        )
        panel.tick_params(which="minor", labelbottom=False)
        panel.legend(fontsize=8)
    lams = ", ".join(f"{lam:.3g}" for lam in np.ravel(result.lam))
    figure.suptitle(
        f"{name}: λ = {lams}{' (with a warning)' if result.warnings else ''}", fontsize=11, parse_math=False
    )
    return figure
