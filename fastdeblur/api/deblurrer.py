"""``deblur`` and ``Deblurrer``: check the arguments, and hand each frame to the plan."""

import dataclasses
import inspect
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..blurs.argument import PSFLike
from ..common import checks, containers, light
from ..common.options import Callback, Options
from ..common.result import Result, blended
from ..common.warnings import emit
from ..pipeline import responses, stacks
from ..pipeline.arguments import check_background, checked_mask, checked_options, checked_weights, split_mask
from ..pipeline.channels import as_one, channel_results, unblurred_axes
from ..pipeline.plan import Plan
from ..pipeline.plan_cache import new_plan, plan_for
from ..pipeline.prepare import either
from ..psf.centring import Center
from ..runtime import threads


def _with_general_warnings(result: Result, options: Options, plan: Plan) -> Result:
    general = plan.warnings(options)
    return dataclasses.replace(result, warnings=general + result.warnings) if general else result


def _announced(result: Result, options: Options, plan: Plan) -> Result:
    result = _with_general_warnings(result, options, plan)
    emit(result.warnings, stacklevel=3)
    return result


class Deblurrer:
    """A deblurring problem that is planned once and solved for many images.

    One object can serve many threads at once, and pickles.

    Parameters
    ----------
    shape : sequence of int
        The shape of one frame.
    psf : array_like, PSFGrid or SeparableBlur
        The blur. An array has as many axes as the image, and any size.
    dtype : data-type, default float64
        Every image is converted to float32 if this is float16 or float32, and otherwise to float64.
    boundary, penalty, method : str
        As in ``deblur``.
    center : sequence of float or str, optional
        As in ``deblur``.
    normalize : bool, default True
        As in ``deblur``.
    mask, weights : array_like, optional
        As in ``deblur``. They apply to every frame, and ``mask="auto"`` finds the bad pixels of each.
    workers : int, optional
        The number of threads; by default, every core that the process may use.
    target : float, sequence of float, array_like or "auto", optional
        As in ``deblur``.
    nonnegative : bool, default False
        As in ``deblur``.
    background : float, array_like or "auto", default 0
        As in ``deblur``.
    poisson : bool, default False
        As in ``deblur``.
    fill : bool or "small", default False
        As in ``deblur``.

    See Also
    --------
    deblur : Restore one image.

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
        center: Center = None,
        normalize: bool = True,
        mask: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        workers: int | None = None,
        target: Any = None,
        nonnegative: bool = False,
        background: ArrayLike | str = 0.0,
        poisson: bool = False,
        fill: bool | str = False,
    ) -> None:
        lengths, (auto_mask, mask) = checks.image_shape(shape), split_mask(mask)
        options = checked_options(
            boundary=boundary,
            penalty=penalty,
            method=method,
            center=center,
            normalize=normalize,
            workers=workers,
            target=target,
            nonnegative=nonnegative,
            background=background,
            poisson=poisson,
            auto_mask=auto_mask,
            fill=fill,
        )
        check_background(options, lengths)
        pixels = checked_mask(mask, lengths), checked_weights(weights, lengths)
        self._plan = new_plan(psf, lengths, checks.float_type(dtype), options, *pixels)
        solvers = self._plan.solvers
        solvers.on(solvers.routes(self._plan.preparer.planned.relative).first)  # planned now, and only once

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one frame."""
        return self._plan.shape

    @property
    def dtype(self) -> np.dtype:
        """The dtype of the results."""
        return self._plan.dtype

    def _options(self, **given: Any) -> Options:
        return self._plan.check(checked_options(self._plan.options, **given))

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
        """Restore one image.

        Parameters
        ----------
        image : array_like
            One frame of the planned shape.
        lam : float or str, default "auto"
            As in ``deblur``.
        mask : array_like, optional
            Bad pixels, besides the planned ones.
        weights : array_like, optional
            Inverse variances, in place of the planned ones.
        sigma, gcv_factor : float, optional
            As in ``deblur``.
        callback : callable, optional
            As in ``deblur``.
        max_iterations : int, optional
            As in ``deblur``.

        Returns
        -------
        Result
            The image, and how it was made.
        """
        options = self._options(
            lam=lam, sigma=sigma, gcv_factor=gcv_factor, callback=callback, max_iterations=max_iterations
        )
        pixels = checked_mask(mask, self.shape), checked_weights(weights, self.shape)
        result = _announced(self._plan.solve(image, options, *pixels), options, self._plan)
        contained = containers.like(image, result.image)
        return result if contained is result.image else dataclasses.replace(result, image=contained)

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
        """Restore a stack, with the frames spread over the cores.

        Parameters
        ----------
        stack : array_like
            Frames along the first axis: an array, a memory map, a list or a Dask array.
        lam : float or str, default "auto"
            As in ``deblur``.
        out : ndarray, optional
            An array or memory map for the result.
        pooled : bool, default False
            Whether to choose one λ from all the frames. Otherwise each gets the result that it would get alone.
        sigma, gcv_factor : float, optional
            As in ``deblur``.
        max_iterations : int, optional
            As in ``deblur``.

        Returns
        -------
        Result
            With one value a frame in its fields. For a Dask array they are Dask arrays, not yet computed.
        """
        options = self._options(
            lam=lam, pooled=pooled, sigma=sigma, gcv_factor=gcv_factor, max_iterations=max_iterations
        )
        if checks.is_lazy(stack):
            from ..pipeline.dask_stacks import solve_lazily

            if out is not None:
                stacks.check_out(out, stack, stack.shape, self.dtype)
            return _announced(solve_lazily(self._plan, stack, options), options, self._plan)
        return _announced(stacks.solve_stack(self._plan, stack, options, out), options, self._plan)

    def stream(
        self,
        frames: Iterable[ArrayLike],
        lam: float | str = "auto",
        *,
        sigma: float | None = None,
        gcv_factor: float = 1.0,
        max_iterations: int | None = None,
    ) -> Iterator[Result]:
        """Restore frames as they come, reading two ahead for each core.

        Parameters
        ----------
        frames : iterable of array_like
            Each is copied as it is read, so the source may reuse its buffer.
        lam : float or str, default "auto"
            As in ``deblur``.
        sigma, gcv_factor : float, optional
            As in ``deblur``.
        max_iterations : int, optional
            As in ``deblur``.

        Returns
        -------
        iterator of Result
            One for each frame, in order.
        """
        options = self._options(lam=lam, sigma=sigma, gcv_factor=gcv_factor, max_iterations=max_iterations)
        return (_announced(result, options, self._plan) for result in stacks.solve_stream(self._plan, frames, options))

    def noise_map(self, lam: float, sigma: float) -> np.ndarray:
        """Compute the standard deviation that white noise leaves in each restored pixel.

        Parameters
        ----------
        lam : float
            The λ of the restoration.
        sigma : float
            The input's noise. With weights it is ``sigma / sqrt(weights)``.

        Returns
        -------
        ndarray
            Of the frame's shape; NaN under the planned mask.

        Notes
        -----
        The direct solvers give the exact map. The iterative ones estimate it from 256 solves, to about 4%. For
        ``boundary="auto"`` it is the map of the solver that is tried first, so plan with ``result.boundary`` to
        match a given result at its edges.
        """
        return responses.noise_map(
            self._plan, checks.number(lam, "lam", zero_allowed=True), checks.number(sigma, "sigma", zero_allowed=True)
        )

    def effective_psf(self, lam: float) -> np.ndarray:
        """Compute what a point source becomes once it is blurred and restored.

        Parameters
        ----------
        lam : float
            The λ of the restoration.

        Returns
        -------
        ndarray
            Of the frame's shape, for a source of flux 1 at ``shape // 2``, under the planned mask and weights.

        Examples
        --------
        >>> import fastdeblur as fd
        >>> psf = fd.gaussian_psf(4)
        >>> restored = fd.Deblurrer((33, 33), psf).effective_psf(0.05)
        >>> round(float(restored.sum()), 3), bool(restored[16, 16] > 2 * psf.max())
        (1.0, True)
        """
        return responses.effective_psf(self._plan, checks.number(lam, "lam", zero_allowed=True))


def deblur(
    image: ArrayLike,
    psf: PSFLike,
    lam: float | str = "auto",
    boundary: str = "auto",
    penalty: str = "laplacian",
    *,
    method: str = "auto",
    center: Center = None,
    normalize: bool = True,
    mask: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    sigma: float | None = None,
    gcv_factor: float = 1.0,
    channel_axis: int | None = None,
    workers: int | None = None,
    callback: Callback | None = None,
    max_iterations: int | None = None,
    target: Any = None,
    nonnegative: bool = False,
    background: ArrayLike | str = 0.0,
    poisson: bool = False,
    fill: bool | str = False,
    light: str = "encoded",
    check: bool = False,
    strength: float = 1.0,
) -> Result:
    """Remove a known blur from an image.

    Parameters
    ----------
    image : array_like
        Real, with 1 to 3 axes. float16 and float32 give float32, and all else float64. NaN, and pixels that a
        masked array or a ``CCDData`` masks, are left out of the fit and come back as NaN.
    psf : array_like, PSFGrid or SeparableBlur
        The blur. An array has as many axes as the image, and any size. With ``channel_axis`` it may have that axis
        too, for one PSF a channel.
    lam : float or {"auto", "gcv", "cv", "lcurve", "discrepancy"}, default "auto"
        The λ, or the rule for it. ``"auto"`` fits a model of the scene and the noise, and minimises its error.
    boundary : {"auto", "reflexive", "periodic", "zero", "unknown", "padded"}, default "auto"
        What lies outside the frame. With ``"unknown"`` it is solved for, and with ``"padded"`` in a narrower pad.
        ``"auto"`` is padded for a widefield stack; otherwise reflexive if that fits and is direct, or else unknown.
    penalty : {"laplacian", "identity", "tv", "adaptive", "multiscale"}, default "laplacian"
        The matrix L; or total variation, which keeps edges sharp. ``"adaptive"`` smooths only where the scene is
        smooth. ``"multiscale"`` fits points and smooth light above ``background``, for stars and galaxies.
    method : str, default "auto"
        The solver; docs/solvers.md has the table. ``"auto"`` is the fastest exact one. Approximations run only when
        they are named. With a bound and ``lam="auto"``, it may be Richardson-Lucy.
    center : sequence of float or {"peak", "centroid"}, optional
        The index of the PSF's centre, which may lie between pixels; ``shape // 2`` by default. The two names also
        join a PSF that wraps around its corners.
    normalize : bool, default True
        Whether to scale the PSF to sum 1.
    mask : array_like or "auto", optional
        True where a pixel is bad. ``"auto"`` finds hot, dead and saturated pixels and cosmic rays, and
        ``("auto", array)`` adds them to an array. ``result.mask`` shows which.
    weights : array_like, optional
        Inverse variances, used as given.
    sigma : float, optional
        The noise's standard deviation, for ``lam="discrepancy"``; with weights, that of a pixel of weight 1.
    gcv_factor : float, default 1
        Multiplies the trace in GCV, and the noise's variance in ``"auto"``. Above 1 it makes λ larger.
    channel_axis : int, optional
        An axis of colour channels, each restored with its own λ. ``penalty="adaptive"`` treats them together.
    workers : int, optional
        The number of threads; by default, every core that the process may use.
    callback : callable, optional
        Called with the current image after each step of an iterative solve. It may raise ``StopIteration``.
    max_iterations : int, optional
        The most steps of an iterative solve; 5000 by default.
    target : float, sequence of float, array_like or "auto", optional
        The beam that the result is to have: a Gaussian's FWHM in pixels, ``(major, minor)`` with the major axis
        along x, a FWHM for each axis of a volume, or a PSF. ``"auto"`` is the narrowest Gaussian that at most doubles
        the noise. ``lam="auto"`` then holds the beam to 0.5% of its peak. A non-linear estimate is convolved with the
        target, which for ``"auto"`` is a little over half as wide as the PSF.
    nonnegative : bool, default False
        Whether to keep the result at or above ``background``. That stops stars from ringing.
    background : float, array_like or "auto", default 0
        The lower bound, which stays in the result. ``"auto"`` is the darkest level that much of the image has.
    poisson : bool, default False
        Whether the image holds photon counts, to be fitted by their likelihood. It implies ``nonnegative``.
    fill : bool or "small", default False
        Whether masked and NaN pixels get the restored scene's value in place of NaN. With ``"small"``, holes that are
        over twice as wide as the PSF stay NaN.
    light : {"encoded", "linear"}, default "encoded"
        Whether the values are deblurred as they are, or are sRGB and are deblurred in linear light. The result has the
        input's encoding, while ``sigma``, ``weights`` and ``background`` are in linear light.
    check : bool, default False
        Whether to hold the result against the data, as ``restore`` does, and fill in ``checks`` and ``support``. Blank
        regions keep their values. With ``"multiscale"``, only significant sources that the PSF explains are sharpened,
        and ``background="auto"`` follows the smooth light. Under any other bound, the residual is added back.
    strength : float, default 1
        From 0 to 1: the result is this share of the restoration, and the rest of the input.

    Returns
    -------
    Result
        The ``image``, its ``lam`` and ``sigma``, what it achieved and what ran. ``image`` is an xarray ``DataArray`` or
        an astropy ``Quantity`` if the input is.

    Warns
    -----
    DeblurWarning
        If the data cannot decide λ, hold pixels that the PSF cannot have made, or a solve stops short.

    See Also
    --------
    Deblurrer : Plan once, for many images.

    Notes
    -----
    For the image g, the blur H and the weights W, the result minimises ``‖W^½ (H f - g)‖² + λ² ‖L f‖²`` over f,
    which is eq. 12 of [1]_. With ``poisson`` the first term is the deviance, and with ``"tv"`` the second is
    ``λ Σ |∇f|``.

    References
    ----------
    .. [1] Vio, Nagy, Tenorio, Andreani, Baccigalupi and Wamsteker (2003), "Digital Deblurring of CMB Maps".

    Examples
    --------
    >>> import fastdeblur as fd
    >>> truth, psf = np.kron(np.eye(4), np.ones((16, 16))), fd.gaussian_psf(4)
    >>> image = fd.blur(truth, psf) + np.random.default_rng(0).normal(0, 0.01, truth.shape)
    >>> result = fd.deblur(image, psf)
    >>> bool(np.linalg.norm(result.image - truth) < np.linalg.norm(image - truth)), round(result.sigma, 2)
    (True, 0.01)
    """
    result = solved(**locals())
    emit(result.warnings, stacklevel=2)
    return dataclasses.replace(result, image=containers.like(image, result.image))


_DEFAULTS = {name: each.default for name, each in list(inspect.signature(deblur).parameters.items())[2:]}


def _solved(data: np.ndarray, psf: PSFLike, axis: int | None, options: Options, bad: Any, weights: Any) -> Result:
    if axis is not None:
        return as_one(channel_results(psf, data, axis, options, bad, weights), axis)
    plan = plan_for(psf, data.shape, checks.float_type(data.dtype), options)
    return _with_general_warnings(plan.solve(data, plan.check(options), bad, weights), options, plan)


def _where_usable(data: np.ndarray, bad: np.ndarray | None, weights: np.ndarray | None, axis: int | None) -> np.ndarray:
    """With NaN in the pixels that the caller has left out."""
    for left_out in bad, None if weights is None else weights == 0:
        if left_out is not None:
            is_whole = axis is None or left_out.ndim == data.ndim
            data = np.where(left_out if is_whole else np.expand_dims(left_out, axis or 0), np.nan, data)
    return data


def solved(image: ArrayLike, psf: PSFLike, **arguments: Any) -> Result:
    """``deblur``, without raising the result's warnings. Its image is a plain array."""
    given = _DEFAULTS | arguments
    rest = dict(given)
    (auto_mask, mask), weights, channel_axis = (
        split_mask(rest.pop("mask")),
        rest.pop("weights"),
        rest.pop("channel_axis"),
    )
    is_srgb = checks.choice(rest.pop("light"), "light", ("encoded", "linear")) == "linear"
    strength = checks.share(rest.pop("strength"), "strength")
    data, own_mask = checks.array_and_mask(image, "image")
    whole, white = data.shape, light.white_of(data.dtype) if is_srgb else None
    axis = None if channel_axis is None else checks.axis(channel_axis, data.ndim)
    shape = tuple(length for index, length in enumerate(whole) if index != axis)
    options = checked_options(**rest, auto_mask=auto_mask)
    check_background(options, whole, shape, *([] if axis is None else [(whole[axis],)]))
    bad, weights = checked_mask(mask, whole, shape), checked_weights(weights, whole, shape)
    if own_mask is not None:
        bad = either(own_mask, bad if bad is None or axis is None or bad.shape != shape else np.expand_dims(bad, axis))
    original = data if strength == 1 else _where_usable(data, bad, weights, axis)
    data = light.decoded(data) if is_srgb else data

    def for_caller(restored: np.ndarray) -> np.ndarray:
        return (restored if white is None else light.to_encoded(restored.clip(0), white)).reshape(whole)

    if spare := unblurred_axes(whole, axis, psf):
        kept = tuple(length for index, length in enumerate(whole) if index not in spare)
        axis = None if axis is None else axis - sum(index < axis for index in spare)

        def squeezed(array: Any) -> Any:
            return array if not np.ndim(array) else array.reshape(kept) if array.shape == whole else array.squeeze()

        data, bad, weights = map(squeezed, (data, bad, weights))
        options = dataclasses.replace(options, background=squeezed(options.background))
    if (callback := options.callback) and (spare or is_srgb):
        options = dataclasses.replace(options, callback=lambda current: callback(for_caller(current)))
    with threads.within(1 if options.nonlinear else options.workers):  # only a linear solve has large matrices
        result = _solved(data, psf, axis, options, bad, weights)._weakened(strength)
    return dataclasses.replace(
        result,
        image=blended(original, for_caller(result.image), strength),
        mask=None if result.mask is None else result.mask.reshape(whole),
        support=None if result.support is None else result.support.reshape(whole),
        psf=psf,
        options=_that_shape_the_result(given),
    )


def _that_shape_the_result(given: dict[str, Any]) -> dict[str, Any]:
    """The arguments that differ from their defaults, apart from those that only say how to run."""
    return {
        name: value
        for name, value in given.items()
        if name not in ("workers", "callback")
        and (type(value) is not type(_DEFAULTS[name]) or value != _DEFAULTS[name])
    }
