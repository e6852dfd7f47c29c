"""Background work and its cancelling, without napari."""

import subprocess
import sys
import threading
import warnings

import numpy as np
import pytest

import fastdeblur as fd
from fastdeblur.napari import whole
from fastdeblur.napari.frames import Frames
from fastdeblur.napari.psfs import FromLayer, FromOptics
from fastdeblur.napari.tasks import Task
from fastdeblur.psf.models import microscope
from fastdeblur.runtime import progress

from . import scenes


@pytest.mark.parametrize("frames", [Frames(scenes.stars()), Frames(scenes.photograph(), rgb=True)], ids=["grey", "rgb"])
def test_cancelling_ends_restore_at_the_next_step(frames):
    heard = []

    def work(report):
        with progress.listening(lambda: (heard.append(report.steps), report.cancel())):
            return whole.restore(frames, FromLayer("psf", fd.moffat_psf(4)), report)

    task = Task(work)
    task.wait()
    assert heard == [1] and task.value is None and task.error is None


def test_cancelling_spares_the_solves_of_other_threads():
    started, release = threading.Event(), threading.Event()
    task = Task(lambda _: (started.set(), release.wait()))
    started.wait()
    task.progress.cancel()
    try:
        assert fd.deblur(scenes.texture(), scenes.PSF, 0.1, "unknown").iterations > 0
    finally:
        release.set()
    task.wait()
    assert task.value is None and task.progress.steps == 0


def test_computing_a_psf_leaves_other_threads_their_warnings(monkeypatch):
    started, release = threading.Event(), threading.Event()
    monkeypatch.setattr(microscope, "sampled", lambda *_: (started.set(), release.wait(), np.ones((3, 3)))[-1])
    with pytest.warns(UserWarning, match="the viewer's"):
        task = Task(lambda _: FromOptics(1.4, 0.52, (0, 0.07, 0.07)).kernel(Frames(np.zeros((9, 9)))))
        assert started.wait(60)
        warnings.warn("the viewer's own", stacklevel=1)
        release.set()
        task.wait()


def test_an_unexpected_error_is_a_sentence():
    task = Task(lambda _: 1 / 0)
    task.wait()
    assert task.error == "The work stopped with an unexpected ZeroDivisionError: division by zero."


def test_the_logic_imports_no_qt_and_python_exits_during_a_task():
    code = """
import sys
from fastdeblur.napari import layers, live, tasks, whole
from fastdeblur.runtime import progress
def endless(_):
    while True:
        progress.step()
tasks.Task(endless)
print({"napari", "qtpy"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True, timeout=300).strip() == "set()"
