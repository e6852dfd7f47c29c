"""``deblur_file``, ``restore_file``, ``combine_files`` and ``match_files``."""

import contextlib
import os
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

from ..bands.results import Band
from ..common.result import Result
from ..common.warnings import emit
from . import settings as parsing

Name = str | os.PathLike[str]

_NAMED_FAILURES = 20  # in the error of a run; its report lists them all


def deblur_file(source: Name | Iterable[Name], out: Name, **settings: Any) -> Any:
    """Deblur image files and write the results with their metadata, as ``fastdeblur run`` does.

    It reads FITS (flat or whole-sky), TIFF, Zarr, ``.npy``, PNG and JPEG. The PSF comes from the settings or from the
    file's own beam, and is resampled to the image's pixels. Units, beam cards and error extensions of the output
    describe the restored image. An image that would not fit in memory is restored in tiles.

    Parameters
    ----------
    source : str or path, or a list of them
        A file, a folder, or several. ``"name.fits[SCI]"`` chooses an HDU.
    out : str or path
        The output, whose ending chooses its format. For a folder or a list it is a folder, in which each output has
        its input's name. Nothing is replaced without ``overwrite=True``, and an input never is.
    **settings
        The flags of ``fastdeblur run`` as keywords, such as ``fwhm="7.3arcmin"``, ``psf="psf.fits[1]"``,
        ``measure_psf=True``, ``target="auto"``, ``mask="[DQ]"``, ``pooled=True``, ``tile=512``, ``plot=True``,
        ``light="linear"``, ``report=True`` or ``resume=True``. Each takes the text that its flag takes. Numbers,
        tuples, astropy quantities and paths work too, as does an array in place of a file, and a ``PSFGrid`` for
        ``psf``.

    Returns
    -------
    Result or list of Result
        For one file, its ``image`` is the array that was written, in the file's shape and the output's unit. With
        several planes, ``lam`` and the other findings are arrays, with NaN for a blank plane. After a run in tiles or
        on a cluster, and in the list that a folder or a list gives, ``image`` reads from the output when it is sliced
        or passed to ``numpy.asarray``; for a file of several images it is a list of such readers.
        An input that ``resume=True`` skips gives None in place of a ``Result``.

    Raises
    ------
    TypeError
        If a keyword is unknown.
    ValueError
        If a setting is invalid, an output is in the way, or an input cannot be restored. Of several inputs, the
        others are restored first, and then one error names the failures.

    See Also
    --------
    deblur : Restore an array.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import numpy as np
    >>> import fastdeblur as fd
    >>> rng = np.random.default_rng(0)
    >>> image = rng.normal(fd.blur(fd.cmb.exponential_sky((96, 96), rng=rng), fd.gaussian_psf(4)), 0.1)
    >>> with tempfile.TemporaryDirectory() as name:
    ...     folder = pathlib.Path(name)
    ...     np.save(folder / "sky.npy", image)
    ...     result = fd.deblur_file(folder / "sky.npy", folder / "sharp.fits", fwhm=4)
    >>> result.image.shape, bool(result.fwhm < 4)
    ((96, 96), True)
    """
    return _run(source, out, parsing.parse(settings), "deblur")


def restore_file(source: Name | Iterable[Name], out: Name, **settings: Any) -> Any:
    """Make the best picture of each image file, with nothing to choose, as ``fastdeblur restore`` does.

    The PSF comes from the settings, the header's beam, the microscope's metadata, the stars or the photograph, in that
    order. A picture is restored in the light that was blurred, and a FITS image with its own flags and errors.

    Parameters
    ----------
    source : str or path, or a list of them
        As in ``deblur_file``.
    out : str or path
        As in ``deblur_file``.
    **settings
        Those of ``deblur_file`` that describe the input, its ``kind``, its PSF, its bad pixels and its noise, or the
        run. Those of the solve, such as ``lam`` or ``penalty``, are chosen for each image; only ``background`` and
        ``target`` may be given. With ``pooled=True`` one choice, from a few of the inputs, serves all.

    Returns
    -------
    Result or list of Result
        As in ``deblur_file``. ``reasons`` says what was chosen and why, and ends with the flags that repeat it.

    Raises
    ------
    TypeError
        If a keyword is unknown, or is one of the solve.
    ValueError
        As in ``deblur_file``. An image without a PSF is no error: it is copied, with the warning ``"not-restored"``.

    See Also
    --------
    restore : The same for an array.
    """
    return _run(source, out, parsing.parse(settings, automatic=True), "restore")


def combine_files(sources: Name | Iterable[Name], out: Name, *, align: bool = True, **settings: Any) -> Result:
    """Restore one image from many exposures in files, as ``fastdeblur combine`` does.

    Parameters
    ----------
    sources : str or path, or a list of them
        The frames, or folders of them. ``"name.fits[SCI]"`` chooses an HDU.
    out : str or path
        One file, on the first frame's grid. A FITS file also gets the errors, and a table of the inputs.
    align : bool, default True
        As in ``combine``.
    **settings
        The flags of ``fastdeblur combine`` as keywords, in the forms that ``deblur_file`` takes. For ``psf``, ``fwhm``,
        ``sigma``, ``mask``, ``weights``, ``noise_map`` and ``variance``, a list has one value for each frame. A tuple
        is one value, as in ``fwhm=(4, 3)`` for an ellipse.

    Returns
    -------
    Result
        As in ``combine``. Its ``image`` is the array that was written.

    Raises
    ------
    TypeError
        If a keyword is unknown.
    ValueError
        If a setting is invalid, the output is in the way, or the frames cannot be combined.

    See Also
    --------
    combine : The same for arrays.
    """
    names = [os.fspath(name) for name in _names(sources, "combine")]
    if not names:
        raise ValueError("sources is empty; it needs the names of the frames, or of a folder")
    with _reading_files("combine_files"):
        from .exposures.run import combine_inputs

        _, result = combine_inputs(names, os.fspath(out), align, settings, str, lambda notice: emit([notice]))
    emit(result.warnings, stacklevel=2)
    return result


def match_files(sources: Name | Iterable[Name], out: Name, **settings: Any) -> list[Band]:
    """Bring bands in files to one beam and one grid, as ``fastdeblur match`` does.

    Parameters
    ----------
    sources : str or path, or a list of them
        Images, cubes or HEALPix maps, or folders of them. The first gives the grid, and each plane is a band.
    out : str or path
        A folder for a FITS file of each input, or one FITS file for all.
    **settings
        The flags of ``fastdeblur match`` as keywords, in the forms that ``deblur_file`` takes. For those that take
        several values, such as ``psf``, ``fwhm`` and ``beam``, a list has a value or None for each file.

    Returns
    -------
    list of Result
        One for each band, as in ``match``. ``beam``, ``fwhm`` and the spectra are in the band's own pixels.

    Raises
    ------
    TypeError
        If a keyword is unknown.
    ValueError
        If a setting is invalid, an output is in the way, or the bands do not overlap.

    See Also
    --------
    match : The same for arrays on one grid.
    """
    names = [os.fspath(name) for name in _names(sources, "match")]
    if not names:
        raise ValueError("sources is empty; it needs the names of the bands, or of a folder")
    with _reading_files("match_files"):
        from .bands.run import match

        results, _, notes = match(names, os.fspath(out), settings)
    emit(notes, stacklevel=2)
    return results


def _names(source: Any, verb: str) -> Iterable[Name]:
    if getattr(source, "ndim", 1) > 1:
        raise TypeError(f"source must name a file or a folder; pass an array to {verb}")
    return [source] if isinstance(source, str | os.PathLike) else source


@contextlib.contextmanager
def _reading_files(function: str) -> Iterator[None]:
    try:
        from astropy.utils.exceptions import AstropyWarning
    except ImportError as error:
        raise ImportError(f'{function} needs {error.name}; run: pip install "fastdeblur[cli]"') from error
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyWarning)  # about cards that the readers mend or report themselves
        yield


def _run(source: Name | Iterable[Name], out: Name, parsed: parsing.Settings, verb: str) -> Any:
    names = _names(source, verb)
    with _reading_files(f"{verb}_file"):
        from .runs.run import Run

        run = Run(list(names), out, parsed, as_folder=names is source)
        done = list(run.outcomes(lambda notice: emit([notice]), keep_image=not run.many))
    outcomes = dict(zip(run.pending, done, strict=True))

    for job, outcome in outcomes.items():
        notices = outcome.result.warnings if outcome.result else ()
        emit([notice.about(str(job.source)) for notice in notices] if run.many else notices, stacklevel=3)
    failed = [outcome for outcome in outcomes.values() if outcome.result is None]
    causes = [f"{outcome.record['input']}: {outcome.record['error']}" for outcome in failed]
    if failed and run.many:
        listed = [*causes[:_NAMED_FAILURES], *["..."] * (len(causes) > _NAMED_FAILURES)]
        raise ValueError("\n  ".join([f"{len(failed)} of {len(run.jobs)} inputs failed:", *listed]))
    if failed:
        cause = failed[0].error
        if cause is None or isinstance(cause, ValueError):
            raise ValueError(causes[0]) from cause
        cause.add_note(f"while restoring {run.jobs[0].source}")
        raise cause
    results: list[Result | None] = [outcomes[job].result if job in outcomes else None for job in run.jobs]
    return results if run.many else results[0]
