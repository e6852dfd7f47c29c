"""Importing the package is quick and has no side effects."""

import os
import subprocess
import sys


def start(code, **environment):
    return subprocess.Popen(
        [sys.executable, "-c", code], env=os.environ | environment, stdout=subprocess.PIPE, text=True
    )


def output(process):
    text = process.communicate(timeout=300)[0]
    assert process.returncode == 0
    return text.split()


def test_import_is_light_and_no_global_state_changes():
    code = """
import sys, fastdeblur as fd
print("numba" in sys.modules)
import os, warnings, numba, numpy as np, pyfftw, scipy.fft
def state():
    options = [{k: repr(v) for k, v in vars(m).items() if k.isupper()} for m in (numba.config, pyfftw.config)]
    seed = np.random.get_state()[1].tolist()
    return options, np.geterr(), seed, dict(os.environ), pyfftw.interfaces.cache.is_enabled()
before, image = state(), np.random.default_rng(0).normal(size=(40, 40)).cumsum(0)
fd.deblur(image, np.ones((3, 3)), boundary="unknown")
fd.restoration.unsupervised_wiener(image, np.ones((3, 3)), clip=False)
print(state() == before)
"""
    assert output(start(code)) == ["False", "True"]
