"""The slider for λ."""

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QHBoxLayout, QLabel, QSlider, QWidget

_DECADES = 2
_STEPS_A_DECADE = 40


class LambdaSlider(QWidget):
    """Logarithmic, with the automatic λ in its middle."""

    def __init__(self) -> None:
        super().__init__()
        self._automatic: float | None = None
        self.slider, self._label = QSlider(Qt.Orientation.Horizontal), QLabel()
        self.slider.setRange(-_DECADES * _STEPS_A_DECADE, _DECADES * _STEPS_A_DECADE)
        self.slider.setToolTip("A smaller λ is sharper and noisier. The middle is the automatic λ.")
        self.slider.valueChanged.connect(self._show_value)
        self._label.setMinimumWidth(self.fontMetrics().horizontalAdvance("λ = 0.000888 (auto)"))
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.addWidget(self.slider, 1)
        row.addWidget(self._label)
        self.start_at(None)

    @property
    def lam(self) -> float:
        """0 while the automatic λ is unknown."""
        return (self._automatic or 0.0) * 10 ** (self.slider.value() / _STEPS_A_DECADE)

    def start_at(self, automatic: float | None) -> None:
        """None disables the slider."""
        self._automatic = automatic
        self.setEnabled(automatic is not None)
        self.slider.setValue(0)
        self._show_value()

    def _show_value(self) -> None:
        value = f"λ = {self.lam:.3g}" + ("" if self.slider.value() else " (auto)")
        self._label.setText("λ" if self._automatic is None else value)
