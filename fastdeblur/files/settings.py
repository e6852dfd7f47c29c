"""The settings of a run, parsed and checked once. A new flag is one field here and one line of the command's parser.

Messages throughout this package name a setting as Python writes it, in backticks: `mask`, `overwrite=True`.
"""

# ruff: noqa: RUF009 (``_setting`` returns a ``field``)

import difflib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from ..common.options import BLUR_MODELS, BOUNDARIES, KINDS, LIGHTS
from ..common.warnings import Notice, Notices
from ..psf.grid import PSFGrid
from ..solvers.methods import METHOD_NAMES, PENALTIES
from . import MAX_PIXELS, parsers, stored
from .formats.image_file import Source
from .parsers import Widths

#: The settings that each give the PSF, and those that together describe a microscope.
PSF_SOURCES = ("psf", "fwhm", "measure_psf", "estimate_psf", "motion", "disk", "beam")
OPTICS = ("na", "wavelength", "immersion", "medium", "depth", "pinhole")
#: The settings of the solve, which ``restore_file`` does not take.
CHOSEN = (
    *("lam", "nonnegative", "poisson", "lmax", "boundary", "penalty", "method", "sigma", "gcv_factor"),
    *("max_iterations", "fill", "check"),
)
_EXCLUSIVE = (
    *((*PSF_SOURCES, name) for name in OPTICS),
    ("weights", "noise_map", "variance"),
    ("overwrite", "resume"),
    ("voxel", "pixel_scale"),
)
#: Their values hold for one light, so with any of them ``run`` takes the stored values unless it is told otherwise.
_IN_ONE_LIGHT = "lam", "sigma", "background", "weights", "noise_map", "variance", "poisson", "pooled"
#: A setting has no meaning without the one that it maps to.
_NEEDS = {"angle": "fwhm", "moffat": "fwhm", "target_angle": "target"} | dict.fromkeys(
    ("center", "psf_hdu", "positions"), "psf"
)


def _setting(parse: Callable[[Any], Any], default: Any = None, in_digest: bool = True) -> Any:
    """A field that is a keyword. Those that cannot change an output's pixels stay out of the digest."""
    return field(default=default, metadata={"parse": parse, "in_digest": in_digest})


@dataclass(frozen=True, eq=False)
class Settings:
    """The flags of ``fastdeblur run``, apart from its inputs and its output. ``parse`` makes one."""

    hdu: str | None = _setting(parsers.text)
    channel_axis: int | None = _setting(parsers.integer)
    channels: tuple[int, ...] | None = _setting(parsers.channels)
    light: str = _setting(parsers.one_of(LIGHTS), "encoded")
    kind: str | None = _setting(parsers.one_of(KINDS))

    psf: Source | None = _setting(parsers.source)
    fwhm: Widths | None = _setting(parsers.widths)
    measure_psf: Source | bool = _setting(parsers.switch_or(parsers.source), False)
    psf_grid: tuple[int, int] | None = _setting(parsers.grid)
    estimate_psf: str | bool = _setting(parsers.switch_or(parsers.one_of(BLUR_MODELS)), False)
    motion: tuple[Widths, float] | None = _setting(parsers.motion)
    disk: Widths | None = _setting(parsers.radius)
    psf_shape: tuple[int, ...] | None = _setting(parsers.shape)
    beam: Source | None = _setting(parsers.source)
    moffat: float | None = _setting(parsers.positive)
    angle: float | None = _setting(parsers.degrees)
    psf_hdu: str | None = _setting(parsers.text)
    center: tuple[float, ...] | str | None = _setting(parsers.center)
    normalize: bool = _setting(parsers.switch, True)
    pixel_scale: float | None = _setting(parsers.pixel_scale)
    psf_pixel_scale: float | Mapping[str, float] | None = _setting(parsers.pixel_scale)
    positions: tuple[tuple[float, ...], ...] | None = _setting(parsers.positions)
    interpolation: str = _setting(parsers.one_of(("linear", "nearest")), "linear")
    model: str = _setting(parsers.one_of(("source", "image")), "source")

    na: float | None = _setting(parsers.positive)
    wavelength: tuple[tuple[float, ...], ...] | None = _setting(parsers.wavelengths)
    voxel: Mapping[str, float] | None = _setting(parsers.voxel)
    immersion: float | str | None = _setting(parsers.refractive_index)
    medium: float | str | None = _setting(parsers.refractive_index)
    depth: float | None = _setting(parsers.depth)
    pinhole: float | None = _setting(parsers.positive)

    lam: float | str = _setting(parsers.lam, "auto")
    target: Widths | Source | str | None = _setting(parsers.target)
    target_angle: float | None = _setting(parsers.degrees)
    strength: float = _setting(parsers.share, 1.0)
    nonnegative: bool = _setting(parsers.switch, False)
    background: float | tuple[float, ...] | Source | str | None = _setting(parsers.background)
    poisson: bool = _setting(parsers.switch, False)
    pooled: bool = _setting(parsers.switch, False)
    lmax: int | None = _setting(parsers.count)
    boundary: str = _setting(parsers.one_of(BOUNDARIES), "auto")
    penalty: str = _setting(parsers.one_of(PENALTIES), "laplacian")
    method: str = _setting(parsers.one_of(METHOD_NAMES), "auto")
    sigma: float | None = _setting(parsers.positive)
    gcv_factor: float = _setting(parsers.positive, 1.0)
    max_iterations: int | None = _setting(parsers.count)
    mask: Source | None = _setting(parsers.source)
    bad_bits: tuple[int | str, ...] | None = _setting(parsers.bits)
    auto_mask: bool = _setting(parsers.switch, False)  #: ``mask="auto"``
    fill: bool | str = _setting(parsers.switch_or(parsers.one_of(("small",))), False)
    check: bool = _setting(parsers.switch, False)
    weights: Source | None = _setting(parsers.source)
    noise_map: Source | None = _setting(parsers.source)
    variance: Source | None = _setting(parsers.source)
    tile: int | None = _setting(parsers.tile)

    plot: Path | bool = _setting(parsers.switch_or(Path), False, in_digest=False)
    report: Path | bool = _setting(parsers.switch_or(Path), False, in_digest=False)
    overwrite: bool = _setting(parsers.switch, False, in_digest=False)
    resume: bool = _setting(parsers.switch, False, in_digest=False)
    workers: int | None = _setting(parsers.workers, in_digest=False)
    scheduler: str | None = _setting(parsers.text, in_digest=False)
    max_pixels: int = _setting(parsers.count, MAX_PIXELS, in_digest=False)

    automatic: bool = False  #: whether the rest is chosen for each image, as ``restore_file`` does
    given: Mapping[str, Any] = field(default_factory=dict)  #: the keywords that shape a result, as they were passed
    #: The digest of the settings that shape a result, by which a later run recognises the outputs.
    signature: str = ""
    #: The checksums of one job's input and of the files named here, which a worker adds for its record.
    digest: str = ""
    #: Words each warning and error for the record. The command passes one that names its flags.
    wording: Callable[[str], str] = str

    def is_set(self, name: str) -> bool:
        """Whether a setting differs from its default."""
        return getattr(self, name) != getattr(Settings, name)

    def advised(self, notices: Iterable[Notice]) -> Notices:
        """The warnings, with only the advice that this kind of run can take."""
        return tuple(
            each.advising(KEYWORDS.keys() - {*CHOSEN, "pooled"}) if self.automatic else each for each in notices
        )

    @property
    def names_optics(self) -> bool:
        """Whether a setting describes the microscope."""
        return any(map(self.is_set, OPTICS))

    @property
    def names_psf(self) -> bool:
        """Whether a setting says where the PSF comes from."""
        return self.names_optics or any(map(self.is_set, PSF_SOURCES))

    @property
    def psf_is_own(self) -> bool:
        """Whether each input's own pixels give its PSF."""
        return self.measure_psf is True or bool(self.estimate_psf)

    @property
    def files(self) -> dict[str, Source]:
        """The files that settings name, apart from extensions of the inputs."""
        return {n: v for n, v in vars(self).items() if isinstance(v, Source) and not v.is_own and not v.held}


KEYWORDS = {each.name: each.metadata for each in fields(Settings) if each.metadata}


def _with_grid_unpacked(given: dict[str, Any]) -> dict[str, Any]:
    """A ``PSFGrid`` is an array of PSFs and three other settings."""
    if not isinstance(grid := given.get("psf"), PSFGrid):
        return given
    own = {name: value for name in ("positions", "interpolation", "model") if (value := getattr(grid, name))}
    if repeated := sorted(given.keys() & own.keys()):
        raise ValueError(f"`{repeated[0]}` cannot be passed with a PSFGrid, which has its own")
    return given | own | {"psf": grid.psfs}


def _with_mask_split(given: dict[str, Any]) -> dict[str, Any]:
    """``mask`` may be "auto", a file, or both: "auto+FILE" or ("auto", FILE)."""
    if "auto_mask" in given:
        raise TypeError("there is no setting 'auto_mask'; pass `mask='auto'`")
    mask = given.get("mask")
    if isinstance(mask, str) and mask.partition("+")[0] == "auto":
        mask = "auto", mask.partition("+")[2] or None
    is_pair = isinstance(mask, tuple | list) and len(mask) == 2 and isinstance(mask[0], str) and mask[0] == "auto"
    return given | {"auto_mask": True, "mask": mask[1]} if is_pair else given  # type: ignore[index]


def _parsed(name: str, value: Any) -> Any:
    if name not in KEYWORDS:
        hint = "".join(f"; did you mean {near!r}?" for near in difflib.get_close_matches(name, KEYWORDS, 1))
        raise TypeError(f"there is no setting {name!r}{hint}")
    try:
        return getattr(Settings, name) if value is None else KEYWORDS[name]["parse"](value)
    except (ValueError, TypeError) as error:
        raise (ValueError if isinstance(error, ValueError) else TypeError)(f"`{name}`: {error}") from None


def _check_combination(settings: Settings) -> None:
    for group in _EXCLUSIVE:
        if len(both := [name for name in group if settings.is_set(name)]) > 1:
            raise ValueError(f"`{both[0]}` and `{both[1]}` exclude each other; pass one of them")
    if settings.moffat and settings.fwhm and settings.fwhm.depth:
        raise ValueError("`moffat` is a 2-D profile, so `fwhm` cannot have three widths")
    if settings.psf and settings.psf_shape:
        raise ValueError("`psf_shape` is for a PSF that is computed or measured; one from a file keeps its own shape")
    if settings.psf_grid and isinstance(settings.measure_psf, Source):
        raise ValueError("`psf_grid` is measured on each input's own stars; leave out the file of `measure_psf`")
    if settings.psf_grid and not settings.psf_is_own:
        raise ValueError("`psf_grid` needs `measure_psf` or `estimate_psf`")
    psf_file = "measure_psf" if isinstance(settings.measure_psf, Source) else "psf"
    for name, needed in (_NEEDS | {"psf_pixel_scale": psf_file}).items():
        if settings.is_set(name) and not settings.is_set(needed):
            raise ValueError(f"`{name}` needs `{needed}`")


def parse(given: Mapping[str, Any], wording: Callable[[str], str] = str, automatic: bool = False) -> Settings:
    """Settings from keywords or from the texts of flags. None stands for the default."""
    if automatic and (chosen := [name for name in CHOSEN if given.get(name) is not None]):
        raise TypeError(f"`{chosen[0]}` is chosen from the data here; to set it, use deblur_file")
    values = {name: _parsed(name, value) for name, value in _with_mask_split(_with_grid_unpacked(dict(given))).items()}
    values |= {"light": "auto"} if automatic and given.get("light") is None else {}
    if isinstance(values.get("pixel_scale"), Mapping) and not values.get("voxel"):
        values |= {"voxel": values["pixel_scale"], "pixel_scale": None}
    if values.get("psf_grid") and not Settings(**values).names_psf:
        values["measure_psf"] = True
    _check_combination(settings := Settings(**values, wording=wording, automatic=automatic))
    shaping = [name for name in values if KEYWORDS[name]["in_digest"] and settings.is_set(name)]
    signature = stored.signature({name: values[name] for name in shaping} | ({"automatic": True} if automatic else {}))
    if not automatic and given.get("light") is None and not any(map(settings.is_set, _IN_ONE_LIGHT)):
        settings = replace(settings, light="auto")  # it is not signed, so that the runs of earlier releases resume
    passed = {name: given[name] for name in shaping if given.get(name) is not None and automatic}
    return replace(settings, signature=signature, given=passed)
