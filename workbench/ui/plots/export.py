"""A plot saved as PNG, SVG or CSV, or made into a picture for a slide."""

import csv
import io
from pathlib import Path

import numpy as np
from PySide6.QtCore import QBuffer, QCoreApplication, QEvent, QIODevice, QRectF, QSize, Qt
from PySide6.QtGui import QColor, QImage, QPainter
from PySide6.QtSvg import QSvgGenerator
from PySide6.QtWidgets import QApplication

from workbench.data.errors import UserError
from workbench.data.folders import write_whole
from workbench.data.plot import Plot
from workbench.formats.text import as_text
from workbench.ui.common.theme import in_light_colors, theme
from workbench.ui.plots.view import PlotView

_SLIDE, _SLIDE_POINTS = QSize(960, 600), 13  # It is drawn at twice this size.
KINDS = {"PNG picture": [".png"], "SVG drawing": [".svg"], "CSV table": [".csv"]}


def export_plot(view: PlotView, path: Path) -> None:
    assert view.plot is not None
    match path.suffix.lower():
        case ".png":
            write_whole(path, png_of(_image(view)))
        case ".svg":
            write_whole(path, _svg(view))
        case ".csv":
            write_whole(path, _csv(view.plot, view.virtual))
        case _:
            raise UserError(f"A plot is saved as .png, .svg or .csv, not as “{path.name}”.")


def _paint(view: PlotView, painter: QPainter) -> None:
    painter.fillRect(view.rect(), QColor(theme().base))
    for text in (each for each in (view.legend, view.readings) if each.isVisibleTo(view)):
        text.render(painter, text.pos(), renderFlags=PlotView.RenderFlag.DrawChildren)
    points = [item for item in view.box.allChildren() if hasattr(item, "setExportMode")]
    for item in points:
        item.setExportMode(True, {"antialias": True, "painter": painter})
    try:
        view.canvas.scene().render(painter, QRectF(view.canvas.geometry()), view.canvas.sceneRect())
    finally:
        for item in points:
            item.setExportMode(False)


def _image(view: PlotView) -> QImage:
    image = QImage(view.size() * 2, QImage.Format.Format_RGB32)
    image.setDevicePixelRatio(2)
    with QPainter(image) as painter:
        _paint(view, painter)
    return image


def slide(view: PlotView) -> QImage:
    """Return the plot as it is zoomed and marked, but on white and with large letters, whatever the window's size."""
    assert view.plot is not None
    with in_light_colors() as palette:
        copy = PlotView()
        copy.setAttribute(Qt.WidgetAttribute.WA_DontShowOnScreen)
        copy.setPalette(palette)
        copy.enlarge(_SLIDE_POINTS)
        copy.resize(_SLIDE)
        copy.show()
        copy.copy_view(view)
        for _ in range(2):  # the legend takes its room, and then the axes theirs
            QCoreApplication.sendPostedEvents(None, QEvent.Type.LayoutRequest)
            copy.canvas.scene().prepareForPaint()
        image = _image(copy)
        copy.close()
        copy.deleteLater()
    image.setDevicePixelRatio(1)
    return image


def copy_picture(view: PlotView) -> None:
    QApplication.clipboard().setImage(slide(view))


def copy_numbers(view: PlotView) -> None:
    """Put the points in view on the clipboard, separated by tabs for a spreadsheet."""
    assert view.shown is not None
    QApplication.clipboard().setText(_csv(view.shown, view.virtual, "\t"))


def png_of(image: QImage) -> bytes:
    buffer = QBuffer()
    buffer.open(QIODevice.OpenModeFlag.WriteOnly)
    image.save(buffer, "PNG")  # type: ignore[call-overload]  # the stubs ask for bytes, which Qt refuses
    return bytes(buffer.data().data())


def _svg(view: PlotView) -> bytes:
    buffer, drawing = QBuffer(), QSvgGenerator()
    drawing.setOutputDevice(buffer)
    drawing.setSize(view.size())
    drawing.setViewBox(view.rect())
    drawing.setResolution(view.logicalDpiX())
    drawing.setDescription("Virtual data" if view.virtual else "")
    with QPainter(drawing) as painter:
        _paint(view, painter)
    return bytes(buffer.data().data())


def _csv(plot: Plot, virtual: bool, delimiter: str = ",") -> str:
    text = io.StringIO()
    text.write("# VIRTUAL = true\n" if virtual else "")
    table = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    axes = (as_text(f"{a.label} ({a.unit})" if a.unit else a.label) for a in (plot.x, plot.y, plot.z) if a)
    table.writerow(["curve", "label", "kind", *axes, "flagged"])
    for number, series in enumerate(plot.series):
        flagged = np.zeros(len(series.x), bool) if series.flagged is None else series.flagged
        z = [[""] * len(series.x) if series.z is None else series.z.tolist()] if plot.z else []
        points = zip(series.x.tolist(), series.y.tolist(), *z, flagged.astype(int).tolist(), strict=True)
        table.writerows((number, as_text(series.label), series.kind, *point) for point in points)
    return text.getvalue()
