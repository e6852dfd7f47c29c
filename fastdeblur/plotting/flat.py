"""The picture of a restored flat image."""

from typing import Any

import numpy as np
import scipy
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from ..api.forward import blur
from ..common.result import Result
from ..diagnostics.response import PointResponse
from ..psf.centring import peak_of
from ..psf.width import full_width
from . import canvas

_ZOOM_WIDTHS = 5  # FWHM on each side of the source; enough to show its rings
_LEAST_ZOOM = 12  # pixels


def _residual(image: np.ndarray, result: Result, psf: dict[str, Any]) -> tuple[np.ndarray, str]:
    """g - Hf, or for a target T g - H (T f). It is approximate near NaN and an unknown boundary."""
    boundary = "reflexive" if result.boundary in ("unknown", "padded") else result.boundary
    known = np.isfinite(result.image) & np.isfinite(image)
    target = getattr(result._response, "target", None)
    seen, restored = (
        np.where(known, each, np.median(each[known]) if known.any() else 0) for each in (image, result.image)
    )
    if target is not None:
        seen = blur(seen, target.values, boundary, center=target.center, normalize=False)
    residual = np.where(known, seen - blur(restored, boundary=boundary, **psf), np.nan)
    return residual, "residual" if target is None else "residual, through the target"


def _profile(values: np.ndarray, at: tuple[int, ...], reach: int) -> tuple[np.ndarray, np.ndarray]:
    """The offsets and values along x through the pixel ``at``."""
    start = max(at[-1] - reach, 0)
    line = values[at[:-1]][start : at[-1] + reach + 1]
    return np.arange(len(line)) + start - at[-1], line


def _profiles(panel: Any, psf: np.ndarray, result: Result, reach: int) -> None:
    curves = {f"PSF, FWHM {full_width(psf):.3g}": psf / psf.sum()}
    if isinstance(response := result._response, PointResponse):
        curves[f"restored, FWHM {result.fwhm:.3g}"] = response.point_source()
    elif (target := getattr(response, "target", None)) is not None:
        curves[f"the target, FWHM {result.fwhm:.3g}"] = target.values
    for label, values in curves.items():
        panel.plot(*_profile(values, peak_of(values), reach), ".-", label=label, linewidth=1, markersize=3)
    panel.axhline(0, color="grey", linewidth=0.5)
    panel.set(title="a point source", xlabel="pixels")
    panel.legend(fontsize=8)


def _criterion(panel: Any, result: Result) -> None:
    if result.curve is None:
        return panel.set_axis_off()
    panel.plot(*result.curve)
    panel.axvline(result.lam or result.iterations, color="grey", linestyle=":")
    panel.set(xscale="log" if result.lam else "linear", xlabel="λ" if result.lam else "step", title=result.criterion)
    if result.curve.value.size and 0 < 10 * result.curve.value.min() < result.curve.value.max():
        panel.set_yscale("log")


def diagnosis(
    title: str,
    image: np.ndarray,
    result: Result,
    blurring: dict[str, Any],
    psf: np.ndarray,
    stars: np.ndarray | None,
    is_picture: bool = False,
) -> Figure:
    """``blurring`` holds the arguments of ``blur``, and ``psf`` is its central PSF. ``stars`` are circled.

    A volume is shown at the depth of its brightest source. A picture is shown in grey, with its first row on top.
    """
    figure, (top, bottom) = canvas.panels(2, 4, 3.8, 3.6)
    known = np.isfinite(result.image) & np.isfinite(image)
    place = peak_of(scipy.ndimage.uniform_filter(np.where(known, image - image[known].min(initial=0), 0.0), 3))
    plane = place[:-2]
    reach = max(round(_ZOOM_WIDTHS * full_width(psf)), _LEAST_ZOOM)
    box = tuple(slice(max(at - reach, 0), at + reach + 1) for at in place[-2:])
    style: dict[str, Any] = {"cmap": "magma", "norm": canvas.sky_stretch(result.image[plane])}
    if is_picture:
        style = {"cmap": "gray", "norm": PowerNorm(1 / 2.2, 0, np.nanmax(image), clip=True)}
    for column, (name, values) in enumerate({"input": image[plane], "result": result.image[plane]}.items()):
        drawn = canvas.show(top[column], f"{name}, at z = {place[0]}" if plane else name, values, **style)
        canvas.show(bottom[column], f"{name} around {place}", values[box], **style)
    residual, name = _residual(image, result, blurring)
    limit = 3 * np.percentile(np.abs(residual[known]), 70) if known.any() else 1
    misfit = canvas.show(top[2], name, residual[plane], cmap="RdBu_r", vmin=-limit, vmax=limit)
    if drawn is not None:
        canvas.add_scale(figure, drawn, top[1])
        figure.colorbar(misfit, ax=top[2], shrink=0.8)
        top[1].add_patch(
            Rectangle((place[-1] - reach, place[-2] - reach), 2 * reach, 2 * reach, fill=False, color="cyan")
        )
    if stars is not None:
        canvas.circle(top[0], stars)
    _criterion(top[3], result)
    core = psf[peak_of(psf)[:-2]]
    caption = "the PSF" if stars is None else "the PSF, measured on the circled sources"
    canvas.show(bottom[2], caption, np.arcsinh(300 * core / core.max()), cmap="magma")
    _profiles(bottom[3], psf, result, reach)
    for panel in (*top[:3], *bottom[:3]) if is_picture else ():
        panel.invert_yaxis()
    findings = f"λ = {result.lam:.3g}, σ = {result.sigma:.3g}, {result.method}, {result.boundary} boundary"
    figure.suptitle(
        f"{title}: {findings}{' (with a warning)' if result.warnings else ''}", fontsize=11, parse_math=False
    )
    return figure
