"""The scoreboard's measures, on results whose merit is known."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

from benchmarks.score import photo_measures, real_measures, skies, trial
from benchmarks.score.verdict import faults, verdict

MEASUREMENTS = ("sky", "stack", "spectrum")


def made(kind, seed=0, index=2):
    return trial.MAKERS[kind][0](seed, index)


def measured(scene, result):
    return trial.measure(scene, scene.image.astype(float), result.astype(float))


@pytest.fixture(scope="module")
def sky():
    """One with a blank border, and no defects."""
    scenes = (skies.sky(0, index) for index in range(100))
    return next(s for s in scenes if "border" in s.drawn and not {"hot", "cosmic_rays", "saturated"} & set(s.drawn))


def with_peaks(sky, count):
    result, places = sky.image.copy(), np.s_[-20, 60 : 60 + 10 * count : 10]
    result[places] += 12 * sky.reference.noise[places]
    return result


@pytest.mark.parametrize("kind", trial.MAKERS)
def test_the_input_scores_as_unchanged(kind):
    scene = made(kind)
    found = measured(scene, scene.image)
    assert verdict(found) == "unchanged" and found["gain"] == 0
    if kind in MEASUREMENTS:
        assert (found["faint_flux"], found["total_flux"], found["false_peaks"], found["dip"]) == (1, 1, 0, 0)


@pytest.mark.parametrize("kind", trial.MAKERS)
def test_the_seed_decides_the_scene(kind):
    assert np.array_equal(made(kind).image, made(kind).image, equal_nan=True)
    assert made(kind).drawn != made(kind, seed=1).drawn != made(kind, seed=1, index=5).drawn


@pytest.mark.parametrize("kind", MEASUREMENTS)
def test_sharpening_only_significant_sources_scores_as_restored(kind):
    scene = made(kind)
    expected, reference = scene.reference.expected, scene.reference
    significant = ndimage.maximum_filter(expected - reference.background > 5 * reference.noise, 9) & ~reference.blank
    assert verdict(measured(scene, scene.image + significant * (scene.truth - expected))) == "restored"


def test_planted_peaks_are_counted(sky):
    found = measured(sky, with_peaks(sky, 7))
    assert found["false_peaks"] == 7 and "false_peaks" in faults(found)
    assert real_measures.without_truth(sky.image, with_peaks(sky, 7), hazy=False)["false_peaks"] == 7


def test_erasing_and_inventing_are_worse_despite_a_gain(sky):
    reference = sky.reference
    right = np.where(reference.blank, sky.image, sky.truth)
    erased = np.where(reference.faint, reference.background, right)
    assert verdict(measured(sky, right)) == "restored"
    assert faults(measured(sky, erased)) == ["faint_flux"]
    assert faults(measured(sky, sky.truth)) == ["blank_lit"]


def test_a_shift_costs_a_photograph_nothing():
    scene = made("photograph")
    soft = ndimage.gaussian_filter(scene.truth, 1, axes=(0, 1))
    shifted = ndimage.shift(soft, (3.4, -6.7, 0)[: soft.ndim], mode="mirror")
    assert measured(scene, shifted)["gain"] == pytest.approx(measured(scene, soft)["gain"], abs=0.3)


def test_without_a_truth_sharpening_is_told_from_stripes(sky):
    assert verdict(real_measures.without_truth(sky.image, sky.image, hazy=False)) == "unchanged"
    sharp = made("sharp").truth / 255
    blurred = ndimage.gaussian_filter(sharp, 2, axes=(0, 1))
    striped = (sharp.T + 0.15 * np.sin(np.arange(len(sharp)) / 2)).T
    assert verdict(photo_measures.without_truth(blurred, sharp)) == "restored"
    assert faults(photo_measures.without_truth(blurred, striped)) == ["ripple"]


def test_the_checkout_that_is_named_is_the_one_scored(tmp_path):
    (tmp_path / "fastdeblur").mkdir()
    (tmp_path / "fastdeblur/__init__.py").write_text(
        "class DeblurWarning(Warning): pass\ndef restore_file(*names, **settings): raise ValueError('a stand-in')\n"
    )
    options = "--only", "spectrum", "--first", "1", "--verbose", "--package", tmp_path
    command = sys.executable, "-m", "benchmarks.score", *options
    printed = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True, check=True).stdout
    assert "spectrum-0: failed (ValueError: a stand-in)" in printed and "| Spectra | 1 | 0% | 0% | 0% | 100%" in printed
