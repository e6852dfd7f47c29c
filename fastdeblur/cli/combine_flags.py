"""The flags of ``fastdeblur combine``. They are those of ``run``, but some take a value for each frame."""

import argparse
from typing import Any

from ..common import options
from ..files import MAX_PIXELS
from ..solvers.methods import METHODS, PENALTIES

_EACH: dict[str, Any] = {"nargs": "+", "action": "extend"}


def add_flags(combine: argparse.ArgumentParser) -> None:
    """All but those that say how a file is read."""
    combine.epilog = "A flag that takes several values takes one for all frames, or one for each in their order."
    combine.add_argument("inputs", nargs="+", metavar="IN", help="the frames, or folders; name.fits[HDU] picks an HDU")
    combine.add_argument("-o", "--output", required=True, metavar="OUT", help="one file, on the first frame's grid")
    combine.add_argument("--align", action=argparse.BooleanOptionalAction, default=True, help="find each frame's shift")

    psf = combine.add_argument_group("the PSFs (default: each file's PSF extension or beam, or else from its pixels)")
    source = psf.add_mutually_exclusive_group()
    source.add_argument(
        "--psf", metavar="FILE", help="an image of the PSF, or a cube of all; '[HDU]' is the frame's own", **_EACH
    )
    source.add_argument("--fwhm", help="a Gaussian: 4.5 (pixels), 1.2arcsec or MAJOR,MINOR", **_EACH)
    source.add_argument("--measure-psf", action="store_true", help="from the stars or beads of each frame")
    source.add_argument("--estimate-psf", nargs="?", const="", metavar="MODEL", help="from each photograph itself")
    psf.add_argument("--psf-shape", metavar="SHAPE", help="of a computed or measured PSF: 31 or 31x41")
    psf.add_argument("--moffat", metavar="BETA", help="make --fwhm that of a Moffat profile")
    psf.add_argument("--angle", help="degrees: east of north, or from x towards y for --fwhm in pixels")
    psf.add_argument("--center", help="the PSF's centre as ROW,COLUMN, peak or centroid (default: shape // 2)")
    psf.add_argument(
        "--normalize",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="scale each PSF to sum 1, and measure the transparency; otherwise the sum is the transparency",
    )
    psf.add_argument(
        "--pixel-scale", metavar="SIZE", help="0.06arcsec or 65nm: the frames', in place of their headers'"
    )
    psf.add_argument("--psf-pixel-scale", metavar="SIZE", help="the PSFs', in place of their headers'")

    solve = combine.add_argument_group("the solve (as in fastdeblur.combine)")
    solve.add_argument("--lam", default="auto", help=f"a number, or {', '.join(options.RULES)}")
    solve.add_argument("--target", metavar="BEAM", help="the result's beam: a width as for --fwhm, a file, or auto")
    solve.add_argument("--target-angle", metavar="DEGREES", help="as --angle, for --target MAJOR,MINOR")
    solve.add_argument("--nonnegative", action="store_true", help="keep the result at or above --background")
    solve.add_argument("--background", metavar="LEVEL", help="a number in the first frame, or auto (default: 0)")
    solve.add_argument("--poisson", action="store_true", help="the frames hold photon counts")
    solve.add_argument("--boundary", choices=options.BOUNDARIES, default="auto")
    solve.add_argument("--penalty", choices=PENALTIES, default="laplacian")
    solve.add_argument("--method", choices=METHODS, default="auto")
    solve.add_argument("--gcv-factor", default=1.0, help="above 1, makes the chosen lam larger")
    solve.add_argument("--max-iterations", help="of an iterative solve")
    solve.add_argument("--sigma", help="a frame's noise level (default: measured)", **_EACH)
    solve.add_argument(
        "--mask", metavar="FILE", help="non-zero where a pixel is bad; '[DQ]', auto or auto+FILE", **_EACH
    )
    solve.add_argument("--fill", nargs="?", const="", metavar="small", help="give values to pixels that no frame has")
    noise = solve.add_mutually_exclusive_group()
    noise.add_argument("--weights", metavar="FILE", help="inverse variances", **_EACH)
    noise.add_argument("--noise-map", metavar="FILE", help="the noise's standard deviation in each pixel", **_EACH)
    noise.add_argument("--variance", metavar="FILE", help="the noise's variance in each pixel", **_EACH)

    work = combine.add_argument_group("the run")
    work.add_argument("--plot", nargs="?", const="", metavar="PATH", help="save a picture (default: OUT.plot.png)")
    work.add_argument("--report", nargs="?", const="", metavar="FILE", help="write the record as a line of JSON")
    work.add_argument("--overwrite", action="store_true", help="replace existing outputs")
    work.add_argument("--workers", help="threads (default: every available core)")
    work.add_argument("--scheduler", metavar="ADDRESS", help="a Dask cluster whose workers see the same files")
    work.add_argument("--max-pixels", default=MAX_PIXELS, help="refuse larger inputs (default: 2^40)")
