"""The picture of combined exposures."""

from collections.abc import Mapping

import numpy as np
import scipy
from matplotlib.figure import Figure

from ..psf.centring import peak_of
from . import canvas

_ZOOM_WIDTHS = 8  # FWHM on each side of the source; enough to show its neighbours
_LEAST_ZOOM = 24  # pixels


def comparison(title: str, images: Mapping[str, np.ndarray], fwhm: float, is_picture: bool = False) -> Figure:
    """The images side by side in one stretch, and below them around the brightest source of the last.

    Pictures are RGB from 0 to 1. They keep their colours, have their first row on top, and are enlarged in the middle.
    """
    figure, (top, bottom) = canvas.panels(2, len(images), 4.6, 4.2)
    result = list(images.values())[-1]
    if is_picture:
        place = tuple(length // 2 for length in result.shape[:2])
    else:
        place = peak_of(scipy.ndimage.uniform_filter(np.nan_to_num(result - np.nanmin(result)), 3))
    plane, reach = place[:-2], max(round(_ZOOM_WIDTHS * fwhm), _LEAST_ZOOM)
    box = tuple(slice(max(at - reach, 0), at + reach + 1) for at in place[-2:])
    style = {} if is_picture else {"cmap": "magma", "norm": canvas.sky_stretch(result[plane])}
    for column, (name, values) in enumerate(images.items()):
        drawn = canvas.show(top[column], name.replace("$", r"\$"), values[plane], **style)
        canvas.show(bottom[column], f"around {place}", values[plane][box], **style)
    if is_picture:
        for panel in (*top, *bottom):
            panel.invert_yaxis()
    elif drawn is not None:
        canvas.add_scale(figure, drawn, top[-1])
    figure.suptitle(title, fontsize=11, parse_math=False)
    return figure
