"""The widget in a real viewer. ``make test-napari`` runs these."""

import threading

import numpy as np
import pytest

import fastdeblur as fd
from fastdeblur.napari import layers
from fastdeblur.runtime import progress

from . import scenes
from .scenes import PSF

napari = pytest.importorskip("napari", reason="napari is not installed; make test-napari runs these")
pytest.importorskip("pytestqt", reason="pytest-qt is not installed; make test-napari runs these")

PATIENCE = 600_000  # milliseconds; a first run compiles kernels


class Session:
    """A viewer with the plugin's widget, as the Plugins menu opens it."""

    def __init__(self, qtbot):
        self.qtbot, self.viewer, self.is_open = qtbot, napari.Viewer(), True
        self.dock, self.widget = self.viewer.window.add_plugin_dock_widget("fastdeblur", "Restore")
        self.form, self.layers = self.widget.form, self.viewer.layers

    def add_with_psf(self, data, **arguments):
        layer = self.viewer.add_image(data, name="image", **arguments)
        self.viewer.add_image(PSF, name="psf", visible=False, units=layer.units[-2:], scale=layer.scale[-2:])
        self.form.origin.setCurrentText("A layer")
        return layer

    def settle(self):
        self.qtbot.wait(100)
        self.qtbot.waitUntil(lambda: not self.widget.is_busy, timeout=PATIENCE)
        return self.widget.report.toPlainText()

    def restore(self):
        self.widget.restore_button.click()
        return self.settle()

    def preview(self):
        self.widget.preview_box.click()
        self.settle()
        return self.layers["image preview"]

    def look_at(self, layer, pixel, zoom):
        camera = self.viewer.scene.camera
        camera.center, camera.zoom = tuple(layer.data_to_world(pixel))[-2:], zoom
        self.settle()

    def close(self):
        if self.is_open:
            self.is_open = False
            self.viewer.close()
        self.qtbot.wait(50)


def workers():
    return [thread for thread in threading.enumerate() if thread.name == "fastdeblur-napari"]


@pytest.fixture
def session(qtbot):
    opened = Session(qtbot)
    yield opened
    opened.close()
    qtbot.waitUntil(lambda: not workers(), timeout=PATIENCE)


def box_of(overlay, source):
    corner = source.world_to_data(overlay.data_to_world(np.zeros(overlay.ndim)))
    np.testing.assert_allclose(corner, np.rint(corner), atol=1e-3)
    return tuple(slice(round(start), round(start) + n) for start, n in zip(corner, overlay.data.shape, strict=False))


def test_a_star_field_gets_a_layer_in_the_same_place(session):
    place = {"scale": (2, 3), "translate": (5, -7), "rotate": 20, "units": ("um", "um"), "axis_labels": ("v", "u")}
    source = session.viewer.add_image(scenes.stars(), name="sky", colormap="magma", blending="additive", **place)
    assert "The PSF: measured on" in session.restore()
    result = session.layers["sky restored"]
    np.testing.assert_array_equal(result.data, fd.restore(source.data).image)
    for name in ("scale", "translate", "rotate", "units", "axis_labels", "blending", "contrast_limits"):
        np.testing.assert_array_equal(getattr(result, name), getattr(source, name))
    assert result.colormap.name == "magma" and not source.visible and session.form.image.layer == source
    assert result.contrast_limits_range[1] == pytest.approx(result.data.max())


def test_a_photograph_stays_displayable(session):
    session.add_with_psf(scenes.photograph())
    assert "linear light" in session.restore()
    assert session.layers[-1].rgb and session.layers[-1].data.dtype == np.uint8
    assert session.preview().rgb


def test_a_stack_takes_its_voxel_from_the_layer(session):
    psf = fd.microscope_psf((23, 63, 63), (0.2, 0.07, 0.07), na=1.4, wavelength=0.52, pinhole=1)
    source = session.viewer.add_image(scenes.stack(psf), name="image", scale=(200, 70, 70), units="nm")
    session.form.origin.setCurrentText("The optics")
    session.form.pinhole.setValue(1)
    assert [box.value() for box in session.form.voxel] == [200, 70, 70]
    assert session.preview().data.shape == source.data.shape
    assert "confocal (1 AU) NA 1.4" in session.restore()
    np.testing.assert_allclose(session.layers["image restored"].data, fd.restore(source.data, psf).image, rtol=1e-4)
    source.scale = 300, 80, 80
    assert [box.value() for box in session.form.voxel] == [300, 80, 80]


def test_the_preview_follows_the_slider_and_the_view_and_can_be_applied(session):
    series = np.stack([scenes.texture((300, 300), seed=seed) for seed in range(2)])
    affine = [[1, 0, 0, 0], [0, 1.5, 0.2, 4], [0, 0, 1, -9], [0, 0, 0, 1]]
    source = session.add_with_psf(series, scale=(5, 2, 2), translate=(10, 30, -20), rotate=10, affine=affine)
    session.viewer.dims.set_point(0, 10)
    overlay = session.preview()
    assert session.widget.slider.lam == pytest.approx(fd.deblur(series[0], PSF).lam)
    session.widget.slider.slider.setValue(20)
    lam = session.widget.slider.lam
    for pixel in (0, 80, 200), (1, 220, 90):
        session.viewer.dims.set_point(0, 10 + 5 * pixel[0])
        session.look_at(source, pixel, 8)
        box = box_of(overlay, source)
        assert overlay.data.size < series[0].size / 2
        assert all(part.start <= index < part.stop for part, index in zip(box, pixel, strict=True))
        np.testing.assert_allclose(overlay.data[0], fd.deblur(series[pixel[0]], PSF, lam).image[box[1:]], atol=0.2)
    session.widget.apply_button.click()
    assert "2 frames" in session.settle()
    assert [layer.name for layer in session.layers] == ["image", "psf", f"image λ = {lam:.3g}"]
    np.testing.assert_array_equal(session.layers[-1].data[1], fd.deblur(series[1], PSF, lam).image)


def test_on_screen_the_preview_lies_over_its_source(session):
    """With a point for the PSF and a small λ it equals the source, so it must not change the canvas."""
    source = session.add_with_psf(scenes.texture((300, 300)), scale=(2, 2), translate=(31, -17), blending="additive")
    session.layers["psf"].data = np.pad([[1.0]], 1)
    session.look_at(source, (120.13, 170.13), 5)  # so that no edge of a pixel is a tie on the screen
    before = session.viewer.screenshot(flash=False).astype(int)
    overlay = session.preview()
    session.widget.slider.slider.setValue(session.widget.slider.slider.minimum())
    session.settle()
    assert np.abs(session.viewer.screenshot(flash=False) - before).mean() < 0.2
    overlay.translate = overlay.translate + 2
    assert np.abs(session.viewer.screenshot(flash=False) - before).mean() > 1


def test_the_visible_box_in_other_units_and_views(session):
    source = session.viewer.add_image(np.zeros((20, 400, 400)), scale=(0.5, 0.1, 0.1), units="um")
    session.viewer.add_image(np.zeros((2, 9, 9)), scale=(500, 100, 100), units="nm")
    viewer, camera = session.viewer, session.viewer.scene.camera
    per_pixel = (0.1 * source.units[-1]).to(session.layers.extent.units[-1]).magnitude
    camera.center, camera.zoom = (300 * per_pixel, 100 * per_pixel), 10 / per_pixel
    viewer.dims.set_current_step(0, 7)
    depth, rows, columns = layers.visible_box(source, viewer)
    assert depth == slice(7, 8)
    for part, middle, side in zip((rows, columns), (300, 100), viewer.canvas.size, strict=True):
        assert (part.start, part.stop) == pytest.approx((middle - side / 20, middle + side / 20), abs=1.5)
    viewer.dims.ndisplay = 3
    assert layers.visible_box(source, viewer) == np.s_[0:20, 0:400, 0:400]


def test_a_lazy_pyramid_is_restored_at_its_finest_level(session):
    import dask.array as da

    image = scenes.texture((512, 512))
    source = session.add_with_psf([da.from_array(image[::step, ::step], 64) for step in (1, 2, 4)], multiscale=True)
    session.look_at(source, (400, 100), 10)
    overlay = session.preview()
    box, expected = box_of(overlay, source), fd.deblur(image, PSF, session.widget.slider.lam).image
    assert box[0].start < 400 < box[0].stop and overlay.data.size < image.size / 2
    np.testing.assert_allclose(overlay.data, expected[box], atol=0.2)
    session.widget.apply_button.click()
    session.settle()
    np.testing.assert_array_equal(session.layers[-1].data, expected)


def test_errors_and_warnings_are_sentences_in_the_widget(session):
    assert session.restore() == "Open an image first."
    session.widget.preview_box.click()
    assert session.settle() == "Open an image first." and not session.widget.preview_box.isChecked()
    session.viewer.add_image(scenes.noise())
    assert session.restore().startswith("Warning: The image was left as it is") and len(session.layers) == 1
    session.form.origin.setCurrentText("The optics")
    assert session.restore() == "The layer has no scale, so enter the voxel size."
    assert session.widget.restore_button.isEnabled()


INTERRUPTIONS = {
    "cancel": lambda session: session.widget.cancel_button.click(),
    "delete the layer": lambda session: session.layers.remove("image"),
    "close the dock": lambda session: session.dock.destroyOnClose(),
    "close the viewer": Session.close,
}


@pytest.mark.parametrize("interruption", INTERRUPTIONS)
def test_an_interruption_stops_the_work_and_adds_no_layer(session, qtbot, interruption):
    steps, release = [], threading.Event()
    session.viewer.add_image(scenes.stars(), name="image")
    with progress.listening(lambda: (steps.append(threading.current_thread()), release.wait())):
        try:
            session.widget.restore_button.click()
            qtbot.waitUntil(lambda: bool(steps) and "Restoring" in session.widget.status.text(), timeout=PATIENCE)
            INTERRUPTIONS[interruption](session)
        finally:
            release.set()
        qtbot.waitUntil(lambda: not workers(), timeout=PATIENCE)
    qtbot.wait(100)
    assert len(steps) == 1 and steps[0] is not threading.main_thread() and "image restored" not in session.layers
    if session.is_open:
        session.viewer.add_image(PSF).name = "renamed"  # a closed widget must not answer these events


@pytest.mark.parametrize("interruption", ["delete the preview", *list(INTERRUPTIONS)[1:]])
def test_an_interruption_removes_the_preview(session, qtbot, interruption):
    session.add_with_psf(scenes.texture())
    session.preview()
    session.widget.slider.slider.setValue(5)
    INTERRUPTIONS.get(interruption, lambda session: session.layers.remove("image preview"))(session)
    qtbot.wait(400)
    assert "image preview" not in session.layers
