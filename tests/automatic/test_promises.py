"""``restore`` invents nothing, erases nothing, and reports what it measured. The scenes are made with SciPy alone."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from scipy import ndimage, signal

import fastdeblur as fd
from benchmarks import star_psfs
from benchmarks.score import measures, skies
from benchmarks.score.specimens import optical_psf
from fastdeblur.cli import main

SKY = 1000.0
PLACES = [(y, x) for y in (20, 60) for x in range(20, 150, 40)]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def moffat(fwhm):
    psf = star_psfs.moffat(np.square(np.indices((41, 41)) - 20).sum(0), fwhm, 3)
    return psf / psf.sum()


def field(psf, snrs=(2000, 1000, 500, 300, 5, 5, 5, 5)):
    """Counts, with a star at each of the ``PLACES`` and nothing below row 100."""
    points = np.zeros((160, 160))
    points[tuple(np.transpose(PLACES))] = np.multiply(snrs, np.sqrt(SKY / np.sum(psf**2)))
    return np.random.default_rng(1).poisson(SKY + signal.fftconvolve(points, psf, "same").clip(0)).astype(float)


def fluxes(image, places, reach, level):
    return np.array([np.sum(image[y - reach : y + reach + 1, x - reach : x + reach + 1] - level) for y, x in places])


@pytest.mark.parametrize("fwhm", [1.5, 2.2, 4, 8])
def test_the_sky_keeps_its_noise_and_its_flux(fwhm):
    image = field(psf := moffat(fwhm))
    result = fd.restore(image, psf, kind="sky")
    assert np.abs(result.image - image)[110:].max() < 0.3 * SKY**0.5 and result.support[110:].mean() < 1e-3
    assert np.sum(result.image - SKY) == pytest.approx(np.sum(image - SKY), rel=0.02)
    faint = (fluxes(each, PLACES[4:], 12, SKY).mean() for each in (result.image, image))
    assert next(faint) == pytest.approx(next(faint), rel=0.1)
    assert result.support[PLACES[0]] == 1 and result.checks.flux_kept == pytest.approx(1, abs=0.02)
    if fwhm > 3:
        area = np.count_nonzero(result.image[:40, :40] - SKY > (result.image[PLACES[0]] - SKY) / 2)
        assert result.fwhm == pytest.approx(0.56 * fwhm, rel=0.05) == pytest.approx(2 * (area / np.pi) ** 0.5, rel=0.15)


def test_a_spiral_arm_does_not_break_into_beads(rng):
    rows, columns = np.indices((96, 96))
    scene = 3000 + 400 * np.exp(-(((rows - 48 - 5 * np.sin(columns / 20)) / 1.5) ** 2))
    image = rng.normal(ndimage.convolve(scene, psf := moffat(3), mode="nearest"), 8)
    crest = fd.restore(image, psf, kind="sky").image.max(0)[10:-10] - 3000
    assert crest.mean() > 1.1 * (image.max(0).mean() - 3000) and crest.std() < 0.15 * crest.mean()


@pytest.mark.parametrize("index", [0, 6])
def test_a_nebula_beside_the_stars_does_not_break_into_knots(index):
    scene = skies.sky(2, index)
    restored = fd.restore(scene.image, kind="sky").image
    assert measures.against_truth(scene.image, restored, scene.truth, scene.reference)["gain"] > 3


def test_a_border_of_zeros_stays_zero():
    image = field(moffat(4)) * (np.arange(160) < 120)
    result = fd.restore(image, kind="sky")
    assert not result.image[:, 120:].any() and not result.support[:, 120:].any() and result.fwhm < 2.4


def test_rings_are_found_and_gathered_into_stars():
    radii = np.hypot(*np.indices((25, 25)) - 12)
    ring = ndimage.gaussian_filter(((radii > 2.8) & (radii < 6)).astype(float), 0.85)
    image = field(ring / ring.sum(), np.geomspace(100, 1000, 8))
    restored = fd.restore(image, kind="sky").image
    assert all(restored[y, x] > 0.95 * restored[y - 9 : y + 10, x - 9 : x + 10].max() for y, x in PLACES)


def test_lines_do_not_ring_under_a_sloping_baseline(rng):
    x = np.arange(600.0)
    baseline, lsf = 300 + 0.3 * x, signal.windows.gaussian(51, 4.2)
    lines = ndimage.convolve1d(9000 / (1 + ((x - 200) / 1.5) ** 2) + 3000 / (1 + ((x - 400) / 2) ** 2), lsf / lsf.sum())
    restored = fd.restore(counts := rng.poisson(baseline + lines), lsf).image
    assert np.min((restored - baseline) / baseline**0.5) > -4 and restored.max() > 1.3 * counts.max()


def test_crowded_lines_get_no_satellites(rng):
    x, lsf = np.arange(1200.0), signal.windows.gaussian(31, 2)
    shapes = zip(range(100, 700, 36), rng.uniform(0.5, 4, 17), rng.uniform(1000, 8000, 17), strict=True)
    lines = sum(height * np.exp(-0.5 * ((x - centre) / width) ** 2) for centre, width, height in shapes)
    counts = rng.poisson(50 + (blurred := ndimage.convolve1d(lines, lsf / lsf.sum())))
    restored = fd.restore(counts, lsf).image
    assert np.max((restored - 50)[blurred < 50**0.5]) < 5 * 50**0.5
    assert np.linalg.norm(restored - 50 - lines) < 0.7 * np.linalg.norm(counts - 50 - lines)


@pytest.mark.may_warn("noise-free", "smoothed-noise")
@pytest.mark.parametrize("kind", [None, "sky", "specimen"])
def test_a_constant(kind):
    assert fd.restore(np.full((48, 48), 7.0), moffat(3), kind=kind).image == pytest.approx(7)


@pytest.mark.parametrize(
    ("code", "saved"), [("psf-wrapped", np.fft.ifftshift), ("psf-background", lambda psf: psf + 1e-3)]
)
def test_a_psf_as_it_was_saved(code, saved):
    image = field(psf := fd.gaussian_psf(4, shape=(33, 33)))
    with pytest.warns(fd.DeblurWarning) as caught:
        result = fd.restore(image, saved(psf), kind="sky")
    assert [each.message.code for each in caught] == [code]
    np.testing.assert_allclose(result.image, fd.restore(image, psf, kind="sky").image, rtol=0.01)


@pytest.mark.parametrize("fwhm", [1.1, 1.5, 2.5])
def test_spots_stay_and_hot_pixels_go(fwhm, rng):
    places, fine = np.mgrid[8:120:16, 8:120:16].reshape(2, -1).T, np.zeros((640, 640))
    fine[tuple((5 * places + rng.integers(0, 5, places.shape)).T)] = np.geomspace(300, 20000, len(places))
    spots, psf = (
        ndimage.gaussian_filter(each, 5 * fwhm / 2.355).reshape(len(each) // 5, 5, -1, 5).sum((1, 3))
        for each in (fine, np.pad([[1.0]], 27))
    )
    image, hot = rng.poisson(40 + spots).astype(float), tuple((places[::4] + 8).T)
    image[hot] += 2000
    result = fd.restore(image, psf, kind="specimen")
    assert result.checks.repaired == len(hot[0]) and result.image[hot].max() < 80
    np.testing.assert_allclose(fluxes(result.image, places, 4, 40), fluxes(image, places, 4, 40), 0.1, 40)


def test_a_star_at_the_edge_or_with_a_corrupt_core_is_no_defect():
    image = field(psf := moffat(2.5))
    image[20, 19:22:2], image[110:151, :21] = SKY, image[110:151, :21] + 1e6 * psf[:, 20:] * np.exp(-np.arange(21) / 2)
    result = fd.restore(image, psf, kind="sky")
    assert not result.mask[110:].any()
    assert fluxes(result.image, PLACES[:1], 9, SKY) > 0.9 * fluxes(image, PLACES[:1], 9, SKY)


class TestStacks:
    psf = optical_psf(0.12 * np.hypot(*np.indices((63, 63)) - 31), 0.3 * np.arange(-15, 16), 1.3, 1.515, 0.52, None)
    z, y, x = np.indices((16, 48, 48))
    distances = np.sqrt(
        (2.5 * (z - 8)) ** 2 + np.square([y - 12, y - 12, y - 36]) + np.square([x - 12, x - 36, x - 24])
    )
    scene = np.tensordot([8000, 2000, 500], distances < 4, 1)

    def seen(self, light, rng, offset=100):
        photons = signal.fftconvolve(light * self.scene, self.psf, "same").clip(0)
        return np.rint(offset + 2 * rng.poisson(photons) + rng.normal(0, 3, photons.shape))

    def kept(self, image, light, offset=100):
        return [np.sum(image[near] - offset) / (2 * light * self.scene[near].sum()) for near in self.distances < 9]

    @pytest.mark.parametrize("border", [0, 3])
    def test_dim_spheres_keep_their_flux_beside_bright_ones(self, border, rng):
        result = fd.restore(self.seen(1, rng) * (self.x >= border), self.psf)
        assert self.kept(result.image, 1) == pytest.approx([1, 1, 1], abs=0.15)
        assert result.options["background"] == pytest.approx(100, abs=10)

    def test_hot_pixels_lend_no_support(self, rng):
        clean = self.seen(0.1, rng, 1000)
        hot = clean + 5000 * ((self.y % 20 == 3) & (self.x % 20 == 4))
        without, beside = (fd.restore(each, self.psf).support for each in (clean, hot))
        assert np.abs(beside - without).mean() < 0.01

    def test_each_channel_has_one_offset_for_its_bleaching_series(self, rng):
        lights, offsets = [1, 1 / 16], [100, 300]
        series = np.array([[self.seen(light, rng, offset) for offset in offsets] for light in lights], "u2")
        tifffile.imwrite("in.ome.tif", series, metadata={"axes": "TCZYX"})
        restored = fd.restore_file("in.ome.tif", "out.ome.tif", psf=self.psf).image
        kept = [self.kept(restored[t, c], lights[t], offsets[c])[0] for t, c in np.ndindex(2, 2)]
        assert kept == pytest.approx([1] * 4, abs=0.05) and restored.dtype == np.float32


@pytest.mark.parametrize("tiles", [[], ["--tile", "96"]])
def test_a_file_says_what_was_measured(tiles, capsys):
    image = field(moffat(4), np.geomspace(100, 1000, 8))
    image[130, 30] = image[140, 120] = 9000
    fits.writeto(
        "in.fits", image, fits.Header({"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CDELT1": -1e-4, "CDELT2": 1e-4})
    )
    assert main(["restore", "in.fits", "-o", "out.fits", "--report", "report.jsonl", *tiles]) == 0
    record, header = json.loads(Path("report.jsonl").read_text()), fits.getheader("out.fits")
    assert record["repaired"] == header["FDREPAIR"] == 2 and header["FDFLUX"] == pytest.approx(1, abs=0.02)
    assert header["FDFWHM"] == header["FDWIDTH1"] == pytest.approx(0.56 * record["fwhm_before"], rel=0.05)
    assert f"-> {header['FDFWHM']:.3g} px, 2 pixels repaired" in capsys.readouterr().out
    support, own = fits.getdata("out.fits", "SUPPORT", header=True)
    assert support[PLACES[0]] == 1 and not support[110:].any() and own["CTYPE1"] == "RA---TAN"
    assert main(["restore", "out.fits", "-o", "again.fits"]) == 0
    with fits.open("again.fits") as hdus:
        assert [hdu.name for hdu in hdus] == ["PRIMARY", "SUPPORT"]


def test_a_calibrated_composite_asks_for_its_optics(data):
    with pytest.warns(fd.DeblurWarning, match="left as it is.*`na`"):
        fd.restore_file(source := data / "micro3d/hela-cells.tif", "out.tif")
    assert np.array_equal(tifffile.imread("out.tif"), np.moveaxis(tifffile.imread(source), 2, 0))


def test_no_star_is_made_inside_a_strip_without_data():
    image = field(psf := moffat(3))
    image[129:132, 76] += 2000
    image[129:132, 84] += 2000
    image[100:, 77:84] = np.nan
    assert np.nanmax(fd.restore(image, psf, kind="sky").image[110:]) < np.nanmax(image[110:]) + 200


@pytest.mark.parametrize(("scale", "offset"), [(1e36, 0), (1e-50, 0), (1, 1e9)])
def test_float64_keeps_its_range_and_its_digits(scale, offset):
    image = field(psf := moffat(4))
    restored = (fd.restore(scale * image + offset, psf, kind="sky").image - offset) / scale
    assert np.abs(restored - image)[110:].max() < 3 and restored.max() > 2 * image.max()


def test_a_single_row_is_restored():
    row = field(moffat(4))[20:21]
    assert fd.restore(row, moffat(4)[20:21], kind="specimen").image.max() > row.max()


def test_a_star_that_is_left_alone_gives_no_light_to_its_neighbour():
    points = np.zeros((2, 160, 160))
    points[0, 80, 80], points[1, 80, 75] = 2e5, 2e4
    image = field(moffat(2.5)) + sum(map(fd.blur, points, (moffat(1.7), moffat(2.5))))
    restored = fd.deblur(image, moffat(2.5), penalty="multiscale", background="auto", target="auto", check=True).image
    assert fluxes(restored, [(80, 80)], 2, SKY) == pytest.approx(fluxes(image, [(80, 80)], 2, SKY), rel=0.03)


def test_small_stars_on_a_saturated_plate_get_no_rings(rng):
    points = np.zeros((160, 160))
    points[tuple(np.transpose(PLACES))] = 4e4, 4e4, 3e4, 2e4, 900, 500, 400, 300
    plate = rng.normal(4000 + 9000 * np.tanh(fd.blur(points, psf := fd.gaussian_psf(2.5)) / 9), 60)
    assert fd.restore(plate, psf, kind="sky").image.max() < 1.1 * plate.max()


def test_a_pictures_narrow_stars_are_not_taken_for_hot_pixels():
    picture = (field(moffat(3), (160, 150, 140, 130, 120, 110, 100, 90)) / 12).round().astype(np.uint8)
    picture[130, 40] = 200
    result = fd.restore(picture, kind="picture")
    assert result.image[130, 40] > 190 and result.checks.fwhm_after < 2.2


def test_stars_on_resampled_noise_get_no_rings(rng):
    points, psf = np.zeros((160, 160)), moffat(1.6)
    points[tuple(np.transpose(PLACES))] = 3e3
    image = signal.fftconvolve(points, psf, "same") + ndimage.gaussian_filter(rng.normal(size=points.shape), 0.6)
    restored = fd.restore(image, psf, kind="sky").image
    assert restored.min() > 1.5 * image.min() and np.abs(restored - image)[110:].max() < 0.3
