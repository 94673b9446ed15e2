"""The figures of one direction, forward or reverse, from whichever curves the data hold."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from workbench.data import Mask, UserError
from workbench.data.constants import thermal_voltage
from workbench.extraction.bipolar_data import Bipolar, Curve
from workbench.extraction.bjt_dc import early, gummel
from workbench.extraction.bjt_dc.declaration import BjtSettings, Direction, Estimate
from workbench.extraction.fitting import poor_fit
from workbench.extraction.result import Notice

_PEAK_FROM = 0.6  # V; below it, leakage passes for gain in a silicon transistor


@dataclass(eq=False)
class Analysis:
    """Curves are turned forward. `ideal` marks the points of `gummel` that give the line, `peak` that of the peak."""

    way: Direction
    vt: float
    sweeps: list[Curve]
    outputs: list[Curve]
    gummel: gummel.Gummel
    ideal: Mask
    peak: int | None = None
    rms: float | None = None
    slopes: list[early.Slope] = field(default_factory=list)
    found: dict[str, Estimate | None] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)


def analyse(data: Bipolar, way: Direction, settings: BjtSettings, hold: Mapping[str, float]) -> Analysis | None:
    sweeps, outputs = ([c.as_forward() for c in data.of(kind, way.reverse)] for kind in ("gummel", "output"))
    if not sweeps and not outputs:
        return None
    vt = thermal_voltage(data.temp)
    usable = [each for each in map(gummel.from_sweep, sweeps) if each.above(base=False).sum() >= gummel.MIN_POINTS]
    usable.sort(key=_distance)
    chosen = usable[0] if usable else gummel.from_outputs(outputs)
    ideal = gummel.ideal_region(chosen, vt, settings.window(way.vbe))
    result = Analysis(way, vt, sweeps, outputs or early.across(sweeps), chosen, ideal)
    _line(result, settings, hold)
    if chosen.source is None or result.found[way.ideality]:  # noise or a leak has no gain
        _gain(result, settings)
    slopes = [each for curve in result.outputs if (each := early.slope(curve, settings.window(way.vce)))]
    result.slopes = early.chosen(slopes)
    result.found[way.early] = early.voltage(result.slopes)
    if outputs and not slopes and settings.window(way.vce) != (None, None):
        raise UserError(f"No output curve is straight over 0.2 V within the window of {way.early}. Move or widen it.")
    if usable and chosen.source:
        _about_source(result, chosen.source, len(usable))
    return result


def _distance(curve: gummel.Gummel) -> float:
    """How far the collecting junction is from zero bias."""
    return round(abs(float(np.median(curve.vbc))), 3)


def _line(result: Analysis, settings: BjtSettings, hold: Mapping[str, float]) -> None:
    way, v, ic = result.way, result.gummel.v[result.ideal], result.gummel.ic[result.ideal]
    if result.gummel.source and len(v) < gummel.MIN_POINTS and settings.window(way.vbe) != (None, None):
        raise UserError(
            f"The ideal region holds {len(v)} usable point(s), and the line needs {gummel.MIN_POINTS}. The data reach "
            f"from {way.vbe} = {result.gummel.v[0]:.3g} to {result.gummel.v[-1]:.3g} V: move or widen the window."
        )
    line = gummel.ideal_line(v, ic, result.vt, hold.get(way.saturation), hold.get(way.ideality))
    if line and result.gummel.source is None and way.ideality not in hold:
        # A few output curves cannot show that they lie in the ideal region, so any excess over 1 is in doubt.
        (i0, n), doubt = line, abs(line[1].value - 1)
        shift = i0.value * doubt * float(v.mean()) / (n.value**2 * result.vt)
        line = Estimate(i0.value, max(i0.stderr, shift)), Estimate(n.value, max(n.stderr, doubt))
    result.found[way.saturation], result.found[way.ideality] = line or (None, None)
    if line is None:
        return
    misfit = math.log(line[0].value) + v / (line[1].value * result.vt) - np.log(ic)
    result.rms = float(np.sqrt(np.mean(misfit**2)))
    result.notices += poor_fit(result.rms, 0.05, "Move the ideal region to where the ideality plot is flat.")
    if line[1].value > 1.15:
        text = f"{way.ideality} = {line[1].value:.3g} is far from 1, so the line may miss the ideal region."
        result.notices.append(Notice("high-ideality", f"{text} Measure to a lower current, and check TEMP."))


def _gain(result: Analysis, settings: BjtSettings) -> None:
    way, curve = result.way, result.gummel
    result.found[way.beta] = gummel.read_at(curve, settings.vbe, base=True)
    result.found[way.ic.upper()] = gummel.read_at(curve, settings.vbe, base=False)
    start = settings.peak_from
    if start is None:
        ideal = curve.v[result.ideal]
        start = float(ideal[0]) if len(ideal) and ideal[-1] < _PEAK_FROM and _early_knee(result) else _PEAK_FROM
    if (found := gummel.peak(curve, start)) is None:
        return
    name, (peak, result.peak, quiet) = f"{way.beta}_MAX", found
    result.found[name] = peak
    if quiet and peak.value > 1.02 * quiet:
        text = (
            f"{name} = {peak.value:.4g} is a reading close to the noise floor. Well above it, beta reaches {quiet:.4g}."
        )
        result.notices.append(Notice("noisy-peak", text))
    elif result.peak == len(curve.v) - 1:
        text = f"Beta is largest at the highest bias, so its peak may lie above {name}."
        result.notices.append(Notice("peak-not-reached", text))


def _early_knee(result: Analysis) -> bool:
    """Whether Ic has left its line by the usual start of the search, as in a hot or a large transistor."""
    curve, way = result.gummel, result.way
    saturation, ideality = result.found[way.saturation], result.found[way.ideality]
    if not saturation or not ideality or curve.v[-1] < _PEAK_FROM:
        return True
    ideal = saturation.value * math.exp(_PEAK_FROM / (ideality.value * result.vt))
    return bool(np.interp(_PEAK_FROM, curve.v, curve.ic) < 0.95 * ideal)


def _about_source(result: Analysis, source: Curve, count: int) -> None:
    way, bias = result.way, -float(np.median(result.gummel.vbc))
    if count > 1 or abs(bias) > 0.05:
        text = (
            f"{way.beta} and {way.saturation} come from the Gummel plot nearest to zero bias of the collecting "
            f"junction: that of {source.name}, with a reverse bias of about {bias + 0.0:.2g} V."
        )
        if bias > 0.5:
            text += " Avalanche at such a bias can lower Ib and inflate beta."
        result.notices.append(Notice("gummel-chosen", text, "note"))
    if source.derived in ("ib", "ic"):
        text = (
            f"{'Ib' if source.derived == 'ib' else way.ic} is not in the data and is taken from the other two currents."
        )
        result.notices.append(Notice("derived-current", f"{text} Any current into the substrate falsifies it."))
