"""Remove blur from an image, with the regularization chosen from the data. Start with ``restore`` or ``deblur``."""

from typing import TYPE_CHECKING

import lazy_loader

if TYPE_CHECKING:
    from . import cmb, reference, restoration, sphere
    from .api.deblurrer import Deblurrer, deblur
    from .api.forward import blur, blur_operator
    from .api.tiled import deblur_tiled
    from .automatic.batch import restore_batch
    from .automatic.call import restore
    from .bands.call import match
    from .common.result import Result
    from .common.warnings import DeblurWarning
    from .exposures.call import combine
    from .files.call import combine_files, deblur_file, match_files, restore_file
    from .psf.estimate.estimation import estimate_psf
    from .psf.grid import PSFGrid
    from .psf.models.camera import disk_psf, motion_psf
    from .psf.models.microscope import microscope_psf
    from .psf.models.profiles import airy_psf, gaussian_psf, moffat_psf
    from .psf.separable import SeparableBlur
    from .psf.stars.measurement import measure_psf
    from .runtime.memory_cache import clear_cache

__version__ = "0.4.0"

__all__ = [
    "DeblurWarning",
    "Deblurrer",
    "PSFGrid",
    "Result",
    "SeparableBlur",
    "airy_psf",
    "blur",
    "blur_operator",
    "clear_cache",
    "cmb",
    "combine",
    "combine_files",
    "deblur",
    "deblur_file",
    "deblur_tiled",
    "disk_psf",
    "estimate_psf",
    "gaussian_psf",
    "match",
    "match_files",
    "measure_psf",
    "microscope_psf",
    "moffat_psf",
    "motion_psf",
    "reference",
    "restoration",
    "restore",
    "restore_batch",
    "restore_file",
    "sphere",
]

# Numba and pyFFTW take most of a second to import, so each name is loaded when it is first used.
if not TYPE_CHECKING:
    __getattr__, __dir__, _ = lazy_loader.attach(
        __name__,
        submodules=["cmb", "reference", "restoration", "sphere"],
        submod_attrs={
            "api.deblurrer": ["Deblurrer", "deblur"],
            "api.forward": ["blur", "blur_operator"],
            "api.tiled": ["deblur_tiled"],
            "automatic.batch": ["restore_batch"],
            "automatic.call": ["restore"],
            "bands.call": ["match"],
            "common.result": ["Result"],
            "common.warnings": ["DeblurWarning"],
            "exposures.call": ["combine"],
            "files.call": ["combine_files", "deblur_file", "match_files", "restore_file"],
            "psf.estimate.estimation": ["estimate_psf"],
            "psf.grid": ["PSFGrid"],
            "psf.stars.measurement": ["measure_psf"],
            "psf.models.microscope": ["microscope_psf"],
            "psf.models.camera": ["disk_psf", "motion_psf"],
            "psf.models.profiles": ["airy_psf", "gaussian_psf", "moffat_psf"],
            "psf.separable": ["SeparableBlur"],
            "runtime.memory_cache": ["clear_cache"],
        },
    )
