"""From files to files: all that ``deblur_file`` and ``fastdeblur run`` do. This module imports nothing."""

#: The default limit on the pixels that a file may declare. No real image has more, so it only stops corrupt headers.
MAX_PIXELS = 2**40

#: The settings of which ``combine`` takes a list: one value for all frames, or one for each.
PER_FRAME = ("psf", "fwhm", "sigma", "mask", "weights", "noise_map", "variance")
#: Those that it does not take.
NOT_FOR_FRAMES = (
    *("beam", "lmax", "psf_grid", "positions", "interpolation", "model"),
    *("channels", "check", "strength", "pooled", "resume", "tile"),
)
#: The settings of which ``match`` and ``separate`` take one for each file, and their others.
PER_BAND = ("psf", "fwhm", "beam", "mask", "weights", "noise_map", "variance", "pixel_scale", "psf_pixel_scale", "hdu")
FOR_BANDS = ("moffat", "angle", "center", "bad_bits", "target", "target_angle", "overwrite", "workers", "max_pixels")
