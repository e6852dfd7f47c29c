"""The picture of a separated component."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from ..bands.results import Component
from .canvas import panels, show

_MIN_PASSED = 0.01


def separation(title: str, result: Component, names: Sequence[str], pixel_area: float | None) -> Figure:
    """Its map, the bands' weights and its spectrum. ``pixel_area`` is that of a flat map in steradians, if known."""
    figure, ((picture, weights, spectrum),) = panels(1, 3, 5, 4.2)
    norm = Normalize(*np.nanpercentile(result.image, (0.2, 99.8)))
    if result.image.ndim == 1:
        from ..sphere.pixelisation import Rings, nside_of
        from .sky import draw_mollweide

        drawn = draw_mollweide(picture, Rings.healpix(nside_of(result.image.size, False)), result.image, norm)
    else:
        drawn = show(picture, "", result.image, cmap="RdBu_r", norm=norm)
    figure.colorbar(drawn, ax=picture, shrink=0.7)

    shown = np.flatnonzero(np.abs(result.response) > _MIN_PASSED)[2:]
    has_ell = pixel_area or result.image.ndim == 1
    places = result.frequency[shown] * (2 * math.pi / math.sqrt(pixel_area) if pixel_area else 1)
    scale = (places * (places + 1) / (2 * math.pi) * (pixel_area or 1) if has_ell else 1) / result.response[shown] ** 2
    weights.plot(places, result.weights[:, shown].T, label=[name.replace("$", r"\$") for name in names])
    spectrum.semilogy(
        places, scale * (result.spectrum - result.noise_spectrum)[shown], ".", ms=3, label="less its noise"
    )
    spectrum.semilogy(places, scale * result.noise_spectrum[shown], label="the noise")
    for panel, name in (
        (weights, "weights"),
        (spectrum, f"{'ℓ(ℓ+1) Cℓ / 2π' if has_ell else 'power'}, without the beam"),
    ):
        panel.set(xlabel="ℓ" if has_ell else "cycles a pixel", title=name)
        panel.legend(fontsize=8)
    figure.suptitle(title, parse_math=False)
    return figure
