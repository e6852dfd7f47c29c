"""Running the command, and inputs whose restoration is known."""

import json
from pathlib import Path

import numpy as np
import zarr

import fastdeblur as fd
from benchmarks import cases
from fastdeblur.cli import main

SCENE, PSF = 200 + 20 * cases.sky(48, 3).image, fd.gaussian_psf(3)
FIXED = "--lam 0.3 --boundary reflexive"


def fixed(image, psf=PSF, **options):
    """What ``FIXED`` gives."""
    return fd.deblur(image, psf, 0.3, "reflexive", **options).image


def run(command):
    """The report's first line."""
    assert main(["run", *command.split(), "--overwrite", "--report", "report"]) == 0
    return json.loads(Path("report").read_text().splitlines()[0])


def said(record, code):
    """The text of its warnings with this code."""
    return " | ".join(
        text for text, own in zip(record["warnings"], record["warning_codes"], strict=True) if own == code
    )


def refusal(command, capsys):
    """The error of a run that leaves the folder as it was."""
    before = {path: path.stat().st_mtime_ns for path in Path().rglob("*")}
    assert main(["run", *command.split()]) in (1, 2)
    assert {path: path.stat().st_mtime_ns for path in Path().rglob("*")} == before
    return capsys.readouterr().err


def ome_zarr(path, data, axes, scale=None, version=3, levels=1):
    """An image. An axis is a letter, or a description."""
    kinds = {"c": {"type": "channel"}, "t": {"type": "time"}}
    space = {"type": "space", "unit": "micrometer"}
    axes = [axis if isinstance(axis, dict) else {"name": axis} | kinds.get(axis, space) for axis in axes]
    steps = [{"type": "scale", "scale": scale or [1.0] * data.ndim}]
    datasets = [{"path": str(level), "coordinateTransformations": steps} for level in range(levels)]
    group = zarr_group(path, {"multiscales": [{"axes": axes, "datasets": datasets}]}, version)
    for level in range(levels):
        group.create_array(str(level), data=np.ascontiguousarray(data[..., :: 2**level, :: 2**level]))


def zarr_group(path, attributes, version=3):
    return zarr.create_group(path, zarr_format=version, attributes={"ome": attributes} if version == 3 else attributes)
