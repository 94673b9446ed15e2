"""All the points of a plot as one drawing item, which stamps a ready picture of each marker."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pyqtgraph as pg
from pyqtgraph.graphicsItems.ScatterPlotItem import drawSymbol, renderSymbol
from pyqtgraph.Qt.internals import PrimitiveArray
from PySide6.QtCore import QRectF
from PySide6.QtGui import QPainter, QPixmap

from workbench.data import Array


@dataclass(frozen=True)
class Marker:
    """The look of a point. `symbol` is one of pyqtgraph's, and `size` is in pixels."""

    symbol: str
    size: float
    color: str
    alpha: int = 255
    hollow: bool = False

    def look(self) -> tuple[str, float, Any, Any]:
        (color := pg.mkColor(self.color)).setAlpha(self.alpha)
        pen, brush = (color, None) if self.hollow else (None, color)
        return self.symbol, self.size, pg.mkPen(pen), pg.mkBrush(brush)


@lru_cache(maxsize=512)
def _picture(marker: Marker, pixel_ratio: float) -> Any:
    return renderSymbol(*marker.look(), dpr=pixel_ratio)


class Points(pg.GraphicsObject):
    """Replaces pyqtgraph's scatter item, which keeps a style per point and takes 0.1 s to draw 200 curves."""

    def __init__(self) -> None:
        super().__init__()
        self.layers: Mapping[Marker, Array] = {}
        self._stamps = PrimitiveArray(QPainter.PixmapFragment, 10)
        self._exporting = False

    def set_layers(self, layers: Mapping[Marker, Array]) -> None:
        """Take the positions of each marker, shaped (2, points). Nothing is painted if they are the same as before."""
        before, self.layers = self.layers, layers
        if before.keys() != layers.keys() or not all(np.array_equal(before[k], xy) for k, xy in layers.items()):
            self.update()

    def setExportMode(self, export: bool, opts: object = None) -> None:
        self._exporting = export

    def viewTransformChanged(self) -> None:
        self.prepareGeometryChange()
        super().viewTransformChanged()

    def boundingRect(self) -> QRectF:
        return self.viewRect() or QRectF()

    def paint(self, painter: QPainter, *_: object) -> None:
        to_pixels, ratio = painter.transform(), painter.device().devicePixelRatioF()
        scale, shift = np.array([[to_pixels.m11(), to_pixels.m22()], [to_pixels.dx(), to_pixels.dy()]])
        seen = to_pixels.mapRect(self.boundingRect()).adjusted(-10, -10, 10, 10)
        low, high = np.array([[seen.left(), seen.top()], [seen.right(), seen.bottom()]])
        painter.resetTransform()
        for marker, xy in self.layers.items():
            pixels = xy.T * scale + shift
            pixels = pixels[((pixels >= low) & (pixels <= high)).all(axis=1)]
            if self._exporting:
                _draw_outlines(painter, marker, pixels)
            elif len(pixels):
                picture = QPixmap.fromImage(_picture(marker, ratio))
                self._stamps.resize(len(pixels))
                stamps = self._stamps.ndarray()
                stamps[:, :2] = pixels
                stamps[:, 2:] = 0, 0, picture.width(), picture.height(), 1 / ratio, 1 / ratio, 0, 1
                painter.drawPixmapFragments(*self._stamps.drawargs(), picture)  # type: ignore[call-arg]


def _draw_outlines(painter: QPainter, marker: Marker, pixels: Array) -> None:
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    look = marker.look()
    for x, y in pixels:
        painter.translate(x, y)
        drawSymbol(painter, *look)
        painter.resetTransform()
