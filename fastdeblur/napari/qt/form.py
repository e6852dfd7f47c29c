"""The controls that say what to restore, and with which PSF."""

from typing import Any

from napari.layers import Image
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QCheckBox, QComboBox, QDoubleSpinBox, QFormLayout, QWidget

from ...psf.models.microscope import INDICES
from .. import layers
from ..frames import Frames
from ..psfs import FromLayer, FromOptics, PSFSource
from .overlay import is_overlay

FROM_IMAGE = "The image"
FROM_LAYER = "A layer"
FROM_OPTICS = "The optics"


def _choice(*items: str) -> QComboBox:
    box = QComboBox()
    box.addItems(list(items))
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setMinimumContentsLength(12)  # so that a long name does not widen the dock
    return box


def _number(value: float, limits: tuple[float, float], step: float, suffix: str, least_means: str = "") -> Any:
    box = QDoubleSpinBox()
    box.setDecimals(2 if step < 1 else 1)
    box.setRange(*limits)
    box.setSingleStep(step)
    box.setValue(value)
    box.setSuffix(suffix)
    box.setSpecialValueText(least_means)
    box.setKeyboardTracking(False)
    return box


class LayerChoice(QComboBox):
    """A list of image layers that keeps its choice as others come and go."""

    chosen = Signal()

    def __init__(self) -> None:
        super().__init__()
        self._layers: list[Any] = []
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.currentIndexChanged.connect(self.chosen)

    @property
    def layer(self) -> Any:
        """None if the list is empty."""
        return self._layers[self.currentIndex()] if self._layers else None

    def offer(self, candidates: list[Any], default: Any) -> None:
        """Replace the list. ``default`` is chosen if the present choice is not in it."""
        before, self._layers = self.layer, candidates
        wanted = next((each for each in (before, default) if each in candidates), None)
        self.blockSignals(True)
        self.clear()
        self.addItems([layer.name for layer in candidates])
        self.setCurrentIndex(len(candidates) - 1 if wanted is None else candidates.index(wanted))
        self.blockSignals(False)
        if self.layer != before:
            self.chosen.emit()


class Form(QWidget):
    """``changed`` is emitted whenever ``frames`` or ``psf_source`` would give something new."""

    changed = Signal()

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self._viewer = viewer
        self._watched: list[Any] = []
        self.image, self.depth_axis = LayerChoice(), _choice()
        self.depth_axis.setToolTip("The axis of a z-stack. Along every other leading axis, frames are restored apart.")
        self.picture = QCheckBox("sRGB picture")
        self.picture.setToolTip("Restore it as a photograph: in linear light, if that is what was blurred.")
        self.origin, self.psf_layer = _choice(FROM_IMAGE, FROM_LAYER, FROM_OPTICS), LayerChoice()
        self.origin.setToolTip("From the image, the PSF is measured on stars or beads, or else estimated from edges.")
        self.na, self.wavelength = _number(1.4, (0.01, 1.7), 0.05, ""), _number(520, (150, 3000), 10, " nm")
        self.immersion, self.medium = _choice("from the NA", *INDICES), _choice("as the immersion", *INDICES)
        self.depth = _number(0, (0, 1000), 1, " µm")
        self.depth.setToolTip("The distance of the specimen's middle from the cover glass.")
        self.pinhole = _number(0, (0, 20), 0.1, " Airy units", "none (widefield)")
        self.voxel = [_number(0, (0, 1e6), 5, " nm", "unknown") for _ in "zyx"]
        self._optics = {
            "NA": self.na,
            "Emission": self.wavelength,
            "Pinhole": self.pinhole,
            "Immersion": self.immersion,
            "Sample": self.medium,
            "Depth in sample": self.depth,
        } | {f"Voxel {name}": box for name, box in zip("zyx", self.voxel, strict=True)}

        self._rows = QFormLayout(self)
        self._rows.setContentsMargins(0, 0, 0, 0)
        self._rows.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        general = {"Layer": self.image, "Depth axis": self.depth_axis, " ": self.picture, "PSF from": self.origin}
        for label, control in (general | {"PSF layer": self.psf_layer} | self._optics).items():
            self._rows.addRow(label, control)

        self.image.chosen.connect(self._prefill)
        self.psf_layer.chosen.connect(self._on_psf_layer)
        self.picture.toggled.connect(self._on_change)
        self.depth_axis.currentIndexChanged.connect(self._prefill_voxel)
        for box in (self.origin, self.immersion, self.medium):
            box.currentIndexChanged.connect(self._on_change)
        for box in (self.na, self.wavelength, self.depth, self.pinhole, *self.voxel):
            box.valueChanged.connect(self._on_change)
        events = viewer.layers.events
        for event in (events.inserted, events.removed, events.reordered):
            event.connect(self._list_layers)
        self._list_layers()
        self._on_change()

    def frames(self) -> Frames:
        """The chosen layer."""
        if (layer := self.image.layer) is None:
            raise ValueError("open an image first")
        return Frames(layers.finest(layer), layer.rgb, self._depth, self.picture.isChecked())

    def psf_source(self) -> PSFSource:
        """The chosen way to the PSF."""
        if self.origin.currentText() == FROM_IMAGE:
            return None
        if self.origin.currentText() == FROM_LAYER:
            if (layer := self.psf_layer.layer) is None:
                raise ValueError("open an image of the PSF as another layer")
            steps = layers.voxel_size(layer), layers.voxel_size(self.image.layer)
            return FromLayer(layer.name, layers.finest(layer), layer.rgb, *steps)
        immersion, medium = (box.currentText() if box.currentIndex() else None for box in (self.immersion, self.medium))
        wavelength, *voxel = (box.value() / 1000 for box in (self.wavelength, *self.voxel))
        depth, pinhole = self.depth.value() if medium else 0.0, self.pinhole.value() or None
        return FromOptics(self.na.value(), wavelength, tuple(voxel), immersion, medium, depth, pinhole)

    @property
    def _depth(self) -> int | None:
        return self.depth_axis.currentIndex() - 1 if self.depth_axis.currentIndex() > 0 else None

    def _list_layers(self, _: Any = None) -> None:
        images = [layer for layer in self._viewer.layers if isinstance(layer, Image) and not is_overlay(layer)]
        for layer in images:
            if layer not in self._watched:
                layer.events.name.connect(self._list_layers)
                for event in (layer.events.data, layer.events.scale, layer.events.units):
                    event.connect(self._on_layer_event)
        self._watched = images
        self.image.offer(images, self._viewer.layers.selection.active)
        others = [layer for layer in images if layer != self.image.layer]
        self.psf_layer.offer(others, next((layer for layer in others if "psf" in layer.name.lower()), None))

    def _on_layer_event(self, event: Any) -> None:
        if event.source == self.image.layer:
            has_new_axes = self.depth_axis.count() != event.source.ndim - 1
            (self._prefill if has_new_axes else self._prefill_voxel)()
        elif event.source == self.psf_layer.layer:
            self._on_psf_layer()

    def _on_psf_layer(self) -> None:
        if self.origin.currentText() == FROM_LAYER:
            self._on_change()

    def _prefill(self) -> None:
        """Start from what the chosen layer says of itself."""
        self.depth_axis.blockSignals(True)
        self.depth_axis.clear()
        if (layer := self.image.layer) is not None:
            shape, labels = layers.finest(layer).shape[: layer.ndim], tuple(layer.axis_labels)
            self.depth_axis.addItems(["none", *(f"{labels[a]} ({shape[a]} slices)" for a in range(layer.ndim - 2))])
            depth = layers.likely_depth(shape, labels)
            self.depth_axis.setCurrentIndex(0 if depth is None else depth + 1)
            self.picture.setChecked(layers.is_picture(layer))
        self.depth_axis.blockSignals(False)
        self._list_layers()
        self._prefill_voxel()

    def _prefill_voxel(self) -> None:
        if (layer := self.image.layer) is not None:
            steps = layers.voxel_size(layer)
            along_z = 0.0 if self._depth is None else steps[self._depth]
            for box, step in zip(self.voxel, (along_z, *steps[-2:]), strict=True):
                box.setValue(1000 * step)
        self._on_change()

    def _on_change(self) -> None:
        has_optics = self.origin.currentText() == FROM_OPTICS
        shown = dict.fromkeys(self._optics.values(), has_optics) | {
            self.depth_axis: self.depth_axis.count() > 1,
            self.psf_layer: self.origin.currentText() == FROM_LAYER,
            self.voxel[0]: has_optics and self._depth is not None,
            self.depth: has_optics and self.medium.currentIndex() > 0,
        }
        for control, is_shown in shown.items():
            control.setVisible(is_shown)
            self._rows.labelForField(control).setVisible(is_shown)
        self.changed.emit()
