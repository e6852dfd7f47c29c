"""The preview's regions, and how it follows requests, without napari."""

import threading
import time

import numpy as np
import pytest

import fastdeblur as fd
from fastdeblur.napari import preview
from fastdeblur.napari.frames import Frames, shape_of
from fastdeblur.napari.live import Follower
from fastdeblur.napari.psfs import FromLayer
from fastdeblur.napari.tasks import Progress

from . import scenes
from .scenes import PSF

VIEW = np.s_[100:140, 90:150]


def shared(image, psf=PSF):
    return preview.LiveFilter(Frames(image), psf, 0.1, {})


def settled(follower, view, lam):
    patches = []
    while True:
        if ended := follower.poll(view, lam):
            patches.append(ended.value)
        if not follower.is_busy:
            return patches
        time.sleep(0.005)


@pytest.mark.parametrize("psf", [PSF, fd.motion_psf(7, 30)], ids=["direct", "iterative"])
def test_it_starts_at_the_automatic_lambda(psf):
    image = scenes.texture(psf=psf)
    found = preview.prepare(np.s_[0:9, 0:9], Frames(image), FromLayer("psf", psf), Progress())
    assert found.lam == pytest.approx(fd.deblur(image, psf).lam) and not found.warnings


@pytest.mark.parametrize("render", [preview.draft, preview.exact])
@pytest.mark.parametrize("psf", [PSF, fd.motion_psf(5, 30)], ids=["round", "streak"])
def test_a_patch_is_part_of_the_whole_result(render, psf):
    image = scenes.texture((256, 256), psf)
    patch, expected = render(shared(image, psf), VIEW, 0.1), fd.deblur(image, psf, 0.1).image
    assert preview.contains(patch.box, VIEW) and patch.data.size < image.size / 4
    np.testing.assert_allclose(patch.data, expected[patch.box], atol=0.02 * expected.std())


def test_a_grid_stays_in_place():
    grid = fd.PSFGrid([[fd.gaussian_psf(fwhm, shape=(15, 15)) for fwhm in (2, 4)]], ([0], [0, 255]))
    image, view = scenes.texture((40, 256), grid), np.s_[0:40, 200:256]
    patch, expected = preview.exact(shared(image, grid), view, 0.1), fd.deblur(image, grid, 0.1).image
    np.testing.assert_allclose(patch.data, expected[patch.box], atol=0.02 * expected.std())
    assert preview.draft(shared(image, grid), view, 0.1).box == patch.box


@pytest.mark.parametrize("gap", [np.nan, -1.6375e30])
def test_a_draft_keeps_gaps(gap):
    image = scenes.texture()
    image[20:24, 3:6] = gap
    patch = preview.draft(shared(image), np.s_[0:96, 0:112], 0.1)
    np.testing.assert_array_equal(np.isnan(patch.data), ~(image > 0))
    assert np.nanmax(np.abs(patch.data - image)) < 50


def test_a_wide_view_is_cut_to_its_middle():
    frames = Frames(np.broadcast_to(0, (3, 5000, 700)))
    assert preview.limited(frames, np.s_[2:3, 0:5000, 10:700]) == np.s_[2:3, 1988:3012, 10:700]
    assert shape_of(preview.limited(frames, np.s_[0:3, 0:50, 0:50])) == (1, 50, 50)


def test_requests_that_come_during_a_draft_are_dropped(monkeypatch):
    asked, release, draft = [], threading.Event(), preview.draft

    def held(*arguments):
        asked.append(arguments[-1])
        release.wait()
        return draft(*arguments)

    monkeypatch.setattr(preview, "draft", held)
    follower = Follower(shared(scenes.texture((256, 256))))
    early = [follower.poll(VIEW, lam) for lam in (0.1, 0.2, 0.3)]
    release.set()
    patches = settled(follower, VIEW, 0.4)
    assert early == [None] * 3 and asked == [0.1, 0.4] and len(patches) == 3
    np.testing.assert_array_equal(patches[-1].data, preview.exact(follower.filter, VIEW, 0.4).data)
    assert not settled(follower, np.s_[110:120, 100:110], 0.4)


def test_a_stale_exact_solve_is_never_shown(monkeypatch):
    started, release = threading.Event(), threading.Event()
    monkeypatch.setattr(preview, "draft", lambda *arguments: ("draft", arguments[-1]))
    monkeypatch.setattr(preview, "exact", lambda *arguments: started.set() or (release.wait() and arguments[-1]))
    follower = Follower(shared(np.zeros((256, 256))))
    while not started.wait(0.005):
        follower.poll(VIEW, 0.1)
    follower.poll(VIEW, 0.2)
    release.set()
    assert settled(follower, VIEW, 0.2) == [("draft", 0.2), 0.2]
