"""The slider that steps a plot through the biases."""

from dataclasses import replace

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QSlider, QWidget

from workbench.data.plot import Frames, Plot
from workbench.ui.common.widgets import label, row


class FrameSlider(QWidget):
    """It stays where the user put it for as long as that bias is there, and otherwise shows the plot's own choice."""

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
        """Each plot at the chosen bias. The slider follows the first that has several."""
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
        return [replace(p.frames.make(self._index(p.frames)), title=p.title) if p.frames else p for p in plots]
