"""What cannot be done is refused by its header, and the message names the file or the option at fault."""

import numpy as np
import pytest
import zarr

from ..running import SCENE, refusal


@pytest.mark.parametrize(
    ("shape", "command", "named"),
    [
        ((200_000_000, 64, 64), "huge.zarr --fwhm 3", "huge.zarr: it declares 200000000 × 64 × 64"),
        ((200_000_000, 64, 64), "huge.zarr --fwhm 3 --pooled", "planes are too many"),
        ((10**6, 10**6), "huge.zarr --fwhm 3", "GB free"),
        *(((10**6, 10**6), f"in.npy {flag} huge.zarr", f"{flag} huge.zarr") for flag in ("--psf", "--measure-psf")),
        *(
            ((10**6, 10**6), f"in.npy --fwhm 3 {flag} huge.zarr", f"{flag.split()[-1]} huge.zarr")
            for flag in ("--mask", "--variance", "--target", "--poisson --background")
        ),
        ((1,), "in.npy --fwhm 3 --tile 1", "--tile: 1 is too small"),
    ],
)
def test_refusals(shape, command, named, capsys, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda _: type("Usage", (), {"free": 10**11}))
    monkeypatch.setattr("fastdeblur.runtime.memory.usable_bytes", lambda: 1 << 36)
    zarr.create_array("huge.zarr", shape=shape, dtype="f4", chunks=(64,) * len(shape))
    np.save("in.npy", SCENE), np.save("out.npy", SCENE)
    assert named in refusal(f"{command} -o out.npy --overwrite", capsys)
