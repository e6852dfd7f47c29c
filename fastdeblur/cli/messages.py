"""The library's messages, in the command's words. This module imports nothing heavy."""

import re

#: The extra that brings each package.
EXTRAS = {"dask": "dask", "distributed": "dask", "ducc0": "sphere"} | dict.fromkeys(
    ("astropy", "matplotlib", "PIL", "tifffile", "tqdm", "zarr"), "cli"
)

_FLAGS = (
    (r"\b(nonnegative|poisson)=True", r"--\1"),
    (r"\b(target|center|background)='(\w+)'", r"--\1 \2"),
    (r"\bpenalty='tv'", "--penalty tv"),
    (r"\bbackground=", "--background"),
    (r"through measure_psf", "to --measure-psf"),
)


def with_flags(text: str) -> str:
    """Name flags in place of arguments."""
    for pattern, flag in _FLAGS:
        text = re.sub(pattern, flag, text)
    return text
