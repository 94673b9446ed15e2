"""The grids of the Smith chart and the polar plot."""

from functools import cache

import numpy as np
import pyqtgraph as pg

from workbench.data import Array
from workbench.ui.common.theme import theme
from workbench.ui.plots.layers import remove_item

_SMITH_STEPS = (0.2, 0.5, 1.0, 2.0, 5.0)
_CIRCLE = np.exp(2j * np.pi * np.linspace(0, 1, 181))
_REFERENCE = 50.0


def _reflection(z: Array | complex) -> Array:
    return (np.asarray(z) - 1) / (np.asarray(z) + 1)


@cache
def _smith() -> tuple[list[Array], list[tuple[complex, str]]]:
    lines = [_CIRCLE, np.array([-1, 1], dtype=complex)]
    lines += [(r + _CIRCLE) / (1 + r) for r in _SMITH_STEPS]
    resistance = np.tan(np.linspace(0, np.pi / 2, 91)[:-1])
    reactances = [sign * x for x in _SMITH_STEPS for sign in (1, -1)]
    lines += [np.append(_reflection(resistance + 1j * x), 1) for x in reactances]
    labels = [(complex(_reflection(r)), f"{r * _REFERENCE:g}{' Ω' * (r == 1)}") for r in _SMITH_STEPS]
    labels += [(complex(1.09 * _reflection(1j * x)), f"{'−' * (x < 0)}j{abs(x) * _REFERENCE:g}") for x in reactances]
    return lines, labels


def _polar(reach: float) -> tuple[list[Array], list[tuple[complex, str]]]:
    decade = 10.0 ** np.floor(np.log10(reach / 5))
    step = next(m * decade for m in (1, 2, 5, 10, 20) if 5 * m * decade >= reach)
    radii = step * np.arange(1, np.ceil(reach / step) + 1)
    spokes = {angle: radii[-1] * np.exp(1j * np.radians(angle)) for angle in range(-150, 181, 30)}
    lines = [r * _CIRCLE for r in radii] + [np.array([0, end]) for end in spokes.values()]
    return lines, [(r, f"{r:.3g}") for r in radii[::-2]] + [(1.1 * end, f"{a}°") for a, end in spokes.items() if a]


class ChartGrid:
    def __init__(self, box: pg.ViewBox) -> None:
        self._box = box
        self._items: list[pg.GraphicsObject] = []
        self._drawn: tuple[object, ...] = ()

    def show(self, chart: str, reach: float) -> float:
        """Draw the grid for points out to `reach`, and return the radius that shows all. "xy" hides it."""
        reach = reach if 0 < reach < 1e100 else 1.0
        lines, labels = _smith() if chart == "smith" else _polar(reach) if chart == "polar" else ([], [])
        if lines and (wanted := (labels, theme().muted)) != self._drawn:
            self._drawn = wanted
            self._draw(lines, labels)
        for item in self._items:
            item.setVisible(bool(lines))
        return max([reach, *(1.04 * abs(at) for at, _ in labels)])

    def _draw(self, lines: list[Array], labels: list[tuple[complex, str]]) -> None:
        while self._items:
            remove_item(self._box, self._items.pop())
        z, ink = np.concatenate([np.append(line, np.nan) for line in lines]), pg.mkColor(theme().muted)
        ink.setAlpha(90)
        self._items.append(pg.PlotCurveItem(z.real, z.imag, pen=ink, connect="finite", antialias=True))
        for at, text in labels:
            self._items.append(item := pg.TextItem(text, theme().muted, anchor=(0.5, 0.5 if at.imag else 0)))
            item.setPos(at.real, at.imag)
        for item in self._items:
            item.setZValue(-5)
            self._box.addItem(item, ignoreBounds=True)
