"""The dock widget. It starts tasks, and a timer brings their progress and results to the UI thread."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import napari
import numpy as np
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QCheckBox, QHBoxLayout, QLabel, QProgressBar, QPushButton, QSpinBox, QVBoxLayout, QWidget

from .. import layers, messages, preview, whole
from ..live import Follower
from ..tasks import Progress, Task
from .form import Form
from .overlay import Overlay
from .report import Report
from .slider import LambdaSlider

_POLL_MILLISECONDS = 20
_CUT = " The view is larger than one preview, so only its middle is restored. Zoom in, or pan."


class _Job(NamedTuple):
    """A task that the progress bar shows, the layer that it reads, and what takes its value."""

    task: Task[Any]
    layer: Any
    finish: Callable[[Any, Any], None]


class _Live(NamedTuple):
    """A preview that is on."""

    layer: Any
    follower: Follower
    overlay: Overlay


class RestoreWidget(QWidget):
    """Pick a layer and a PSF, then restore it automatically or at a λ that was chosen in a live preview."""

    def __init__(self, napari_viewer: "napari.Viewer") -> None:
        super().__init__()
        self._viewer = napari_viewer
        self._job: _Job | None = None
        self._live: _Live | None = None
        self.form, self.slider, self.report = Form(napari_viewer), LambdaSlider(), Report()
        self.restore_button, self.cancel_button = QPushButton("Restore"), QPushButton("Cancel")
        self.restore_button.setToolTip("Choose a method from the data, and add the result as a new layer.")
        self.strength = QSpinBox(minimum=0, maximum=100, value=100, singleStep=10, prefix="Strength: ", suffix="%")
        self.strength.setToolTip("The restoration's share in a blend with the layer.")
        self.preview_box = QCheckBox("Preview the linear filter")
        self.apply_button = QPushButton("Apply this λ to the layer")
        self.bar, self.status = QProgressBar(), QLabel()
        self.bar.setTextVisible(False)
        self.status.setWordWrap(True)

        column, running = QVBoxLayout(self), QHBoxLayout()
        running.addWidget(self.bar, 1)
        running.addWidget(self.cancel_button)
        for control in (
            self.form,
            self.strength,
            self.restore_button,
            self.preview_box,
            self.slider,
            self.apply_button,
        ):
            column.addWidget(control)
        column.addLayout(running)
        column.addWidget(self.status)
        column.addWidget(self.report, 1)

        self._timer = QTimer(self)
        self._timer.setInterval(_POLL_MILLISECONDS)
        self._timer.timeout.connect(self._poll)
        self.restore_button.clicked.connect(self._restore)
        self.apply_button.clicked.connect(self._apply)
        self.cancel_button.clicked.connect(self._cancel)
        self.preview_box.toggled.connect(self._reset_preview)
        self.form.changed.connect(self._on_form_change)
        napari_viewer.layers.events.removed.connect(self._on_removed)
        self.report.tell(["Choose a layer and press Restore. What was done, and why, appears here."])
        self._update_controls()

    @property
    def is_busy(self) -> bool:
        """Whether a result or a preview is on its way."""
        return self._job is not None or (self._live is not None and self._live.follower.is_busy)

    def event(self, event: Any) -> bool:
        """napari closes a dock by taking the widget out of it. Nothing may then go on working, or add a layer."""
        if event.type() == event.Type.ParentChange and self.parent() is None:
            self._cancel()
            self.preview_box.setChecked(False)
        return bool(super().event(event))

    def _update_controls(self) -> None:
        is_idle = self._job is None
        for control in (self.form, self.strength, self.restore_button, self.preview_box):
            control.setEnabled(is_idle)
        self.apply_button.setEnabled(is_idle and self._live is not None)
        self.bar.setVisible(not is_idle)
        self.cancel_button.setVisible(not is_idle)
        if is_idle and self._live is None:
            self._timer.stop()
            self._say("")
        else:
            self._timer.start()

    def _say(self, text: str) -> None:
        self.status.setText(text)
        self.status.setVisible(bool(text))

    def _start(self, work: Callable[[Progress], Any], finish: Callable[[Any, Any], None]) -> None:
        self._job = _Job(Task(work), self.form.image.layer, finish)
        self.report.tell()
        self._update_controls()

    def _start_from_form(self, work: Callable[..., Any], finish: Callable[[Any, Any], None]) -> None:
        try:
            frames, source = self.form.frames(), self.form.psf_source()
        except ValueError as error:
            self._fail(messages.explained(error))
        else:
            self._start(functools.partial(work, frames, source), finish)

    def _fail(self, error: str) -> None:
        self.preview_box.setChecked(False)
        self.report.tell(error=error)

    def _restore(self) -> None:
        self.preview_box.setChecked(False)
        work = functools.partial(whole.restore, strength=self.strength.value() / 100)
        self._start_from_form(work, functools.partial(self._add_layer, "restored"))

    def _apply(self) -> None:
        if self._live is not None:
            shared, lam = self._live.follower.filter, self.slider.lam
            work = functools.partial(whole.deblur, shared, lam)
            self._start(work, functools.partial(self._add_layer, f"λ = {lam:.3g}"))

    def _add_layer(self, suffix: str, source: Any, restored: whole.Restored) -> None:
        self.preview_box.setChecked(False)
        self.report.tell(restored.reasons, restored.warnings)
        if restored.data is None:
            return
        metadata = {"fastdeblur": {"reasons": restored.reasons, "warnings": restored.warnings}}
        arguments = layers.inherited(source) | {"name": f"{source.name} {suffix}", "metadata": metadata}
        contrast = layers.own_contrast(restored.data) if restored.is_grey_stack else {}
        layer = self._viewer.add_image(restored.data, **arguments | contrast)
        if not source.rgb:  # sharp sources are brighter, and the contrast slider has to reach them
            low, high = layer.contrast_limits_range
            layer.contrast_limits_range = low, float(np.fmax.reduce(restored.data, None, initial=high))
        if source.blending in ("additive", "minimum"):  # or else the blurred image would show through
            source.visible = False

    def _cancel(self, _: Any = None, reason: str = "Cancelled.") -> None:
        """The thread ends at its next report. Its result is dropped at once, so the widget is free again."""
        if (job := self._job) is not None:
            job.task.progress.cancel()
            self._job = None
            self.preview_box.setChecked(self._live is not None)
            self.report.tell([reason])
            self._update_controls()

    def _on_removed(self, event: Any) -> None:
        if self._job is not None and event.value == self._job.layer:
            self._cancel(reason="Cancelled, because the layer was deleted.")
        if self._live is not None and event.value == self._live.overlay.layer:
            self.preview_box.setChecked(False)

    def _on_form_change(self) -> None:
        """A preview shows the settings that it started with, so it ends when they change."""
        if self._job is not None and self._live is None and self.preview_box.isChecked():
            self._cancel(reason="Cancelled, because a layer changed.")
        self.preview_box.setChecked(False)

    def _reset_preview(self, is_on: bool) -> None:
        if (live := self._live) is not None:
            self._live = None
            live.follower.cancel()
            # Not at once: napari may be in the middle of removing other layers.
            QTimer.singleShot(0, live.overlay.remove)
            self.slider.start_at(None)
        if is_on:
            layer = self.form.image.layer
            view = () if layer is None else layers.visible_box(layer, self._viewer)
            self._start_from_form(functools.partial(preview.prepare, view), self._begin_preview)
        self._update_controls()

    def _begin_preview(self, layer: Any, shared: preview.LiveFilter) -> None:
        self._live = _Live(layer, Follower(shared), Overlay(self._viewer, layer, shared.frames.is_grey_stack))
        self.slider.start_at(shared.lam)
        self.report.tell([shared.about_psf, f"The automatic λ is {shared.lam:.3g}."], shared.warnings)

    def _poll(self) -> None:
        if self._job is not None:
            self._poll_job(self._job)
        if self._job is None and self._live is not None:
            self._poll_preview(self._live)

    def _poll_job(self, job: _Job) -> None:
        progress = job.task.progress
        if not job.task.is_done:
            self.bar.setRange(0, progress.total if progress.total > 1 else 0)  # a solve's length is not known ahead
            self.bar.setValue(progress.done)
            self._say(str(progress))
            return
        self._job = None
        if job.task.error is not None:
            self._fail(job.task.error)
        else:
            job.finish(job.layer, job.task.value)
        self._update_controls()

    def _poll_preview(self, live: _Live) -> None:
        view = layers.visible_box(live.layer, self._viewer)
        ended = live.follower.poll(view, self.slider.lam)
        is_cut = preview.limited(live.follower.filter.frames, view) != view
        self._say(("Refining the preview…" if live.follower.is_busy else "The preview is up to date.") + _CUT * is_cut)
        if ended is None:
            return
        if ended.value is not None:
            live.overlay.show(ended.value)
        elif ended.error is not None:
            self.report.tell(error=ended.error)
