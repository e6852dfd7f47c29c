"""The command's flags. Those of ``run`` stay text here; ``files.settings`` parses and checks them."""

import argparse
from pathlib import Path

from .. import __version__
from ..common import options
from ..files import MAX_PIXELS
from ..solvers.methods import METHODS, PENALTIES
from . import combine_flags


def _add_reading(run: argparse.ArgumentParser) -> None:
    run.add_argument("--hdu", help="the image's index or EXTNAME (default: every science image)")
    run.add_argument("--channel-axis", help="the axis of channels, which are never mixed (default: what the file says)")
    run.add_argument(
        "--light",
        choices=("encoded", "linear"),
        default="encoded",
        help="deblur the values as they are stored (the default), or decode an sRGB picture to linear light first",
    )


def _add_psf(run: argparse.ArgumentParser, default: str) -> None:
    psf = run.add_argument_group(f"the PSF (default: {default})")
    source = psf.add_mutually_exclusive_group()
    source.add_argument("--psf", metavar="FILE", help="an image of the PSF, one a plane, or a (rows, cols, h, w) grid")
    source.add_argument("--fwhm", help="a Gaussian: 4.5 (pixels), 7.3arcmin, 250nm, MAJOR,MINOR, or for a stack Z,Y,X")
    source.add_argument(
        "--measure-psf", nargs="?", const="", metavar="FILE", help="from the stars or beads in FILE, or in the input"
    )
    source.add_argument(
        "--estimate-psf",
        nargs="?",
        const="",
        metavar="MODEL",
        help=f"from a photograph itself; MODEL is one of {', '.join(options.BLUR_MODELS)}",
    )
    source.add_argument(
        "--motion", metavar="LENGTH,ANGLE", help="a straight streak, in pixels and degrees, as in 15,30"
    )
    source.add_argument("--disk", metavar="RADIUS", help="the disk of a lens that is out of focus")
    source.add_argument("--beam", metavar="FILE", help="for a whole sky: a FITS window, or a text table of l and b_l")
    psf.add_argument("--psf-grid", metavar="3x3", help="measure a PSF that varies across the field, at so many places")
    psf.add_argument("--psf-shape", metavar="SHAPE", help="of a computed or measured PSF: 31, 31x41 or 21x63x63")
    psf.add_argument("--moffat", metavar="BETA", help="make --fwhm that of a Moffat profile")
    psf.add_argument("--angle", help="degrees: east of north, or from x towards y for --fwhm in pixels")
    psf.add_argument("--psf-hdu", help="default: the image's index if the file has several images, else the first")
    psf.add_argument("--center", help="the PSF's centre as ROW,COLUMN, peak or centroid (default: shape // 2)")
    psf.add_argument("--normalize", action=argparse.BooleanOptionalAction, default=True, help="scale the PSF to sum 1")
    psf.add_argument("--pixel-scale", metavar="SIZE", help="0.06arcsec or 65nm: the image's, in place of its header's")
    psf.add_argument("--psf-pixel-scale", metavar="SIZE", help="the PSF's, in place of its header's")
    psf.add_argument("--positions", nargs=2, metavar=("ROWS", "COLUMNS"), help="a grid's nodes")
    psf.add_argument("--interpolation", choices=("linear", "nearest"), default="linear", help="between a grid's nodes")
    psf.add_argument("--model", choices=("source", "image"), default="source", help="how a grid's PSFs are blended")

    optics = run.add_argument_group("the PSF of a microscope (default: what the file states)")
    optics.add_argument("--na", help="the objective's numerical aperture")
    optics.add_argument(
        "--wavelength", help="of the emission: 520nm; 461,520nm for two channels; or 488/520nm with the excitation"
    )
    optics.add_argument("--voxel", metavar="Z,XY", help="the steps in the sample: 300,130nm, or 130nm for one plane")
    optics.add_argument("--pinhole", metavar="AU", help="for a confocal microscope: its diameter in Airy units")
    optics.add_argument(
        "--immersion", metavar="INDEX", help="or air, water, silicone, glycerol or oil (default: by the NA)"
    )
    optics.add_argument("--medium", metavar="INDEX", help="the sample's (default: the immersion's)")
    optics.add_argument("--depth", metavar="LENGTH", help="of the sample, from the cover glass, as in 10um")


def _add_psf_command(psf: argparse.ArgumentParser) -> None:
    psf.add_argument("input", nargs="?", metavar="IN", help="the image; a model needs none")
    psf.add_argument("-o", "--output", required=True, metavar="OUT", help="a file that --psf reads")
    psf.add_argument("--plot", nargs="?", const="", metavar="PATH", help="save a picture (default: OUT.plot.png)")
    psf.add_argument("--mask", metavar="FILE", help="non-zero where a pixel is bad; '[DQ]' is the input's own")
    psf.add_argument("--overwrite", action="store_true", help="replace existing outputs")
    _add_reading(psf)
    _add_psf(psf, "the file's beam or optics, or else from its stars or the photograph")


def _add_run(run: argparse.ArgumentParser) -> None:
    run.add_argument(
        "inputs",
        nargs="+",
        metavar="IN",
        help="FITS, TIFF, .npy, Zarr, PNG or JPEG files, or folders; name.fits[HDU] picks an HDU, in any FILE too",
    )
    run.add_argument("-o", "--output", required=True, metavar="OUT", help="a file for one input, or a folder")
    _add_reading(run)
    _add_psf(run, "the beam or the optics that the file states")

    solve = run.add_argument_group("the solve (as in fastdeblur.deblur)")
    solve.add_argument("--lam", default="auto", help=f"a number, or {', '.join(options.RULES)}")
    solve.add_argument("--target", metavar="BEAM", help="the result's beam: a width as for --fwhm, a file, or auto")
    solve.add_argument("--target-angle", metavar="DEGREES", help="as --angle, for --target MAJOR,MINOR")
    solve.add_argument("--nonnegative", action="store_true", help="keep the result at or above --background")
    solve.add_argument("--background", metavar="LEVEL", help="a number, a file, or auto (default: 0)")
    solve.add_argument("--poisson", action="store_true", help="the image holds photon counts")
    solve.add_argument("--pooled", action="store_true", help="one lam for all planes and all files")
    solve.add_argument("--lmax", help="for a whole sky: the highest multipole")
    solve.add_argument("--boundary", choices=options.BOUNDARIES, default="auto")
    solve.add_argument("--penalty", choices=PENALTIES, default="laplacian")
    solve.add_argument("--method", choices=METHODS, default="auto")
    solve.add_argument("--sigma", help="the noise level, for --lam discrepancy")
    solve.add_argument("--gcv-factor", default=1.0, help="above 1, makes the chosen lam larger")
    solve.add_argument("--max-iterations", help="of an iterative solve")
    solve.add_argument(
        "--mask",
        metavar="FILE",
        help="non-zero where a pixel is bad; '[DQ]' is each input's own; auto finds them; auto+FILE is both",
    )
    solve.add_argument(
        "--fill", nargs="?", const="", metavar="small", help="give bad pixels, or only small holes, restored values"
    )
    noise = solve.add_mutually_exclusive_group()
    noise.add_argument("--weights", metavar="FILE", help="inverse variances")
    noise.add_argument("--noise-map", metavar="FILE", help="the noise's standard deviation in each pixel")
    noise.add_argument("--variance", metavar="FILE", help="the noise's variance in each pixel")

    work = run.add_argument_group("the run")
    work.add_argument("--plot", nargs="?", const="", metavar="PATH", help="save a picture (default: OUT.plot.png)")
    work.add_argument("--report", nargs="?", const="", metavar="FILE", help="write a JSON line for each input")
    existing = work.add_mutually_exclusive_group()
    existing.add_argument("--overwrite", action="store_true", help="replace existing outputs")
    existing.add_argument("--resume", action="store_true", help="keep existing outputs, and make the missing ones")
    work.add_argument("--tile", metavar="N", help="work in tiles of this side (default: only if it would not fit)")
    work.add_argument("--workers", help="threads (default: every available core)")
    work.add_argument("--scheduler", metavar="ADDRESS", help="a Dask cluster whose workers see the same files")
    work.add_argument("--max-pixels", default=MAX_PIXELS, help="refuse larger inputs (default: 2^40)")


def parser() -> argparse.ArgumentParser:
    """The parser of all commands."""
    top = argparse.ArgumentParser(prog="fastdeblur", description="Remove a known blur from images.", allow_abbrev=False)
    top.add_argument("--version", action="version", version=f"fastdeblur {__version__}")
    commands = top.add_subparsers(dest="command", required=True)
    _add_run(commands.add_parser("run", help="deblur files", allow_abbrev=False))
    _add_psf_command(
        commands.add_parser("psf", help="save and plot a measured, estimated or modelled PSF", allow_abbrev=False)
    )
    combine = commands.add_parser("combine", help="restore one image from many exposures", allow_abbrev=False)
    combine_flags.add_flags(combine)
    _add_reading(combine)

    demo = commands.add_parser("demo", help="simulate, blur and deblur a CMB sky", allow_abbrev=False)
    demo.add_argument(
        "-o", "--output", type=Path, help="the picture (default: fastdeblur-demo.png, or a free name like it)"
    )
    paper = commands.add_parser("paper", help="rerun the experiments of Vio et al. (2003)", allow_abbrev=False)
    paper.add_argument(
        "-o", "--output", type=Path, default=Path("fastdeblur-paper"), help="a folder for tables and figures"
    )
    paper.add_argument("--quick", action="store_true", help="3 realisations in place of 100")
    for command in (demo, paper):
        command.add_argument("--seed", type=int, default=0)
        command.add_argument("--overwrite", action="store_true", help="replace existing outputs")
    return top
