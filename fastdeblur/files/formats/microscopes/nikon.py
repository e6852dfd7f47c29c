"""Nikon's .nd2, through the ``nd2`` package. Each stage position is a series."""

import functools
import itertools
import math
from pathlib import Path
from typing import Any

import nd2
import numpy as np

from ..image_file import micrometres, positive
from .box_array import Box, BoxArray, as_slices
from .series import Objective, Series, StatedChannel, described, extents, stopped_early

_IN_A_FRAME = ("C", "Y", "X", "S")
#: OME's mode for Nikon's modality flags. A channel has several flags, and the first row that matches counts.
_MODES = (
    ("BrightField", {"brightfield", "phaseContrast", "diContrast", "transmitDetector"}),
    ("MultiPhotonMicroscopy", {"multiphoton"}),
    ("StructuredIllumination", {"SIM", "iSIM", "sora", "liveSR", "RCM", "VCS", "dsdConfocal"}),
    ("TIRF", {"TIRF"}),
    ("SweptFieldConfocal", {"sweptFieldConfocalPinhole", "sweptFieldConfocalSlit"}),
    ("SpinningDiskConfocal", {"spinningDiskConfocal"}),
    ("LaserScanningConfocalMicroscopy", {"laserScanConfocal"}),
    ("WideField", {"fluorescence"}),
)


def _pixels(path: Path, box: Box) -> np.ndarray:
    """The file is a sequence of frames, each with all channels. Colours are stored as blue, green and red."""
    loops = [name for name in box if name not in _IN_A_FRAME]
    with nd2.ND2File(path) as file:
        counts, shape = ([file.sizes.get(name, 1) for name in names] for names in (loops, _IN_A_FRAME))
        values = np.empty(
            [math.prod(len(box[name]) for name in loops), *(len(box[n]) for n in _IN_A_FRAME)], file.dtype
        )
        for row, index in enumerate(itertools.product(*(box[name] for name in loops))):
            number = int(np.ravel_multi_index(index, counts)) if loops else 0
            values[row] = file.read_frame(number).reshape(shape)[..., ::-1][as_slices(box, _IN_A_FRAME)]
    return values


def _channel(stated: Any) -> StatedChannel:
    """The pinhole is stated at its physical size, in the objective's image plane."""
    scope, light = stated.microscope, stated.channel
    mode = next((mode for mode, flags in _MODES if flags.intersection(scope.modalityFlags)), "")
    size, magnification = positive(scope.pinholeDiameterUm), positive(scope.objectiveMagnification)
    pinhole = size / magnification if size and magnification and "Confocal" in mode else None
    emission, excitation = micrometres(light.emissionLambdaNm, "nm"), micrometres(light.excitationLambdaNm, "nm")
    return StatedChannel(light.name, mode, emission, excitation, pinhole)


def _settings(file: Any) -> Series:
    """What all positions share. Of the JPEG 2000 files from before 2008, the library reads no optics."""
    loops = {loop.type: loop.parameters for loop in file.experiment}
    period = positive(loops["TimeLoop"].periodMs) if "TimeLoop" in loops else None
    shared = Series("", interval=period and period / 1000)
    if file.is_legacy or not (channels := file.metadata.channels):
        return shared
    scope, volume = channels[0].microscope, channels[0].volume
    numbers = scope.objectiveMagnification, scope.objectiveNumericalAperture, scope.immersionRefractiveIndex
    sizes = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, volume.axesInterpretation, strict=True)
    return shared._replace(
        voxel={axis: positive(size) for axis, size, is_known, kind in sizes if is_known and kind == "distance"},
        objective=Objective(scope.objectiveName or "", *map(positive, numbers)),
        channels=tuple(map(_channel, channels)),
    )


def _series(path: Path) -> list[Series]:
    with nd2.ND2File(path) as file:
        loops = {name: length for name, length in file.sizes.items() if name not in _IN_A_FRAME}
        frame = {name: file.sizes.get(name, 1) for name in _IN_A_FRAME}
        shared, dtype, recorded = _settings(file), np.dtype(file.dtype), file.attributes.sequenceCount
        places = [
            point.name for loop in file.experiment if loop.type == "XYPosLoop" for point in loop.parameters.points
        ]
    is_recorded, found = np.arange(math.prod(loops.values())).reshape([*loops.values()]) < recorded, []
    other_than_time = tuple(axis for axis, name in enumerate(loops) if name != "T")
    for label, extent in extents(loops | frame):
        name = (places[extent["P"].start] if len(places) == loops.get("P") else None) or label
        # The library would fill the frames that were not recorded with zeros.
        if complete := int(is_recorded[as_slices(extent, loops)].all(other_than_time).sum()):
            times = {"T": range(complete)} if "T" in loops else {}
            data = BoxArray(functools.partial(_pixels, path), {**extent, **times}, dtype)
            notes = stopped_early(complete, loops.get("T", 1))
            found.append(shared._replace(name=name, data=data, axes=data.axes, notes=notes))
        else:
            fault = f"the acquisition stopped after {recorded} of its {is_recorded.size} frames"
            found.append(Series(name, fault=fault))
    return found


read = functools.partial(described, _series)
