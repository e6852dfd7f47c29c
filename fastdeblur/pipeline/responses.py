"""What a planned linear restoration does to white noise and to a point source, edges and holes included."""

from typing import Any

import numpy as np

from ..common.decision import Decision, Route
from ..common.frame import Frame
from .plan import Plan


def _linear_solver(plan: Plan, wanted: str) -> tuple[Any, Route]:
    """The solver that the planned frames go to first."""
    if cause := plan.options.nonlinear:
        raise ValueError(f"{cause} makes the result non-linear in the data, so it has no {wanted}; leave it out")
    if not plan.solvers.method.linear:
        raise ValueError(f"method={plan.options.method!r} has no λ and so no {wanted}; use the default method")
    route = plan.solvers.routes(plan.preparer.planned.relative).first
    return plan.solvers.on(route), route


def noise_map(plan: Plan, lam: float, sigma: float) -> np.ndarray:
    """The noise's standard deviation in each restored pixel."""
    weights, root_weight, _ = plan.preparer.planned
    unit = root_weight * plan.gain
    spread = _linear_solver(plan, "noise map")[0].noise_map(lam / unit, weights, plan.options)
    spread = (spread * (sigma / unit)).astype(plan.dtype, order="C")
    if plan.preparer.mask is not None:
        spread[plan.preparer.mask] = np.nan
    return spread


def effective_psf(plan: Plan, lam: float) -> np.ndarray:
    """The restoration of a point source of flux 1 in the middle of the frame."""
    solver, route = _linear_solver(plan, "effective PSF")
    (weights, root_weight, _), workers = plan.preparer.planned, plan.options.workers
    point = np.zeros(plan.shape, plan.dtype)
    point[tuple(length // 2 for length in plan.shape)] = 1
    blur = plan.blur.operator("zero" if route.boundary == "unknown" else route.boundary, plan.dtype, workers)
    image = blur.apply(point, workers) / plan.gain
    image = np.ascontiguousarray(image if weights is None else image * (weights > 0))
    frame, decision = Frame(image, image.min(), image.max(), weights), Decision(route, lam / (root_weight * plan.gain))
    return solver.solve(frame, decision, plan.options).image.astype(plan.dtype)
