"""The command's flags. Those that are settings stay text here; ``files.settings`` parses and checks them."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from ..common import options
from ..files import MAX_PIXELS, NOT_FOR_FRAMES, PER_FRAME
from ..solvers.methods import METHOD_NAMES, METHODS, PENALTIES

_EXAMPLES = {
    "fastdeblur": """
  fastdeblur restore stars.fits -o sharp.fits      the best picture, with nothing to choose
  fastdeblur run map.fits --fwhm 7.3arcmin -o sharp.fits      a method of your choice
  fastdeblur restore --help      the examples and flags of one command""",
    "restore": """
  fastdeblur restore stars.fits -o sharp.fits --plot
  fastdeblur restore shaken.jpg -o sharp.jpg
  fastdeblur restore cells.tif --na 1.4 --wavelength 520nm --voxel 300,130nm -o sharp.tif
  fastdeblur restore night/ --psf psf.fits -o sharp/ --resume""",
    "run": """
  fastdeblur run map.fits --fwhm 7.3arcmin --target auto -o sharp.fits
  fastdeblur run stack.tif --psf beads.tif --poisson -o sharp.tif
  fastdeblur run night/ --measure-psf --mask auto -o sharp/ --report --resume""",
    "combine": """
  fastdeblur combine night/ -o field.fits --plot
  fastdeblur combine a.fits b.fits c.fits -o field.fits --fwhm 2.8 3.5 4.1 --moffat 3
  fastdeblur combine burst/ -o sharp.png""",
    "match": """
  fastdeblur match pacs160.fits spire250.fits spire500.fits -o matched/
  fastdeblur match 30.fits 70.fits --beam b30.fits b70.fits --target 35arcmin -o matched/
  fastdeblur match ground.fits space.fits --psf psf.fits - --fwhm - 0.1arcsec -o both.fits""",
    "separate": """
  fastdeblur separate 30.fits 44.fits 70.fits 100.fits -o cmb.fits --plot
  fastdeblur separate 143.fits 217.fits 545.fits --frequencies 143 217 545 --mask plane.fits -o cmb.fits""",
    "psf": """
  fastdeblur psf stars.fits -o psf.fits --plot
  fastdeblur psf shaken.jpg -o shake.png
  fastdeblur psf --na 1.4 --wavelength 520nm --voxel 200,65nm -o psf.tif""",
}


class Unnamed(str):
    """A default that can be told from the same word on the command line."""


class _Parser(argparse.ArgumentParser):
    """Its help begins with examples, and its errors are one line."""

    def __init__(self, prog: str, summary: str, operands: str = "", **more: Any) -> None:
        examples = _EXAMPLES.get(prog.split()[-1])
        super().__init__(
            prog,
            usage=f"{prog} {operands}{' ' * bool(operands)}[flags]",
            description=f"{summary[0].upper()}{summary[1:]}." + (f"\n\nexamples:{examples}" if examples else ""),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
            **more,
        )

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"fastdeblur: {message}; see {self.prog} --help\n")


class _ForFrames:
    """Stands in for a parser or one of its groups, and adds the flags of ``run`` in the form that ``combine`` takes."""

    _HELP = {  # noqa: RUF012
        "--psf": "an image of the PSF, or a cube of all; '[HDU]' is the frame's own",
        "--hdu": "the index or EXTNAME of the image in every frame's file",
        "--sigma": "a frame's noise level (default: measured)",
        "--normalize": "scale each PSF to sum 1, and measure the transparency; otherwise its sum is the transparency",
        "--report": "write the record as a line of JSON",
    }

    def __init__(self, real: Any) -> None:
        self._real = real

    def add_argument_group(self, title: str) -> "_ForFrames":
        return _ForFrames(self._real.add_argument_group(title))

    def add_mutually_exclusive_group(self) -> "_ForFrames":
        return _ForFrames(self._real.add_mutually_exclusive_group())

    def add_argument(self, flag: str, **form: Any) -> None:
        if flag == "--measure-psf":
            form = {"action": "store_true", "help": "from the stars or beads of each frame"}
        name = flag.removeprefix("--").replace("-", "_")
        form |= {"nargs": "+", "action": "extend"} if name in PER_FRAME else {}
        if name not in NOT_FOR_FRAMES:
            self._real.add_argument(flag, **form | {"help": self._HELP.get(flag, form["help"])})


def _add_files(command: argparse.ArgumentParser) -> Any:
    files = command.add_argument_group("the files")
    files.add_argument(
        "inputs",
        nargs="+",
        metavar="IN",
        help="FITS, TIFF, Zarr, .npy, pictures, .nd2, .dv, .czi, .lif, .lsm, or folders; name.fits[HDU] picks an HDU",
    )
    files.add_argument("-o", "--output", required=True, metavar="OUT", help="a file for one input, or a folder")
    files.add_argument(
        "--channels", metavar="0,2", help="those to restore; the others are copied (default: all but transmitted light)"
    )
    return files


def _add_strength(group: Any) -> None:
    group.add_argument("--strength", metavar="0..1", help="the result's share in a blend with the input (default: 1)")


def _add_reading(files: Any, light: str = "auto, but encoded with any flag that holds for one light") -> None:
    files.add_argument("--hdu", help="the image's index or EXTNAME (default: every science image)")
    files.add_argument("--channel-axis", metavar="AXIS", help="the axis of channels (default: what the file says)")
    files.add_argument(
        "--light",
        choices=options.LIGHTS,
        help=f"work on the stored values, or decode sRGB to linear light; auto chooses for pictures (default: {light})",
    )
    files.add_argument("--kind", choices=options.KINDS, help="what the image shows (default: what the file says)")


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
    psf.add_argument("--psf-grid", metavar="3x3", help="find a PSF that varies across the field, at so many places")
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
        "--wavelength",
        help="of the emission: 520nm; 461,520nm for two channels; auto,520nm to keep the file's first; "
        "488/520nm with the excitation",
    )
    optics.add_argument("--voxel", metavar="Z,XY", help="the steps in the sample: 300,130nm, or 130nm for one plane")
    optics.add_argument("--pinhole", metavar="AU", help="for a confocal microscope: its diameter in Airy units")
    optics.add_argument(
        "--immersion", metavar="INDEX", help="or air, water, silicone, glycerol or oil (default: by the NA)"
    )
    optics.add_argument("--medium", metavar="INDEX", help="the sample's (default: the immersion's)")
    optics.add_argument("--depth", metavar="LENGTH", help="of the sample, from the cover glass, as in 10um")


def _add_bad_bits(group: Any) -> None:
    group.add_argument(
        "--bad-bits",
        metavar="BITS",
        help="the flags that mark a bad pixel: 4,256 or SAT,CR; all; 0 for none (default: the instrument's defects)",
    )


def _add_psf_command(psf: argparse.ArgumentParser) -> None:
    files = psf.add_argument_group("the files")
    files.add_argument("input", nargs="?", metavar="IN", help="the image; a model needs none")
    files.add_argument("-o", "--output", required=True, metavar="OUT", help="a file that --psf reads")
    files.add_argument("--plot", nargs="?", const="", metavar="PATH", help="save a picture (default: OUT.plot.png)")
    files.add_argument("--mask", metavar="FILE", help="non-zero where a pixel is bad; '[DQ]' is the input's own")
    _add_bad_bits(files)
    files.add_argument("--overwrite", action="store_true", help="replace existing outputs")
    _add_reading(files, "auto")
    psf.set_defaults(light="auto")
    _add_psf(psf, "the file's beam or optics, or else from its stars or the photograph")


def _add_pixels(command: argparse.ArgumentParser, title: str) -> Any:
    pixels = command.add_argument_group(title)
    pixels.add_argument(
        "--mask",
        metavar="FILE",
        help="non-zero where a pixel is bad; auto finds them; auto+FILE is both (default: each input's own flags)",
    )
    _add_bad_bits(pixels)
    noise = pixels.add_mutually_exclusive_group()
    noise.add_argument("--weights", metavar="FILE", help="inverse variances")
    noise.add_argument("--noise-map", metavar="FILE", help="the noise's standard deviation in each pixel")
    noise.add_argument("--variance", metavar="FILE", help="the noise's variance in each pixel")
    return pixels


def _add_solve(run: argparse.ArgumentParser) -> None:
    _add_pixels(run, "bad pixels and noise").add_argument(
        "--fill", nargs="?", const="", metavar="small", help="give bad pixels, or only small holes, restored values"
    )
    solve = run.add_argument_group("the method (as in fastdeblur.deblur)")
    solve.add_argument("--lam", default="auto", help=f"a number, or {', '.join(options.RULES)}")
    solve.add_argument("--target", metavar="BEAM", help="the result's beam: a width as for --fwhm, a file, or auto")
    solve.add_argument("--target-angle", metavar="DEGREES", help="as --angle, for --target MAJOR,MINOR")
    solve.add_argument("--nonnegative", action="store_true", help="keep the result at or above --background")
    solve.add_argument(
        "--background", metavar="LEVEL", help="a number, one for each channel, a file, or auto (default: 0)"
    )
    solve.add_argument("--poisson", action="store_true", help="the image holds photon counts")
    solve.add_argument("--check", action="store_true", help="keep only what the data support, as restore does")
    _add_strength(solve)
    solve.add_argument("--pooled", action="store_true", help="one lam for all planes and all files")
    solve.add_argument("--lmax", help="for a whole sky: the highest multipole")
    solve.add_argument("--boundary", choices=options.BOUNDARIES, default="auto", help="what lies outside the frame")
    solve.add_argument("--penalty", choices=PENALTIES, default="laplacian", help="what kind of scene is expected")
    solve.add_argument(
        "--method", choices=METHOD_NAMES, default="auto", metavar="NAME", help=f"the solver: {', '.join(METHODS)}"
    )
    solve.add_argument("--sigma", help="the noise level, for --lam discrepancy")
    solve.add_argument("--gcv-factor", default=1.0, help="above 1, makes the chosen lam larger")
    solve.add_argument("--max-iterations", help="of an iterative solve")


def _add_work(run: argparse.ArgumentParser) -> None:
    work = run.add_argument_group("plots, reports and large jobs")
    work.add_argument("--plot", nargs="?", const="", metavar="PATH", help="save a picture (default: OUT.plot.png)")
    work.add_argument("--report", nargs="?", const="", metavar="FILE", help="write a JSON line for each input")
    existing = work.add_mutually_exclusive_group()
    existing.add_argument("--overwrite", action="store_true", help="replace existing outputs")
    existing.add_argument("--resume", action="store_true", help="keep existing outputs, and make the missing ones")
    work.add_argument("--tile", metavar="N", help="work in tiles of this side (default: only if it would not fit)")
    work.add_argument("--workers", help="threads (default: every available core)")
    work.add_argument("--scheduler", metavar="ADDRESS", help="a Dask cluster whose workers see the same files")
    work.add_argument("--max-pixels", default=MAX_PIXELS, help="refuse larger inputs (default: 2^40)")


def _add_restore(restore: argparse.ArgumentParser) -> None:
    _add_reading(_add_files(restore), "auto")
    _add_psf(restore, "the file's beam or optics, or else from its stars or the photograph")
    _add_pixels(restore, "bad pixels and noise (default: found in the image, and the file's own extensions)")
    known = restore.add_argument_group(
        "what you know better (default: chosen from the data; run has every other choice)"
    )
    known.add_argument(
        "--background",
        metavar="LEVEL",
        help="the sky's level, or a camera's offset: a number, one a channel, or a file",
    )
    _add_strength(known)
    known.add_argument("--pooled", action="store_true", help="the files are alike: choose one PSF and method for all")
    known.add_argument("--target", metavar="BEAM", help="the result's beam: a width as for --fwhm, or a file")
    known.add_argument("--target-angle", metavar="DEGREES", help="as --angle, for --target MAJOR,MINOR")
    _add_work(restore)


def _add_run(run: argparse.ArgumentParser) -> None:
    _add_reading(_add_files(run))
    _add_psf(run, "the beam or the optics that the file states")
    _add_solve(run)
    _add_work(run)


def _add_combine(combine: argparse.ArgumentParser) -> None:
    combine.epilog = "A flag that takes several values takes one for all frames, or one for each in their order."
    files = combine.add_argument_group("the files")
    files.add_argument("inputs", nargs="+", metavar="IN", help="the frames, or folders; name.fits[HDU] picks an HDU")
    files.add_argument("-o", "--output", required=True, metavar="OUT", help="one file, on the first frame's grid")
    files.add_argument("--align", action=argparse.BooleanOptionalAction, default=True, help="find each frame's shift")
    _add_reading(_ForFrames(files))
    shared: Any = _ForFrames(combine)
    _add_psf(shared, "each file's PSF extension or beam, or else from its stars or the photograph")
    _add_solve(shared)
    combine.set_defaults(penalty=Unnamed(combine.get_default("penalty")))
    _add_work(shared)


def _gigahertz(text: str) -> float:
    return float(text.lower().removesuffix("ghz"))


def _add_bands(command: argparse.ArgumentParser, output: str, automatic: str) -> Any:
    command.epilog = "A flag that takes several values takes one for all files, or one for each. '-' stands for none."
    files = command.add_argument_group("the files")
    files.add_argument(
        "inputs", nargs="+", metavar="IN", help="images, cubes or HEALPix maps; the first gives the grid"
    )
    files.add_argument("-o", "--output", required=True, metavar="OUT", help=output)
    beams = command.add_argument_group("the beams (default: each file's PSF extension or beam, or else from its stars)")
    noise = command.add_argument_group("bad pixels and noise (default: each file's own flags and errors)")
    for group, flag, value, text in (
        (files, "--hdu", "HDU", "the image's index or EXTNAME"),
        (beams, "--psf", "FILE", "an image of the PSF, or one for each plane"),
        (beams, "--fwhm", "WIDTH", "a Gaussian: 4.5 (pixels), 7.3arcmin, or MAJOR,MINOR"),
        (beams, "--beam", "FILE", "for HEALPix: b_l without the pixel window, as FITS or text"),
        (beams, "--pixel-scale", "SIZE", "the image's, in place of its header's"),
        (beams, "--psf-pixel-scale", "SIZE", "the PSF's, in place of its header's"),
        (noise, "--mask", "FILE", "non-zero where a pixel is bad"),
        (noise, "--weights", "FILE", "inverse variances, in any unit"),
        (noise, "--noise-map", "FILE", "the noise's standard deviation in each pixel"),
        (noise, "--variance", "FILE", "the noise's variance in each pixel"),
    ):
        group.add_argument(flag, nargs="+", action="extend", metavar=value, help=text)
    beams.add_argument("--moffat", metavar="BETA", help="make --fwhm that of a Moffat profile")
    beams.add_argument("--angle", help="degrees: east of north, or from x towards y for --fwhm in pixels")
    beams.add_argument("--center", help="the PSF's centre as ROW,COLUMN, peak or centroid (default: shape // 2)")
    _add_bad_bits(noise)
    result = command.add_argument_group("the result")
    result.add_argument("--target", metavar="BEAM", help=f"a width or a file (default: the narrowest that {automatic})")
    result.add_argument("--target-angle", metavar="DEGREES", help="as --angle, for --target MAJOR,MINOR")
    result.add_argument("--overwrite", action="store_true", help="replace existing outputs")
    result.add_argument("--workers", help="threads (default: every available core)")
    result.add_argument("--max-pixels", default=MAX_PIXELS, help="refuse larger inputs (default: 2^40)")
    return result


def _add_separate(command: argparse.ArgumentParser) -> None:
    result = _add_bands(command, "a FITS file", "one band reaches")
    result.add_argument(
        "--frequencies", nargs="+", type=_gigahertz, metavar="GHZ", help="of each band, to convert its unit to K_CMB"
    )
    result.add_argument("--response", nargs="+", type=float, help="the component's in each band (default: the CMB's)")
    result.add_argument("--plot", nargs="?", const="", metavar="PATH", help="save a picture (default: OUT.plot.png)")


def parser() -> argparse.ArgumentParser:
    """The parser of all commands."""
    top = _Parser("fastdeblur", "remove blur from images", "COMMAND")
    top.add_argument("--version", action="version", version=f"fastdeblur {__version__}")
    commands = top.add_subparsers(title="commands", dest="command", metavar="COMMAND", prog=top.prog, required=True)

    def add(name: str, summary: str, operands: str = "") -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, summary=summary, operands=operands)

    _add_restore(add("restore", "find the PSF, repair bad pixels, choose a method, and deblur", "IN... -o OUT"))
    _add_run(add("run", "deblur with a known PSF, linearly unless told otherwise", "IN... -o OUT"))
    _add_combine(add("combine", "restore one image from many exposures, each with its own PSF", "IN... -o OUT"))
    match = add("match", "bring bands to one beam and one grid", "IN... -o OUT")
    _add_bands(match, "a folder for a file of each input, or one FITS file for all", "every band reaches")
    _add_separate(add("separate", "take the CMB, or another component, out of several bands", "IN... -o OUT"))
    _add_psf_command(add("psf", "save and plot a measured, estimated or modelled PSF", "[IN] -o OUT"))

    demo = add("demo", "simulate, blur and deblur a CMB sky")
    demo.add_argument(
        "-o", "--output", type=Path, help="the picture (default: fastdeblur-demo.png, or a free name like it)"
    )
    paper = add("paper", "rerun the experiments of Vio et al. (2003)")
    paper.add_argument(
        "-o", "--output", type=Path, default=Path("fastdeblur-paper"), help="a folder for tables and figures"
    )
    paper.add_argument("--quick", action="store_true", help="3 realisations in place of 100")
    for command in (demo, paper):
        command.add_argument("--seed", type=int, default=0)
        command.add_argument("--overwrite", action="store_true", help="replace existing outputs")
    return top
