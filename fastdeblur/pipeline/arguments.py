"""Parse the arguments of a call into ``Options``, and check them against each other and the table of methods."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..common import checks
from ..common.options import BOUNDARIES, QUADRATIC_PENALTIES, RULES, Options, Rule
from ..common.warnings import Notice, Notices
from ..solvers.methods import METHODS, PENALTIES, holds_target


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
    "method": lambda value, name: checks.choice(value, name, METHODS),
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
    "auto_mask": lambda value, _: bool(value),
    "fill": lambda value, name: checks.choice(value, name, ("small",)) if isinstance(value, str) else bool(value),
}


def _as_given(options: Options) -> str:
    return f"lam={options.lam if options.rule is Rule.GIVEN else options.rule.value!r}"


def _check_nonlinear(options: Options) -> None:
    cause, method = options.nonlinear, METHODS[options.method]
    if not options.bounded and np.any(options.background != 0):
        raise ValueError(
            "background is the lower bound of nonnegative=True, poisson=True or penalty='multiscale'; "
            "pass one of them too"
        )
    if method.constrained and not cause:
        raise ValueError(f"method={options.method!r} needs {method.needs}; method='auto' solves any problem exactly")
    if not cause:
        return
    if options.penalty == "multiscale" and (options.rule is not Rule.AUTO or not method.automatic):
        raise ValueError("penalty='multiscale' has its own solver and thresholds; leave lam and method out")
    if options.adaptive and options.poisson:
        raise ValueError("penalty='adaptive' assumes Gaussian noise; leave out either it or poisson=True")
    if options.adaptive and not method.automatic:
        raise ValueError(f"method={options.method!r} cannot take penalty='adaptive'; leave method out")
    if method.multiplicative and options.penalty not in QUADRATIC_PENALTIES:
        raise ValueError(f"method={options.method!r} cannot take penalty={options.penalty!r}; leave method out")
    if method.multiplicative and options.rule is not Rule.AUTO:
        raise ValueError(f"method={options.method!r} takes {cause} only with lam='auto'; leave lam or method out")
    if not (method.automatic or method.constrained or method.multiplicative):
        raise ValueError(f"method={options.method!r} cannot take {cause}; leave method out")
    if options.pooled:
        raise ValueError(f"pooled needs a linear method; with {cause}, leave it out, and each frame chooses its own λ")
    if options.rule not in METHODS["admm"].rules:
        raise ValueError(
            f"{_as_given(options)} is a rule for linear problems; with {cause}, use lam='auto' or a number"
        )
    if options.poisson and options.background is not None and np.min(options.background) < 0:
        raise ValueError("background is negative, but poisson=True needs counts, which cannot be")


def checked_options(planned: Options | None = None, /, **given: Any) -> Options:
    """The ``planned`` options, or the defaults, with those that are ``given``."""
    parsed = _lam(given.pop("lam")) if "lam" in given else {}
    parsed |= _boundary(given.pop("boundary")) if "boundary" in given else {}
    parsed |= {name: _CHECKS[name](value, name) for name, value in given.items()}
    options = dataclasses.replace(planned or Options(), **parsed)
    _check_nonlinear(options)
    method, rule = METHODS[options.method], options.rule
    if rule not in method.rules and not method.linear:
        raise ValueError(
            f"{_as_given(options)} has no meaning for method={options.method!r}, which regularises by stopping early; "
            f"use lam={' or '.join(repr(each.value) for each in method.rules)}, or limit max_iterations"
        )
    if options.pooled and not method.linear:
        raise ValueError(f"method={options.method!r} has no λ to pool; leave pooled off, or use the default method")
    if rule is Rule.CV and (rule not in method.rules or options.pooled):
        raise no_cross_validation()
    if rule is Rule.DISCREPANCY and options.sigma is None:
        raise ValueError("lam='discrepancy' needs sigma=, the standard deviation of the noise")
    return options


def no_cross_validation() -> ValueError:
    """The error for ``lam="cv"`` where no frame could ever be cross-validated."""
    return ValueError("lam='cv' needs a direct solver, and one frame at a time. Use lam='gcv' otherwise")


def ignored(options: Options) -> Notices:
    """A warning for each option that is set, but that this call cannot use."""
    method, by_method = METHODS[options.method], f"method={options.method!r}"
    by_rule = _as_given(options)
    by_target = "a target, which sets λ itself" if options.rule is Rule.AUTO and holds_target(options) else None
    by_penalty = "penalty='multiscale', which has no λ" if options.penalty == "multiscale" else None
    unused = {
        "penalty": by_method if not method.penalties else None,
        "sigma": f"{by_rule}; only lam='discrepancy' uses it" if options.rule is not Rule.DISCREPANCY else None,
        "gcv_factor": by_rule if options.rule not in (Rule.AUTO, Rule.GCV, Rule.CV) else by_target or by_penalty,
        "callback": f"{by_method}, which takes no steps" if method.direct else None,
        "max_iterations": f"{by_method}, which takes no steps" if method.direct else None,
    }
    return tuple(
        Notice("option-ignored", f"{name} has no effect with {cause}")
        for name, cause in unused.items()
        if cause and getattr(options, name) != getattr(Options, name)
    )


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
            f"mask={mask!r:.20} is no array; to find bad pixels, pass mask='auto' when the Deblurrer is made"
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
