"""Shared by the tests of ``lam="auto"`` and of its warnings."""

import contextlib

import numpy as np
import pytest

import fastdeblur as fd

#: For a 256² image. Each takes another path through the survey or the solvers.
OPTION_SETS = {
    "defaults": {},
    "float32": {"dtype": np.float32},
    "unknown": {"boundary": "unknown"},
    "weights": {"weights": np.linspace(0.7, 1.3, 256) * np.ones((256, 1))},
    "mask": {"mask": np.random.default_rng(0).random((256, 256)) < 0.01},
}


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


@contextlib.contextmanager
def warns(code, match=None):
    """Expect a ``DeblurWarning`` with this code, and one whose text matches."""
    with pytest.warns(fd.DeblurWarning, match=match) as caught:
        yield
    assert code in [getattr(each.message, "code", None) for each in caught]
