"""The shrinkage in blocks against one block at a time with SciPy's DCT."""

import itertools

import numpy as np
import pytest
import scipy.fft

from fastdeblur.diagnostics.response import Modes
from fastdeblur.kernels.block_shrinkage import pull_to_data
from fastdeblur.solvers.adaptive import blocks


def naive_plane(noisy, pilot, variance, local, turn):
    side, (height, width) = len(variance), noisy.shape
    sums, weights, window = np.zeros(noisy.shape), np.zeros(noisy.shape), np.outer(*[blocks.window(side)] * 2)
    for top in range(1 - side, height):
        for shift, index in itertools.product(blocks.shifts(side, turn)[top % side], range(-(-width // side) + 1)):
            rows, columns = top + np.arange(side), (index - 1) * side + shift + np.arange(side)
            wrapped = np.ix_(rows % height, columns % width)
            middle = min((top + side // 2) % height // side * side + side // 2, height - 1), index * side % width
            level = variance * local[middle[0] // blocks.CELL, middle[1] // blocks.CELL]
            values = scipy.fft.dctn(noisy[wrapped], norm="ortho")
            if pilot is None:
                gains = values**4 / (values**4 + level**2 + 1e-99) + (level == 0) * (values == 0)
            else:
                energy = scipy.fft.dctn(pilot[wrapped], norm="ortho") ** 2
                gains = energy / (energy + level)
            weight = window / max(np.sum(gains**2), 1) ** 2
            inside = (rows >= 0) & (rows < height), (columns >= 0) & (columns < width)
            place = np.ix_(rows[inside[0]], columns[inside[1]])
            sums[place] += (weight * scipy.fft.idctn(gains * values, norm="ortho"))[np.ix_(*inside)]
            weights[place] += weight[np.ix_(*inside)]
    return sums / weights


def problem(rng, shape, side, has_pilot):
    variance = rng.uniform(0.3, 3, (blocks.DEPTH if len(shape) == 3 else 1, side, side))
    variance[0, 0, 0] = 0
    local = rng.uniform(0.1, 1, [-(-length // blocks.CELL) for length in shape])
    return rng.normal(size=shape), rng.normal(size=shape) if has_pilot else None, variance, local


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("side", "has_pilot"), [(4, False), (8, False), (8, True)])
@pytest.mark.parametrize(("shape", "turn"), [((19, 27), 0), ((3, 150), 1), ((131, 3), 2), ((45,), 3)])
def test_a_plane_is_the_weighted_mean_of_its_shrunk_blocks(rng, shape, turn, side, has_pilot, dtype):
    noisy, pilot, variance, local = problem(rng, shape, side, has_pilot)
    out = np.empty(shape, dtype)
    blocks.shrink(noisy.astype(dtype), pilot.astype(dtype) if has_pilot else None, variance, local, turn, out, 2)
    guide = np.atleast_2d(pilot) if has_pilot else None
    expected = naive_plane(np.atleast_2d(noisy), guide, variance[0], np.atleast_2d(local), turn)
    np.testing.assert_allclose(out, expected.reshape(shape), rtol=0, atol=200 * np.finfo(dtype).eps)


@pytest.mark.parametrize(("turn", "has_pilot"), [(0, True), (1, False)])
def test_a_volume_is_the_mean_of_two_sets_of_slabs(rng, turn, has_pilot):
    noisy, pilot, variance, local = problem(rng, (7, 6, 9), 4, has_pilot)
    out, expected = np.empty(noisy.shape), np.zeros(noisy.shape)
    blocks.shrink(noisy, pilot, variance, local, turn, out, 2)
    for first in range(-turn - 2, 7, 2):
        depths = first + np.arange(4)
        slab, guide = (
            scipy.fft.dct(each[depths % 7], axis=0, norm="ortho") for each in (noisy, pilot if has_pilot else noisy)
        )
        cells = local[depths[2] % 7 // blocks.CELL]
        planes = [naive_plane(slab[k], guide[k] if has_pilot else None, variance[k], cells, turn) for k in range(4)]
        inside = (depths >= 0) & (depths < 7)
        expected[depths[inside]] += scipy.fft.idct(planes, axis=0, norm="ortho")[inside] / 2
    np.testing.assert_allclose(out, expected, rtol=0, atol=1e-13)


def test_the_variances_are_those_of_blocks_of_correlated_noise(rng):
    modes = Modes((256, 256), "laplacian")
    spectrum = np.exp(-modes.delta) * (1 + np.cos(2 * np.pi * np.fft.fftfreq(256))[:, None] / 2)
    noise = np.fft.irfft2(np.fft.rfft2(rng.normal(size=modes.grid)) * np.sqrt(spectrum))
    measured = scipy.fft.dctn(noise.reshape(64, 4, 64, 4), axes=(1, 3), norm="ortho").var((0, 2))
    np.testing.assert_allclose(blocks.variances(modes, spectrum, 4)[0], measured, rtol=0.1)


def test_the_data_step(rng):
    data, weight, modes = rng.uniform(1, 2, (3, 48))
    expected = (data + 0.3 * modes) / (weight + 0.3)
    pull_to_data(data, weight, 0.3, modes)
    np.testing.assert_allclose(modes, expected, rtol=1e-14)
