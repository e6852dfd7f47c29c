"""``deblur`` and ``Deblurrer``: check the arguments, and hand each frame to the plan."""

import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..common import checks
from ..common.options import BOUNDARIES, METHODS, PENALTIES
from ..common.result import DeblurWarning, Result
from ..psf.model import PSFLike, checked_model
from ..solvers.protocol import Callback, Problem
from . import batch, frames
from .plan import Plan


def _announced(result: Result) -> Result:
    for text in result.warnings:
        warnings.warn(text, DeblurWarning, stacklevel=3)
    return result


class Deblurrer:
    """A deblurring problem that is planned once and solved for many images.

    The arguments are those of ``deblur``, for images of ``shape``. Every image is converted to ``dtype``, which is
    float32 or float64. ``mask`` and ``weights`` apply to every frame. One object can serve many threads at once,
    and pickles.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> frames = np.random.default_rng(0).normal(size=(3, 32, 32))
    >>> solver = fd.Deblurrer((32, 32), fd.gaussian_psf(3), boundary="reflexive")
    >>> solver(frames[0], lam=0.5).method, solver.batch(frames, lam=0.5).image.shape
    ('dct', (3, 32, 32))
    """

    def __init__(
        self,
        shape: Sequence[int],
        psf: PSFLike,
        dtype: DTypeLike = np.float64,
        boundary: str = "auto",
        penalty: str = "laplacian",
        *,
        method: str = "auto",
        center: Sequence[int] | None = None,
        normalize: bool = True,
        mask: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        workers: int | None = None,
    ) -> None:
        lengths = checks.image_shape(shape)
        model = checked_model(psf, lengths, center, normalize)
        if len(lengths) > 3:
            raise ValueError(f"image has {len(lengths)} axes, but at most 3 can be blurred; see Deblurrer.batch")
        problem = Problem(
            lengths,
            model,
            checks.choice(boundary, "boundary", BOUNDARIES),
            checks.choice(penalty, "penalty", PENALTIES),
            checks.float_type(dtype),
            checks.worker_count(workers),
        )
        bad, inverse_variances = frames.checked_mask(mask, lengths), frames.checked_weights(weights, lengths)
        self._plan = Plan(problem, checks.choice(method, "method", METHODS), normalize, bad, inverse_variances)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one frame."""
        return self._plan.problem.shape

    @property
    def dtype(self) -> np.dtype:
        """The dtype of the results."""
        return self._plan.problem.dtype

    def __call__(
        self,
        image: ArrayLike,
        lam: float | str = "auto",
        *,
        mask: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        sigma: float | None = None,
        gcv_factor: float = 1.0,
        callback: Callback | None = None,
        max_iterations: int | None = None,
    ) -> Result:
        """Restore one image, as ``deblur`` does. ``mask`` adds to the planned one; ``weights`` replace those."""
        request = self._plan.request(lam, sigma, gcv_factor, callback, max_iterations)
        bad, inverse_variances = (
            frames.checked_mask(mask, self.shape),
            frames.checked_weights(weights, self.shape),
        )
        return _announced(self._plan.solve(image, request, bad, inverse_variances))

    def batch(
        self,
        stack: Any,
        lam: float | str = "auto",
        out: np.ndarray | None = None,
        *,
        pooled: bool = False,
        sigma: float | None = None,
        gcv_factor: float = 1.0,
        max_iterations: int | None = None,
    ) -> Result:
        """Restore a stack of shape ``(n, *shape)``, with the frames spread over the cores.

        Each frame gets the result that it would get alone, or with ``pooled=True`` one λ that is chosen from all
        of them. ``stack`` and ``out`` may be memory maps. For a Dask array nothing is computed yet: ``image``,
        ``lam``, ``sigma``, ``dof``, ``iterations`` and ``converged`` are Dask arrays from one graph.
        """
        request = self._plan.request(lam, sigma, gcv_factor, None, max_iterations)
        if isinstance(stack, getattr(sys.modules.get("dask.array"), "Array", ())):
            from .dask_batch import solve_lazily

            if out is not None:
                raise ValueError("out cannot be filled lazily; use dask.array.store(result.image, out)")
            return solve_lazily(self._plan, stack, request, pooled)
        return _announced(batch.solve_stack(self._plan, stack, request, out, pooled))

    def stream(
        self,
        frames: Iterable[ArrayLike],
        lam: float | str = "auto",
        *,
        sigma: float | None = None,
        gcv_factor: float = 1.0,
        max_iterations: int | None = None,
    ) -> Iterator[Result]:
        """Yield a ``Result`` for each frame of an iterable, in order, reading two frames ahead for each core.

        Frames are copied as they are read, so the source may reuse its buffer.
        """
        request = self._plan.request(lam, sigma, gcv_factor, None, max_iterations)
        each, at_once = batch.per_frame_request(request, None)
        copies = (frame.copy() if isinstance(frame, np.ndarray) else frame for frame in frames)
        return map(_announced, batch.over_frames(lambda _, frame: self._plan.solve(frame, each), copies, at_once))

    def noise_map(self, lam: float, sigma: float) -> np.ndarray:
        """The standard deviation that white noise of ``sigma`` leaves in each restored pixel.

        With weights the noise is ``sigma / sqrt(weights)``. The direct solvers give the exact map; the iterative
        ones estimate it from 256 solves, to about 4%. For ``boundary="auto"`` it is the map of the solver that is
        tried first, so plan with ``result.boundary`` to match a given result.
        """
        return self._plan.noise_map(
            checks.number(lam, "lam", zero_allowed=True), checks.number(sigma, "sigma", zero_allowed=True)
        )


def deblur(
    image: ArrayLike,
    psf: PSFLike,
    lam: float | str = "auto",
    boundary: str = "auto",
    penalty: str = "laplacian",
    *,
    method: str = "auto",
    center: Sequence[int] | None = None,
    normalize: bool = True,
    mask: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    sigma: float | None = None,
    gcv_factor: float = 1.0,
    channel_axis: int | None = None,
    workers: int | None = None,
    callback: Callback | None = None,
    max_iterations: int | None = None,
) -> Result:
    """Remove a known blur: minimise ``‖W^½ (H f - g)‖² + λ² ‖L f‖²`` over f.

    Parameters
    ----------
    image : real array with 1 to 3 axes, or a masked array. float16 and float32 give float32, and all else float64.
        NaN and masked pixels are left out of the fit and come back as NaN.
    psf : array with as many axes as the image, of any size; or a ``PSFGrid`` or a ``SeparableBlur``.
    lam : λ, or the rule for it: ``"auto"``, ``"gcv"``, ``"cv"``, ``"lcurve"`` or ``"discrepancy"``.
    boundary : what lies outside the frame: ``"reflexive"``, ``"periodic"``, ``"zero"``, ``"unknown"`` (it is solved
        for), or ``"auto"``, which is reflexive where that fits the data and allows a direct solve, else unknown.
    penalty : L, ``"laplacian"`` or ``"identity"``.
    method : ``"auto"`` is the fastest exact solver. The exact ones are ``"dct"``, ``"fft"``, ``"kronecker"``,
        ``"cg"`` and ``"hybrid"``. ``"symmetric-approx"`` and ``"kronecker-approx"`` approximate the PSF.
        ``"cgls"``, ``"landweber"`` and ``"richardson-lucy"`` regularise by stopping early.
    center : index of the PSF's centre; ``shape // 2`` by default.
    normalize : whether to scale the PSF to sum 1.
    mask : True where a pixel is bad.
    weights : inverse variances, used as given.
    sigma : the noise's standard deviation, for ``lam="discrepancy"``; with weights, that of a pixel of weight 1.
    gcv_factor : multiplies the trace in GCV. Above 1 it guards against too small a λ.
    channel_axis : an axis of colour channels, each restored with its own λ.
    workers : the number of threads; by default, every core that the process may use.
    callback : called with the current image after each step of an iterative solve. It may raise ``StopIteration``.
    max_iterations : the most steps of an iterative solve; 5000 by default.

    Returns
    -------
    Result : ``image``, ``lam``, ``sigma`` and what ran. A ``DeblurWarning`` says when it is in doubt.

    References
    ----------
    Vio, Nagy, Tenorio, Andreani, Baccigalupi and Wamsteker (2003), "Digital Deblurring of CMB Maps".

    Examples
    --------
    >>> import fastdeblur as fd
    >>> truth, psf = np.kron(np.eye(4), np.ones((16, 16))), fd.gaussian_psf(4)
    >>> image = fd.blur(truth, psf) + np.random.default_rng(0).normal(0, 0.01, truth.shape)
    >>> result = fd.deblur(image, psf)
    >>> bool(np.linalg.norm(result.image - truth) < np.linalg.norm(image - truth)), round(result.sigma, 2)
    (True, 0.01)
    """
    data = checks.real_array(image, "image")
    axis = None if channel_axis is None else checks.axis(channel_axis, data.ndim)
    shape = tuple(length for index, length in enumerate(data.shape) if index != axis)
    bad = frames.either(frames.checked_mask(mask, data.shape, shape), None)
    inverse_variances = frames.checked_weights(weights, data.shape, shape)
    plan = Deblurrer(
        shape,
        psf,
        data.dtype,
        boundary,
        penalty,
        method=method,
        center=center,
        normalize=normalize,
        workers=workers,
    )._plan
    request = plan.request(lam, sigma, gcv_factor, callback, max_iterations)
    given = image if isinstance(image, np.ma.MaskedArray) else data
    if axis is None:
        return _announced(plan.solve(given, request, bad, inverse_variances))
    return _announced(batch.solve_channels(plan, given, axis, request, bad, inverse_variances))
