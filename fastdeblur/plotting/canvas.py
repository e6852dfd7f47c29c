"""Figures, colour scales and PNG encoding."""

import io
import threading
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib.colors import FuncNorm
from matplotlib.figure import Figure

from ..common.robust import median, scatter

_LARGEST_SHOWN = 1500  # pixels along a side; a panel has far fewer, so a larger image is subsampled
_LINEAR_RANGE = 1.35  # σ of the sky, up to which a stretch is linear
_drawing = threading.Lock()  # Matplotlib's fonts and text layout are not thread-safe


def png(draw: Callable[[], Figure]) -> bytes:
    """Draw a figure, and encode it."""
    picture = io.BytesIO()
    with _drawing:
        draw().savefig(picture, format="png", dpi=90)
    return picture.getvalue()


def panels(rows: int, columns: int, width: float = 3.4, height: float = 3.3) -> tuple[Figure, Any]:
    """A figure, and its axes as a (rows, columns) array."""
    figure = Figure(figsize=(columns * width, rows * height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def show(panel: Any, title: str, values: np.ndarray, **style: Any) -> Any:
    """Draw an image with its first row at the bottom, or a curve. For an image it returns what a colour bar needs."""
    panel.set_title(title, fontsize=10)
    if values.ndim == 1:
        panel.plot(values, linewidth=0.8)
        return None
    step = max(values.shape) // _LARGEST_SHOWN + 1
    extent = (-0.5, values.shape[1] - 0.5, -0.5, values.shape[0] - 0.5)
    panel.set(xticks=[], yticks=[])
    return panel.imshow(values[::step, ::step], origin="lower", extent=extent, **style)


def circle(panel: Any, places: np.ndarray) -> None:
    """Mark the sources at these indices."""
    panel.scatter(places[:, -1], places[:, -2], 90, facecolors="none", edgecolors="cyan", linewidths=0.7)


def show_maps(axes: Any, maps: Mapping[str, np.ndarray], like: np.ndarray) -> None:
    """Draw small 2-D maps side by side, in one range of colours that suits ``like``."""
    low, high = np.nanpercentile(like, (0.3, 99.7))
    for panel, (title, values) in zip(axes, maps.items(), strict=False):
        show(panel, title, values, cmap="RdBu_r", vmin=low, vmax=high)


def sky_stretch(values: np.ndarray, symmetric: bool = False) -> FuncNorm:
    """Linear within the scatter of the typical pixel and logarithmic beyond, so that a ring shows beside its star."""
    some = values.ravel()[:: values.size // 200_000 | 1]
    some = some[np.isfinite(some)] if np.isfinite(some).any() else np.zeros(1)
    sky = median(some)
    low, high = np.percentile(some, (0.02, 99.98)).tolist()
    knee = _LINEAR_RANGE * scatter(some) or (high - low) / 30 or 1.0
    reach = max(high - sky, sky - low, knee)
    limits = (sky - reach, sky + reach) if symmetric else (min(low, sky - knee), max(high, sky + knee))
    return FuncNorm((lambda x: np.arcsinh((x - sky) / knee), lambda y: sky + knee * np.sinh(y)), *limits)


def add_scale(figure: Figure, drawn: Any, panel: Any) -> None:
    """A colour bar whose ticks are evenly spaced in its stretch."""
    figure.colorbar(drawn, ax=panel, shrink=0.8, ticks=drawn.norm.inverse(np.linspace(0.02, 0.98, 6)), format="%.3g")
