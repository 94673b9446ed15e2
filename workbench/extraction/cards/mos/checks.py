"""The checks of the test chip before a fit, after Rollins and Bendix, and of the model after it."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from workbench.data.words import first_few
from workbench.extraction.cards.mos.regions import wide_long
from workbench.extraction.cards.mos.sweeps import Sheet, Size
from workbench.extraction.cards.strategy.model import Quantities
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.core.result import Notice

NO_TOX = Notice(
    "tox-not-measured",
    "TOX was not measured, and currents tell only its ratio to the mobility. "
    "Set TOX, or add the C-V curve of a MOS capacitor.",
)
_Currents = dict[tuple[float, ...], float]
_LARGE = 2e-6  # m; below this, edges matter in any process
_DIFFER, _OTHER_DEVICE = 1.3, 2.0  # ratios of current


def chip_notices(sizes: Collection[Size], best: Size) -> list[Notice]:
    notices = []
    shapes = {Size(s.w, s.l) for s in sizes}
    outdone = best.w < max(s.w for s in sizes) / 4 or best.l < max(s.l for s in sizes) / 4
    if outdone or min(best.w, best.l) < _LARGE:
        text = f"No transistor is both wide and long; {best} stands in. Its edge effects will bias the card."
        notices.append(Notice("no-wide-long", text))
    if same := [word for word, key in (("length", "l"), ("width", "w")) if len({getattr(s, key) for s in sizes}) == 1]:
        text = f"Only one {' and one '.join(same)} was measured, so the card cannot be trusted at any other."
        notices.append(Notice("one-size", text))
    alone = [s for s in sorted(shapes) if not any((s.w == o.w) != (s.l == o.l) for o in shapes)]
    if alone and len(shapes) > 1:
        text = f"No other transistor shares a width or a length with {first_few([str(s) for s in alone])}"
        notices.append(Notice("unpaired-sizes", f"{text}, so the effects of W and of L are hard to tell apart."))
    return notices


def compare_duplicates(sheets: Sequence[Sheet]) -> tuple[list[Sheet], list[Notice]]:
    """Return the files to leave out, and notices, where devices of one size differ.

    Beyond a factor of two they cannot be the same design, and the other sizes of the nearest length decide.
    """
    on = {sheet: _on_currents(sheet) for sheet in sheets}
    twins: dict[tuple[Size, float], list[Sheet]] = {}
    for sheet in sheets:
        if sheet.size:
            twins.setdefault((Size(sheet.size.w, sheet.size.l), sheet.temp), []).append(sheet)
    dropped, notices = [], []
    for (size, temp), own in twins.items():
        if len(own) < 2:
            continue
        ratios = {sheet: _ratio(on[sheet], on[own[0]]) for sheet in own}
        known = {sheet: ratio for sheet, ratio in ratios.items() if ratio}
        if not known or (spread := max(known.values()) / min(known.values())) < _DIFFER:
            continue
        text = f"The currents of the {size} transistors differ by a factor of {spread:.2g}"
        beside = {
            key[0]: ratio
            for key, others in twins.items()
            if key[0] != size and key[1] == temp and (ratio := _compare(on, own[:1], others))
        }
        if spread > _OTHER_DEVICE and beside:
            distance = {other: abs(math.log(other.l / size.l)) for other in beside}
            scale = np.median([beside[other] for other in beside if distance[other] < min(distance.values()) + 0.2])
            right = min(known.values(), key=lambda ratio: abs(math.log(ratio * scale)))
            wrong = [s for s, ratio in known.items() if abs(math.log(ratio / right)) > math.log(_OTHER_DEVICE) / 1.5]
            dropped += wrong
            text += (
                f". Left out, as further from the other sizes: {first_few([s.name for s in wrong])}. Check W, L and M."
            )
        else:
            ends = f"{min(known, key=known.__getitem__).name} and {max(known, key=known.__getitem__).name}"
            text += f", between {ends}. The fit runs between them."
        notices.append(Notice("duplicates-differ", text))
    return dropped, notices


def compare_sizes(sheets: Sequence[Sheet]) -> tuple[set[Size], list[Notice]]:
    """Return the sizes to leave out, and notices, where a device's current does not go with its stated W, L and M.

    A device is left out only if a narrower and a wider one of its length agree with each other and not with it.
    """
    on = {sheet: _on_currents(sheet) for sheet in sheets}
    own: dict[Size, list[Sheet]] = {}
    for sheet in sheets:
        if sheet.size:
            own.setdefault(sheet.size, []).append(sheet)
    best = wide_long(own)
    doubtful = {size for size in own if (_compare(on, own[size], own[best]) or 0) > _OTHER_DEVICE}
    wrong = set()
    for size in own:
        row = sorted(other for other in own if other.l == size.l and other not in doubtful)
        sides = [*[other for other in row if other.w < size.w][-1:], *[other for other in row if other.w > size.w][:1]]
        ratios = [ratio for other in sides if (ratio := _compare(on, own[size], own[other]))]
        agree = len(ratios) == 2 and max(ratios) < _DIFFER * min(ratios)
        if agree and min(abs(math.log(ratio)) for ratio in ratios) > math.log(_OTHER_DEVICE):
            wrong.add(size)
    notices = []
    if wrong:
        text = "Left out, because the current per width is over a factor of two from its neighbours'"
        notices.append(
            Notice("size-misstated", f"{text}: {first_few([str(s) for s in sorted(wrong)])}. Check W, L and M.")
        )
    if strong := [str(size) for size in sorted(doubtful - wrong)]:
        text = f"The current per square of {first_few(strong)} is more than twice that of {best}, which is rare"
        notices.append(Notice("size-doubtful", f"{text}. Check W, L and M, or fit without these."))
    return wrong, notices


def _compare(on: Mapping[Sheet, _Currents], first: Sequence[Sheet], second: Sequence[Sheet]) -> float | None:
    ratios = [ratio for a in first for b in second if (ratio := _ratio(on[a], on[b]))]
    return float(np.median(ratios)) if ratios else None


def _on_currents(sheet: Sheet) -> _Currents:
    """Return the larger currents, per square, by bias."""
    squares = sheet.size.m * sheet.size.w / sheet.size.l if sheet.size else 1.0
    high = sheet["id"] > 0.5 * sheet["id"].max()
    biases = np.column_stack([sheet[name][high].round(3) for name in ("vgs", "vds", "vbs")])
    return dict(zip(map(tuple, biases.tolist()), (sheet["id"][high] / squares).tolist(), strict=True))


def _ratio(first: _Currents, second: _Currents) -> float | None:
    shared = [first[bias] / second[bias] for bias in first.keys() & second.keys()]
    return float(np.median(shared)) if shared else None


def review(points: Points, model: Quantities) -> list[Notice]:
    """Warn where the model's current falls as the drain voltage rises, at one gate and body voltage."""
    if "id" not in model:
        return []
    rows = np.flatnonzero(np.isfinite(points["id"]) & np.isfinite(model["id"]))
    keys = [points[name][rows] for name in ("vgs", "vbs", "temp", "device")]
    order = np.lexsort((points["vds"][rows], *keys))
    rows, same = rows[order], np.all([np.diff(key[order]) == 0 for key in keys], axis=0)
    current = model["id"][rows]
    least = np.maximum(1e-5 * np.abs(current[1:]), points.floors.get("id", 0.0))
    falls = rows[1:][same & (np.diff(points["vds"][rows]) > 0) & (np.diff(current) < -least)]
    if not len(falls):
        return []
    devices = [points.devices[int(k)] for k in np.unique(points["device"][falls])]
    vgs, vds = (points.polarity * points[name][falls[0]] + 0.0 for name in ("vgs", "vds"))
    text = (
        f"The model's output conductance is negative on {first_few(devices)}, first at Vgs = {vgs:.3g} V and "
        f"Vds = {vds:.3g} V. Gains will be wrong there, and a simulator may not converge."
    )
    return [Notice("negative-gds", text)]
