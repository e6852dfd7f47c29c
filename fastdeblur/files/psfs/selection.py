"""The PSF of each plane of an input: from a file, from its sources, or from its beam."""

import dataclasses
from argparse import Namespace

from ..formats.fits import beams, geometry
from ..formats.image_file import UNNAMED
from ...runtime import memory_cache
from ..inputs import companions
from .kernel import Blurs, Kernel, from_profile
from .measured import from_own_sources, measured_file
from ..inputs.scale import PixelSize
from ..inputs.planes import Index, Planes
from .axes import from_array

_GRID_DEFAULTS = {"positions": None, "interpolation": "linear", "model": "source"}
_DISTORTED = 0.05


def _from_file(pixels: PixelSize, options: Namespace) -> Blurs:
    name = "psf" if options.psf else "measure_psf"
    with companions.blaming(name, source := getattr(options, name)):
        described = companions.described(source, options, options.psf_hdu, pixels.image)
        stored = companions.loaded(described)
        origin = f"{source.path.name}[{source.part}]" if source.part else source.path.name
        if options.psf:
            return from_array(*companions.grey(stored), stored, pixels, options, origin)
        values, axes = memory_cache.shared(
            (measured_file, stored), lambda: measured_file(stored), lambda _: stored.data.nbytes
        )
        measured = dataclasses.replace(stored, data=values)
        return from_array(values, axes, measured, pixels, options, f"measured on {origin}")


def _from_beam(pixels: PixelSize, options: Namespace) -> Blurs:
    image, notes = pixels.image, tuple[str, ...]()
    planes = Planes(image, image.plane_axes)
    stated = [] if options.fwhm else beams.of_planes(image)
    if not options.fwhm and not stated:
        raise ValueError("it has no beam (BMAJ) in its header; pass --psf, --fwhm or --measure-psf")

    def kernel_of(index: Index) -> Kernel:
        if options.fwhm:
            return from_profile(pixels, options.fwhm, options.angle or 0.0, options.moffat)
        if not (beam := stated[planes.indices.index(index) % len(stated)]).is_valid:
            raise ValueError("its BEAMS table has no beam for this plane")
        return from_profile(pixels, beam, beam.angle, None)

    if (stated or options.fwhm.angular) and pixels.scale.matrix is not None:
        notes = (pixels.scale.doubt,) if pixels.scale.doubt else ()
        # An interferometer's beam is applied in the plane of its SIN projection, so there it is the same everywhere.
        is_uniform = stated and pixels.scale.world and "-SIN" in pixels.scale.world.wcs.ctype[0]
        if not is_uniform and (change := geometry.distortion(pixels.scale, planes.shape)) > _DISTORTED:
            notes += (
                f"its pixels' shape on the sky changes by {change:.0%} across this wide field, but the beam is "
                "the centre's, so sources elsewhere come out oval; pass a grid of PSFs, or restore smaller parts",
            )
    single = kernel_of(planes.indices[0]) if len(stated) < 2 else None
    return Blurs(planes, lambda index: single or kernel_of(index), notes)


def blurs_of(pixels: PixelSize, options: Namespace) -> Blurs:
    """From whichever source the options name."""
    if options.beam or options.lmax:
        raise ValueError("--beam and --lmax are for maps of the whole sky, and this is none; use --psf or --fwhm")
    if options.psf or options.measure_psf:
        found = _from_file(pixels, options)
    elif options.measure_psf is None:
        found = _from_beam(pixels, options)
    else:
        found = from_own_sources(pixels.image, options)
    planes, image = found.planes, pixels.image
    if set(image.axes) <= set("YX" + UNNAMED) and len(planes.indices) > 4 >= planes.shape[-1]:
        raise ValueError(f"its shape {image.shape} looks like colour; pass --channel-axis -1, or 0 for planes")
    if options.psf and found.kernel_of(planes.indices[0]).is_grid:
        return found
    unused = [name for name, default in _GRID_DEFAULTS.items() if getattr(options, name) != default]
    notes = tuple(f"--{name} has no effect, because the PSF is not a grid" for name in unused)
    return found._replace(notes=found.notes + notes)
