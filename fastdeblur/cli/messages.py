"""The library's messages, in the command's words. This module imports nothing heavy."""

import re

#: The extra that brings each package.
_EXTRAS = (
    {"dask": "dask", "distributed": "dask", "ducc0": "sphere", "astroalign": "align", "reproject": "align"}
    | dict.fromkeys(("astropy", "matplotlib", "PIL", "tifffile", "tqdm", "zarr"), "cli")
    | dict.fromkeys(("liffile", "mrc", "nd2", "pylibCZIrw"), "microscopy")
)

#: How the messages of the solvers name their arguments. Those of ``files`` put settings in backticks.
_ARGUMENTS = (
    (r"(?<!`)\b(nonnegative|poisson)=True", r"--\1"),
    (r"(?<!`)\b(target|center|background|penalty|mask)='(\w+)'", r"--\1 \2"),
    (r"(?<!`)\bbackground=", "--background"),
    (r"motion_psf, disk_psf or gaussian_psf", "--motion, --disk or --fwhm"),
    (r"\b(as|smaller) lam\b", r"\1 --lam"),
    (r"through measure_psf", "to --measure-psf"),
)


def _flag(setting: re.Match[str]) -> str:
    name, value = setting[1].replace("auto_mask", "mask auto").replace("_", "-"), setting[2] or "True"
    if value in ("True", "False"):
        return "-o" if name == "out" else f"--{name}" if value == "True" else f"--no-{name}"
    return f"--{name} " + re.sub(r"^'([\w.,/]+)'$", r"\1", value)


def with_flags(text: str) -> str:
    """Name flags in place of keywords."""
    for pattern, flag in _ARGUMENTS:
        text = re.sub(pattern, flag, text)
    return re.sub(r"`([a-z_]+)(?:=([^`]+))?`", _flag, text)


def missing_extra(error: ImportError) -> str | None:
    """What to install, if the missing package belongs to an extra."""
    package = (error.name or "").partition(".")[0]
    advice = f'{package} is not installed; run: pip install "fastdeblur[{_EXTRAS.get(package)}]"'
    return advice if package in _EXTRAS else None
