"""The figures of ``fastdeblur paper``."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from .. import cmb
from ..plotting.canvas import panels, show_maps
from .planck import STAGES, PlanckRun
from .varying import Comparison

_LAG = 15  # pixels; the range of lags that the correlation plots show


def maps(survey: PlanckRun) -> Figure:
    """Figs. 1 to 4."""
    figure, axes = panels(4, 4, 2.4, 2.5)
    for row, channel, stages in zip(axes, cmb.LFI_CHANNELS, survey.maps, strict=True):
        show_maps(
            row,
            {f"{channel.frequency} GHz, {name}": x for name, x in zip(STAGES, stages, strict=True)},
            stages[0],
        )
    return figure


def correlations(survey: PlanckRun) -> Figure:
    """Figs. 5 to 7."""
    figure, axes = panels(3, 4, 2.5, 2.5)
    lags = np.arange(-_LAG, _LAG + 1)
    for column, channel, stages in zip(axes.T, cmb.LFI_CHANNELS, survey.maps, strict=True):
        for panel, stage in zip(column, (0, 3, 1), strict=True):
            values = cmb.correlation(stages[0], stages[stage], _LAG)
            panel.clabel(panel.contour(lags, lags, values, (0.2, 0.4, 0.6, 0.8, 0.9)), fontsize=7)
            panel.set_title(f"{channel.frequency} GHz, true × {STAGES[stage]}", fontsize=10)
    figure.supxlabel("lag in pixels")
    return figure


def spectra(survey: PlanckRun) -> Figure:
    """Figs. 8 to 12."""
    figure, axes = panels(2, 2, 5, 3.3)
    band = survey.ell * (survey.ell + 1) / (2 * np.pi) * 1e6
    for panel, channel, stages in zip(axes.flat, cmb.LFI_CHANNELS, survey.spectra, strict=True):
        for name, style, cl in zip((*STAGES, "corrected"), ("k-", "C0--", "C7:", "C3-", "C2."), stages, strict=True):
            panel.plot(survey.ell, band * cl, style, label=name)
        panel.set(title=f"{channel.frequency} GHz", xlabel="ℓ", ylabel="ℓ(ℓ+1) Cℓ / 2π, μK²", ylim=(0, 7000))
    axes[1, 1].legend(ncols=2, fontsize=9)
    return figure


def varying(found: Comparison) -> Figure:
    """Fig. 15."""
    figure, (axes,) = panels(1, 4, 2.8, 2.9)
    shown = {name: found.restored[name] for name in ("121 PSFs, defaults", "one PSF, best CGLS iterate")}
    show_maps(axes, {"true": found.truth, "observed": found.image, **shown}, found.truth)
    return figure


def timing(sides: Sequence[int], seconds: np.ndarray) -> Figure:
    """Fig. 16."""
    figure, ((panel,),) = panels(1, 1, 5, 3.5)
    panel.loglog(sides, seconds, "o-", label=["fastdeblur", "SciPy"])
    panel.set(xlabel="side of the map in pixels", ylabel="seconds")
    panel.legend()
    return figure
