"""The rules of Appendix A for λ. All search over x = log λ²."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...common.options import Options, Rule
from ...common.result import Curve
from ...common.warnings import Advice, Notice, Notices
from ...kernels import search
from ...operators.spectral.tikhonov import Filter
from .spectrum import STEP, Spectra, Spectrum, scan_points

Criterion = Callable[[np.ndarray], np.ndarray]

_CURVE_STEPS = 8  # points of ``Result.curve`` on each side of λ, which span a factor of 81
_MAX_MOVES = 6  # of ``follow_rule``; each can change λ fourfold, so together they span a factor of 4000
_CV_RANGE = 2 * math.log(100)  # on each side of GCV's λ; limited, because every point of CV costs a solve
#: ``_zoom`` samples the criterion at these multiples of its width, and fits a quartic to the lowest five.
_ZOOM_SPACING = 1 / 10
_ZOOM = np.arange(-12, 13) * _ZOOM_SPACING
_PASS_A_NUMBER = Advice("pass a number as {lam}")
_NAMES = {"gcv": "GCV", "cv": "CV", "lcurve": "L-curve curvature", "discrepancy": "misfit / nσ²"}


class Choice(NamedTuple):
    """A λ, with the curve and the name of the criterion that chose it."""

    lam: Any
    curve: Curve | None = None
    criterion: str = ""
    warnings: Notices = ()


def gcv_score(size: float, misfit: Any, fitted: Any, free: Any, factor: float) -> np.ndarray:
    """Eq. 21, with the trace ``fitted`` multiplied by ``factor``; infinite where that leaves no degree of freedom."""
    free = np.asarray(free - (factor - 1) * fitted)
    return np.divide(size * misfit, free * free, out=np.full(np.shape(misfit), np.inf), where=free > 0)


def gcv(spectrum: Spectrum | Spectra, points: np.ndarray, factor: float) -> np.ndarray:
    """GCV at these values of x. The misfit is never taken to be less than rounding would make it."""
    misfit, fitted, free = spectrum.sums(points)
    return gcv_score(spectrum.size, misfit + spectrum.noise_floor * free, fitted, free, factor)


def curvature(misfit: np.ndarray, roughness: np.ndarray, slope_of_misfit: np.ndarray) -> np.ndarray:
    """The curvature of eq. A.5 on logarithmic axes, in closed form from the misfit's derivative in x."""
    across, down = slope_of_misfit / misfit, slope_of_misfit / roughness
    return 2 * across * down * (1 - across - down) / np.hypot(across, down) ** 3


def vertices(points: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each row of ``values``, the minimum of the parabola through its lowest sample and that one's neighbours."""
    index = values.argmin(1).clip(1, points.size - 2)
    before, here, after = values[np.arange(len(values))[:, None], index[:, None] + (-1, 0, 1)].T
    return points[index] + STEP * np.clip((before - after) / np.maximum(2 * (before - 2 * here + after), 1e-300), -1, 1)


def _zoom(criterion: Criterion, starts: np.ndarray, width: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The minimum within ``width`` of each start: its x, its value, and whether those can be trusted."""
    found = np.empty((starts.size, 3))
    search.quartic_minima(criterion(starts[:, None] + width * _ZOOM), found)
    return starts + width * (_ZOOM[0] + _ZOOM_SPACING * found[:, 0]), found[:, 1], found[:, 2] > 0


def _refine(criterion: Criterion, start: float) -> tuple[float, float]:
    """The minimum near ``start`` and its value, zooming in until a polynomial fits."""
    x, width = np.array([start]), STEP
    while True:
        x, value, trusted = _zoom(lambda points: criterion(points[0])[None], x, width)
        if trusted[0] or (width := width * _ZOOM_SPACING) <= 1e-5:
            return float(x[0]), float(value[0])


def _dips(values: np.ndarray) -> np.ndarray:
    """Mark the local minima of each row that could be the global one after refinement."""
    marks = np.empty(values.shape, bool)
    search.mark_dips(values, marks)
    return marks


def curve_around(points: np.ndarray, values: np.ndarray, lam: float, value: float) -> Curve:
    """The finite part of a scan near ``lam``, with that point inserted."""
    x, reach = 2 * math.log(lam), _CURVE_STEPS * STEP
    start, before, after, stop = points.searchsorted((x - reach, x - 1e-3, x + 1e-3, x + reach)).tolist()
    lams = np.exp(points / 2)
    lams, values = (np.concatenate((a[start:before], [b], a[after:stop])) for a, b in ((lams, lam), (values, value)))
    finite = np.isfinite(values)
    return Curve(lams[finite], values[finite])


def minimise(criterion: Criterion, points: np.ndarray, rule: str) -> Choice:
    """The global minimum: scan the points, and refine every dip that could be the deepest."""
    values = criterion(points)
    best = int(values.argmin())
    if not np.isfinite(values[best]):
        raise ValueError("`gcv_factor` is so large that no λ leaves the residual a degree of freedom; lower it")
    warnings: Notices = ()
    if best in (0, len(points) - 1):
        x, value = float(points[best]), float(values[best])
        cause = "the noise is negligible or not white" if best == 0 else "the data look like noise alone"
        text = f"`lam={rule!r}` has no interior optimum, because {cause}"
        warnings = (Notice("no-optimum", text, Advice("check the result"), _PASS_A_NUMBER),)
    else:
        x, value = min((_refine(criterion, start) for start in points[_dips(values[None])[0]]), key=lambda p: p[1])
    lam = float(np.exp(x / 2))
    return Choice(lam, curve_around(points, values, lam, value), _NAMES[rule], warnings)


def _least_gcv(spectra: Spectra, factor: float) -> np.ndarray:
    """The λ that ``apply_rule`` finds for each of many frames; or NaN where GCV has no single, clear, interior dip."""
    points = spectra.traces.points
    dips = _dips(gcv(spectra, points, factor))
    x, values, trusted = _zoom(lambda near: gcv(spectra, near, factor), points[dips.argmax(1)], STEP)
    clear = trusted & np.isfinite(values) & (dips.sum(1) == 1) & ~(dips[:, 0] | dips[:, -1])
    return np.where(clear & ~is_featureless(spectra)[:, 0], np.exp(x / 2), np.nan)


def given(spectrum: Spectrum, lam: float, factor: float) -> Choice:
    """The ``Choice`` for a given λ, with the curve of GCV around it."""
    if not 1e-30 < lam < 1e30:
        return Choice(lam)
    points = 2 * math.log(lam) + STEP * np.arange(-_CURVE_STEPS, _CURVE_STEPS + 1)
    values = gcv(spectrum, points, factor)
    finite = np.isfinite(values)
    return Choice(lam, Curve(np.exp(points[finite] / 2), values[finite]), _NAMES["gcv"])


def _corner(spectrum: Spectrum) -> Choice:
    def negative_curvature(points: np.ndarray) -> np.ndarray:
        ratios, energy = spectrum.energy
        filters = Filter(ratios, 1, np.exp(points / 2)[:, None])
        sums = spectrum.sums(points)
        roughness = energy * filters.left * filters.fitted  # λ²‖Lf‖², node by node
        values = -curvature(sums.misfit, roughness.sum(1), 2 * np.sum(roughness * filters.left, axis=1))
        # Once 99% of the modes are fitted, the curve shrinks to a point, whose curvature means nothing.
        return np.where(sums.free >= min(0.01 * spectrum.size, sums.free.max()), values, 0.0)

    choice = minimise(negative_curvature, spectrum.traces.points, "lcurve")
    assert choice.curve is not None
    curve = Curve(choice.curve.lam, -choice.curve.value)
    no_corner = (Notice("no-optimum", "the L-curve has no corner", Advice("use {lam}", lam="auto"), _PASS_A_NUMBER),)
    return choice._replace(curve=curve, warnings=choice.warnings if curve.value.max() > 0 else no_corner)


def _discrepancy(spectrum: Spectrum, sigma: float) -> Choice:
    def excess(points: np.ndarray) -> np.ndarray:
        return spectrum.sums(points).misfit / (spectrum.size * sigma**2)

    points = spectrum.traces.points
    values = excess(points)
    above = int(np.searchsorted(values, 1))
    warnings: Notices = ()
    if above in (0, len(points)):
        x = float(points[min(above, len(points) - 1)])
        text = f"no λ leaves a residual as {'large' if above else 'small'} as `sigma`"
        warnings = (Notice("no-optimum", text, Advice("check {sigma}")),)
    else:
        fine = np.linspace(points[above - 1], points[above], 65)
        x = float(np.interp(1, excess(fine), fine))
    curve = curve_around(points, values, math.exp(x / 2), excess(np.array([x]))[0])
    return Choice(math.exp(x / 2), curve, _NAMES["discrepancy"], warnings)


def is_featureless(spectrum: Spectrum | Spectra) -> Any:
    """Whether only rounding lies outside the penalty's null space, as in a constant image. λ then has no effect."""
    return spectrum.penalised_energy <= 100 * spectrum.noise_floor * spectrum.size


def apply_rule(spectrum: Spectrum | Spectra, options: Options) -> Choice:
    """Apply a number or a named rule. A spectrum has no pixels, so GCV stands in for ``Rule.CV``.

    For the ``Spectra`` of a stack, GCV is the only rule.
    """
    if isinstance(spectrum, Spectra):
        lam = _least_gcv(spectrum, options.gcv_factor) if options.lam is None else options.lam
        return Choice(lam, None, _NAMES["gcv"])
    if options.lam is not None:
        return given(spectrum, options.lam, options.gcv_factor)
    if is_featureless(spectrum):
        return given(spectrum, 1.0, 1.0)
    if options.rule is Rule.LCURVE:
        return _corner(spectrum)
    if options.rule is Rule.DISCREPANCY:
        assert options.sigma is not None
        return _discrepancy(spectrum, options.sigma)
    return minimise(lambda x: gcv(spectrum, x, options.gcv_factor), spectrum.traces.points, "gcv")


def follow_rule(spectrum_near: Callable[[float], Spectrum], lam: float, options: Options) -> Choice:
    """Apply a rule to spectra that each hold near one λ, moving from ``lam`` until the rule's λ lies inside one."""
    for _ in range(_MAX_MOVES):
        choice = apply_rule(spectrum := spectrum_near(lam), options)
        if spectrum.holds_at(lam := choice.lam):
            break
    return choice


def cross_validate(left_out: Callable[[float], np.ndarray], spectrum: Spectrum, options: Options) -> Choice:
    """Minimise eq. A.2 around GCV's choice. ``left_out(lam)`` is each pixel's residual in the fit without it."""
    near = apply_rule(spectrum, options)
    if is_featureless(spectrum):
        return near
    score = np.vectorize(lambda x: np.mean(np.square(left_out(math.exp(x / 2)))), [float])
    return minimise(score, scan_points(2 * math.log(near.lam) - _CV_RANGE, 2 * math.log(near.lam) + _CV_RANGE), "cv")
