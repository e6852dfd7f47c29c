"""Pictures. They are drawn without pyplot, so they need no display and leave its state alone."""

import io
import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..api.forward import blur
from ..common.result import Result
from ..io import atomic

_drawing = threading.Lock()  # Matplotlib's fonts and text layout are not thread-safe


def save(path: Path, draw: Callable[[], Figure], policy: atomic.Policy) -> None:
    """Draw a figure, and write it as a PNG."""
    picture = io.BytesIO()
    with _drawing:
        draw().savefig(picture, format="png", dpi=90)
    atomic.publish(path, lambda stream: stream.write(picture.getvalue()), policy)


def panels(rows: int, columns: int, width: float = 3.4, height: float = 3.3) -> tuple[Figure, Any]:
    """A figure, and its axes as a (rows, columns) array."""
    figure = Figure(figsize=(columns * width, rows * height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def show_maps(axes: Any, maps: Mapping[str, np.ndarray], like: np.ndarray, cmap: str = "RdBu_r") -> Any:
    """Draw maps side by side, in one range of colours that suits ``like``. A volume shows its middle plane."""
    low, high = np.nanpercentile(like, (0.3, 99.7))
    drawn = None
    for panel, (title, values) in zip(axes, maps.items(), strict=False):
        panel.set_title(title, fontsize=10)
        if values.ndim == 1:
            panel.plot(values, linewidth=0.8)
            continue
        plane = values[len(values) // 2] if values.ndim == 3 else values
        step = max(plane.shape) // 1500 + 1
        drawn = panel.imshow(plane[::step, ::step], cmap=cmap, vmin=low, vmax=high, origin="lower")
        panel.set(xticks=[], yticks=[])
    return drawn


def _residual(image: np.ndarray, result: Result, psf: Mapping[str, Any]) -> np.ndarray:
    """g - Hf. Near NaN and an unknown boundary it is approximate, since the result leaves out what lies there."""
    boundary = "reflexive" if result.boundary == "unknown" else result.boundary
    known = np.isfinite(result.image)
    filled = np.where(known, result.image, np.nanmedian(result.image))
    return np.where(known, image - blur(filled, boundary=boundary, **psf), np.nan)


def diagnosis(name: str, image: np.ndarray, result: Result, psf: Mapping[str, Any]) -> Figure:
    """The input, the result, the residual, and the curve behind λ."""
    figure, (axes,) = panels(1, 4, 3.8, 3.6)
    residual = _residual(image, result, psf)
    pair = show_maps(axes, {"input": image, "result": result.image}, result.image, "viridis")
    single = show_maps(axes[2:], {"residual": residual}, np.stack([residual, -residual]))
    if pair is not None:
        figure.colorbar(pair, ax=axes[1], shrink=0.8)
        figure.colorbar(single, ax=axes[2], shrink=0.8)
    if result.curve is None:
        axes[3].set_axis_off()
    else:
        axes[3].plot(*result.curve)
        axes[3].axvline(result.lam or result.iterations, color="grey", linestyle=":")
        axes[3].set(
            xscale="log" if result.lam else "linear",
            xlabel="λ" if result.lam else "step",
            title=result.criterion,
        )
        if result.curve.value.size and 0 < 10 * result.curve.value.min() < result.curve.value.max():
            axes[3].set_yscale("log")
    findings = f"λ = {result.lam:.3g}, σ = {result.sigma:.3g}, {result.method}, {result.boundary} boundary"
    figure.suptitle(
        f"{name}: {findings}{' (with a warning)' if result.warnings else ''}", fontsize=11, parse_math=False
    )
    return figure
