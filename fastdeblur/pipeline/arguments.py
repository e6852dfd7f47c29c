"""Parse the arguments of a call into ``Options``, and check them against each other and the table of methods."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..common import checks
from ..common.options import BOUNDARIES, QUADRATIC_PENALTIES, RULES, Options, Rule
from ..solvers.methods import MEAN_OF_TWO, METHOD_NAMES, METHODS, OWN_METHODS, PENALTIES, holds_target

NO_CROSS_VALIDATION = "`lam='cv'` needs a direct solver, and one frame at a time. Use `lam='gcv'` otherwise"


class NoEffect(ValueError):
    """The call cannot honour an option. The arguments are the option's name, and what prevents that."""

    def __str__(self) -> str:
        return "`{}` has no effect with {}; leave it out".format(*self.args)


def _lam(value: Any) -> dict[str, Any]:
    if not isinstance(value, str):
        return {"rule": Rule.GIVEN, "lam": checks.number(value, "lam", zero_allowed=True)}
    if value not in RULES:
        raise ValueError(f"lam must be a number or one of {', '.join(map(repr, RULES))}, not {value!r}")
    return {"rule": Rule(value), "lam": None}


def _boundary(value: Any) -> dict[str, Any]:
    name = checks.choice(value, "boundary", BOUNDARIES)
    return {"boundary": {"auto": None, "padded": "unknown"}.get(name, name), "padded": name == "padded"}


def _callback(value: Any, name: str) -> Any:
    if value is not None and not callable(value):
        raise TypeError(f"{name} must be callable or None, not {type(value).__name__}")
    return value


def _background(value: Any, name: str) -> Any:
    if isinstance(value, str):
        checks.choice(value, f"{name}, if not a number or an array,", ("auto",))
        return None
    return checks.finite_array(value, name) if np.ndim(value) else checks.finite_array([value], name).item()


_CHECKS: dict[str, Any] = {
    "penalty": lambda value, name: checks.choice(value, name, PENALTIES),
    "method": lambda value, name: checks.choice(value, name, METHOD_NAMES),
    "center": lambda value, _: value,  # checked with the PSF
    "normalize": lambda value, _: bool(value),
    "sigma": lambda value, name: None if value is None else checks.number(value, name),
    "gcv_factor": checks.number,
    "workers": lambda value, _: checks.worker_count(value),
    "callback": _callback,
    "max_iterations": lambda value, name: Options.max_iterations if value is None else checks.count(value, name),
    "target": lambda value, _: value,  # checked with the image's shape
    "pooled": lambda value, _: bool(value),
    "nonnegative": lambda value, _: bool(value),
    "background": _background,
    "poisson": lambda value, _: bool(value),
    "check": lambda value, _: bool(value),
    "auto_mask": lambda value, _: bool(value),
    "fill": lambda value, name: checks.choice(value, name, ("small",)) if isinstance(value, str) else bool(value),
}


def _as_given(options: Options) -> str:
    return f"`lam={options.lam if options.rule is Rule.GIVEN else options.rule.value!r}`"


def _conflicts(options: Options) -> Iterator[tuple[Any, str]]:
    """Whether each rule is broken, and the error that says so."""
    method, rule, cause = METHODS[options.method], options.rule, options.nonlinear
    named, lam = f"`method={options.method!r}`", _as_given(options)
    yield (
        not options.bounded and np.any(options.background != 0),
        "`background` is the lower bound of `nonnegative=True`, `poisson=True` or `penalty='multiscale'`; "
        "pass one of them too",
    )
    yield method.constrained and not cause, f"{named} needs {method.needs}; `method='auto'` solves any problem exactly"
    if cause:
        takes_it = method.automatic or method.constrained or method.multiplicative
        has_penalty = options.penalty in (method.penalties or QUADRATIC_PENALTIES) or method.automatic
        yield not takes_it, f"{named} cannot take {cause}; leave `method` out"
        yield not has_penalty, f"{named} cannot take `penalty={options.penalty!r}`; leave `method` out"
        yield (
            options.penalty == "multiscale" and rule is not Rule.AUTO,
            "`penalty='multiscale'` has no λ; leave `lam` out",
        )
        yield (
            options.adaptive and options.poisson,
            "`penalty='adaptive'` assumes Gaussian noise; leave out either it or `poisson=True`",
        )
        yield (
            method.multiplicative and rule is not Rule.AUTO,
            f"{named} takes {cause} only with `lam='auto'`; leave `lam` or `method` out",
        )
        yield (
            options.pooled,
            f"`pooled` needs a linear method; with {cause}, leave it out, and each frame chooses its own λ",
        )
        yield (
            rule not in METHODS["admm"].rules,
            f"{lam} is a rule for linear problems; with {cause}, use `lam='auto'` or a number",
        )
        is_negative = options.poisson and options.background is not None and np.min(options.background) < 0
        yield is_negative, "`background` is negative, but `poisson=True` needs counts, which cannot be"
    yield (
        rule not in method.rules and not method.linear,
        f"{lam} has no meaning for {named}, which regularises by stopping early; "
        f"use {' or '.join(f'`lam={each.value!r}`' for each in method.rules)}, or limit `max_iterations`",
    )
    yield options.pooled and not method.linear, f"{named} has no λ to pool; leave out `pooled` or `method`"
    yield rule is Rule.CV and (rule not in method.rules or options.pooled), NO_CROSS_VALIDATION
    yield (
        rule is Rule.DISCREPANCY and options.sigma is None,
        "`lam='discrepancy'` needs `sigma`, the standard deviation of the noise",
    )


def _unused(options: Options) -> dict[str, str | None]:
    """For each option that some calls cannot honour, what prevents this one, if anything does."""
    has_own_lam = options.rule is Rule.AUTO and (holds_target(options) or options.penalty == "multiscale")
    own = "`target`, which sets λ itself" if holds_target(options) else "`penalty='multiscale'`, which has no λ"
    uses_factor = options.rule in (Rule.AUTO, Rule.GCV, Rule.CV)
    method, named = METHODS[options.method], f"`method={options.method!r}`"
    stepless = f"{named}, which takes no steps" if method.direct else None
    return {
        "penalty": None if method.penalties else named,
        "sigma": None
        if options.rule is Rule.DISCREPANCY
        else f"{_as_given(options)}, since only `lam='discrepancy'` uses it",
        "callback": stepless,
        "max_iterations": stepless,
        "gcv_factor": own if has_own_lam else None if uses_factor else _as_given(options),
    }


def checked_options(planned: Options | None = None, /, **given: Any) -> Options:
    """The ``planned`` options, or the defaults, with those that are ``given``. It refuses any without effect."""
    parsed = _lam(given.pop("lam")) if "lam" in given else {}
    parsed |= _boundary(given.pop("boundary")) if "boundary" in given else {}
    parsed |= {name: _CHECKS[name](value, name) for name, value in given.items()}
    options = dataclasses.replace(planned or Options(), **parsed)
    if options.method == OWN_METHODS.get(options.penalty) or (options.method == MEAN_OF_TWO and options.bounded):
        options = dataclasses.replace(options, method="auto")
    elif options.method not in METHODS:
        raise ValueError(f"`method={options.method!r}` is what ran for other options; leave `method` out")
    for is_broken, text in _conflicts(options):
        if is_broken:
            raise ValueError(text)
    for name, cause in _unused(options).items():
        if cause and name in given and getattr(options, name) != getattr(Options, name):
            raise NoEffect(name, cause)
    return options


def _fitted(array: np.ndarray, name: str, shapes: tuple[tuple[int, ...], ...]) -> np.ndarray:
    if array.shape not in shapes:
        raise ValueError(f"{name} has shape {array.shape}, but must have the image's, {shapes[0]}")
    return array


def check_background(options: Options, *shapes: tuple[int, ...]) -> None:
    """Raise if the background is an array that has none of these shapes."""
    if isinstance(options.background, np.ndarray):
        _fitted(options.background, "background", shapes)


def split_mask(mask: Any) -> tuple[bool, Any]:
    """Whether the ``mask`` argument asks for bad pixels to be found, and the array that it gives, if any."""
    is_pair = isinstance(mask, tuple | list) and len(mask) == 2 and isinstance(mask[0], str)
    word, array = mask if is_pair else (mask, None) if isinstance(mask, str) else (None, mask)
    return word is not None and bool(checks.choice(word, "mask, if not an array,", ("auto",))), array


def checked_mask(mask: ArrayLike | None, *shapes: tuple[int, ...]) -> np.ndarray | None:
    """A boolean copy of ``mask``, which must have one of these shapes."""
    if mask is None or mask is np.ma.nomask:
        return None
    if split_mask(mask)[0]:
        raise ValueError(
            f"mask={mask!r:.20} is no array; to find bad pixels, pass `mask='auto'` when the Deblurrer is made"
        )
    return _fitted(checks.real_array(mask, "mask"), "mask", shapes) != 0


def checked_weights(weights: ArrayLike | None, *shapes: tuple[int, ...]) -> np.ndarray | None:
    """A float64 copy of ``weights``, which must have one of these shapes."""
    if weights is None:
        return None
    values = _fitted(checks.finite_array(weights, "weights"), "weights", shapes)
    if values.min() < 0:
        raise ValueError("weights holds negative values, but inverse variances cannot be negative")
    return values
