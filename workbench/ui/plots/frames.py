"""The slider that steps a plot through the biases."""

from dataclasses import replace

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QSlider, QWidget

from workbench.data.plot import Frames, Plot
from workbench.ui.common.widgets import label, row


class FrameSlider(QWidget):
    """A slider that stays at the bias that the user chose. Without that bias, it shows the plot's own choice."""

    moved = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.slider, self.text = QSlider(Qt.Orientation.Horizontal), label(wrap=False)
        self.slider.setAccessibleName("Bias")
        self.slider.setPageStep(1)
        self.slider.valueChanged.connect(self._moved)
        self.text.setMinimumWidth(260)
        self._frames: Frames | None = None
        self._chosen: tuple[int, str] | None = None
        self.name = label("Bias", wrap=False)
        self.setLayout(layout := row(self.name, self.slider, self.text, margin=3))
        layout.setStretch(1, 1)
        self.hide()

    def _moved(self, index: int) -> None:
        if self._frames:
            self._chosen = (index, self._frames.label(index))
            self.moved.emit()

    def _index(self, frames: Frames) -> int:
        index, text = self._chosen or (frames.count, "")
        return index if index < frames.count and frames.label(index) == text else frames.first

    def pick(self, plots: list[Plot]) -> list[Plot]:
        """Return each plot at the chosen bias, and set the slider by the first plot that has several biases."""
        self._frames = frames = next((p.frames for p in plots if p.frames and p.frames.count > 1), None)
        self.setVisible(frames is not None)
        if frames:
            self.name.setText(frames.name)
            self.slider.setAccessibleName(frames.name)
            self.slider.blockSignals(True)
            self.slider.setRange(0, frames.count - 1)
            self.slider.setValue(index := self._index(frames))
            self.slider.blockSignals(False)
            self.text.setText(f"{frames.label(index)}  ({index + 1} of {frames.count})")
        return [self._picked(plot) for plot in plots]

    def _picked(self, plot: Plot) -> Plot:
        if plot.frames is None or (index := self._index(plot.frames)) == plot.frames.first:
            return plot
        return replace(plot.frames.make(index), title=plot.title)
