"""The figures of one direction, forward or reverse, from whichever curves the data hold."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from workbench.data import Mask, UserError
from workbench.data.constants import thermal_voltage
from workbench.data.quantity import format_quantity
from workbench.data.words import listed
from workbench.extraction.core.diagnosis import bench
from workbench.extraction.core.fitting import WINDOW, Estimate, Flaw, poor_fit
from workbench.extraction.core.result import Cause, Notice
from workbench.extraction.methods.dc.bipolar_data import Bipolar, Curve
from workbench.extraction.methods.dc.bjt_dc import early, family, gummel
from workbench.extraction.methods.dc.bjt_dc.declaration import SPECS, BjtSettings, Direction, Figure

_PEAK_FROM = 0.6  # V; below it, leakage passes for gain in a silicon transistor
_PER_KELVIN = 0.065  # the relative rise of Ic at a held Vbe
_NO_GUMMEL = Flaw(
    "no-gummel-plot",
    "the few biases at which output curves show the base-emitter junction",
    "Measure a Gummel plot.",
    Cause.CANNOT_TELL,
)
_PEAK_UNSEEN = Flaw(
    "peak-not-reached", "the end of the usable points, at which beta still rises", "Measure to a higher current."
)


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
    left_out: list[Curve] = field(default_factory=list)
    found: dict[str, Estimate] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)

    def put(self, name: str, figure: Figure | None) -> None:
        self.found[name] = Estimate(SPECS[name], *figure) if figure else Estimate(SPECS[name])

    def value(self, name: str) -> float | None:
        return self.found[name].value if name in self.found else None

    def widen(self, name: str, flaw: Flaw, share: float) -> None:
        """`share` is a fraction of the value."""
        if value := self.value(name):
            self.found[name] = self.found[name].widened(flaw, share * value)


def analyse(data: Bipolar, way: Direction, settings: BjtSettings, hold: Mapping[str, float]) -> Analysis | None:
    sweeps, outputs = ([c.as_forward() for c in data.of(kind, way.reverse)] for kind in ("gummel", "output"))
    if not sweeps and not outputs:
        return None
    vt = thermal_voltage(data.temp)
    usable = [gummel.from_sweep(sweep).with_strays(vt) for sweep in sweeps]
    usable = sorted((each for each in usable if each.above(base=False).sum() >= gummel.MIN_POINTS), key=_distance)
    result = Analysis(way, vt, sweeps, outputs or early.across(sweeps), gummel.from_outputs([]), np.zeros(0, bool))
    for name in way.parameters:
        result.put(name, None)
    sound = _early_voltage(result, settings)
    if outputs and not result.slopes and settings.window(way.vce) != (None, None):
        raise UserError(f"No output curve is straight over 0.2 V within the window of {way.early}. Move or widen it.")
    result.gummel = chosen = usable[0] if usable else gummel.from_outputs(sound if outputs else [])
    result.ideal = gummel.ideal_region(chosen, vt, settings.window(way.vbe))
    _line(result, settings, hold)
    if chosen.source:
        result.gummel = chosen.as_read(settings.vbe)
    if chosen.source is None or result.value(way.ideality):  # noise or a leak has no gain
        _gain(result, settings)
        _leads(result, settings)
    if usable and chosen.source:
        _about_source(result, chosen.source, len(usable))
    return result


def _early_voltage(result: Analysis, settings: BjtSettings) -> list[Curve]:
    """Returns the output curves that are sound, less the leakage that they show."""
    way, spoiled = result.way, family.lost_curves(result.outputs)
    slopes = [early.slope(curve, settings.window(way.vce)) for curve in result.outputs if curve not in spoiled]
    result.slopes = family.telling([each for each in slopes if each])
    lead = bench.lead_resistance(settings.leads, math.inf) / 2
    found = family.early_voltage(SPECS[way.early], result.slopes, len(result.outputs), lead, result.vt)
    result.found[way.early] = found.estimate
    if found.spoiled:
        spoiled.append(found.spoiled.curve)
        result.slopes.remove(found.spoiled)
    if spoiled:
        text = f"The output curve at {listed(drive_of(curve, way) for curve in spoiled)} disagrees with the others"
        text += ", as when it leaks or a probe was lifted. It is left out. Check the contact, and measure it again."
        result.notices.append(Notice(family.DISAGREEMENT.code, text, cause=Cause.FLAWED_DATA))
    if found.leakage:
        text = f"The output curves show a leak of {format_quantity(1 / found.leakage, 'Ω', 2)} beside the transistor"
        text += f", which makes the lowest ones too steep. {way.early} is that of the transistor without it."
        result.notices.append(Notice(bench.STRAY.code, text, "note", Cause.FLAWED_DATA))
    result.left_out = spoiled
    return [replace(c, ic=c.ic - found.leakage * c.vce) for c in result.outputs if c not in spoiled]


def drive_of(curve: Curve, way: Direction) -> str:
    """Such as "Ib = 1 µA"."""
    held, unit = (curve.ib, "A") if curve.forced else (curve.vbe, "V")
    level = format_quantity(float(np.nanmedian(held[curve.good])), unit, 3)
    return f"{'Ib' if curve.forced else way.vbe} = {level}"


def _distance(curve: gummel.Gummel) -> float:
    """How far the collecting junction is from zero bias."""
    return round(abs(float(np.median(curve.vbc))), 3)


def _line(result: Analysis, settings: BjtSettings, hold: Mapping[str, float]) -> None:
    way, curve = result.way, result.gummel
    windowed, v = settings.window(way.vbe) != (None, None), curve.v[result.ideal]
    read = curve.as_read(float(v[-1])) if windowed and curve.source and len(v) else curve
    ic = read.ic[result.ideal]
    v, ic = v[ic > 0], ic[ic > 0]
    if result.gummel.source and len(v) < gummel.MIN_POINTS and windowed:
        raise UserError(
            f"The ideal region holds {len(v)} usable point(s), and the line needs {gummel.MIN_POINTS}. The data reach "
            f"from {way.vbe} = {result.gummel.v[0]:.3g} to {result.gummel.v[-1]:.3g} V: move or widen the window."
        )
    held = hold.get(way.saturation), hold.get(way.ideality)
    line = gummel.ideal_line(v, ic, result.vt, *held)
    if line is None:
        return
    result.put(way.saturation, line[0])
    result.put(way.ideality, line[1])

    def allow_for(flaw: Flaw, other: tuple[Figure, Figure] | None, own_error: bool = False) -> None:
        for name, ours, theirs in zip((way.saturation, way.ideality), line, other or (), strict=False):
            distance = abs(math.log(theirs.value / ours.value))
            result.widen(name, flaw, math.hypot(distance, own_error * theirs.stderr / theirs.value / 2))

    if curve.source is None and way.ideality not in hold:
        # A few output curves cannot show that they lie in the ideal region, so any excess over 1 is in doubt.
        n = line[1].value
        result.widen(way.ideality, _NO_GUMMEL, abs(n - 1) / n)
        result.widen(way.saturation, _NO_GUMMEL, abs(n - 1) * float(v.mean()) / (n**2 * result.vt))
    if curve.source:
        allow_for(bench.STRAY, gummel.ideal_line(v, ic + read.ic_stray.error(v), result.vt, *held))
    if windowed:
        own = gummel.ideal_region(curve, result.vt, (None, None))
        allow_for(WINDOW, gummel.ideal_line(curve.v[own], curve.ic[own], result.vt, *held), own_error=True)
    for name, share in zip((way.saturation, way.ideality), bench.junction_drift(), strict=True):
        result.widen(name, bench.DRIFT, share)
    misfit = math.log(line[0].value) + v / (line[1].value * result.vt) - np.log(ic)
    result.rms = float(np.sqrt(np.mean(misfit**2)))
    if curve.source is None:
        return
    result.notices += poor_fit(result.rms, 0.05, "Move the ideal region to where the ideality plot is flat.")
    if line[1].value > 1.15:
        text = f"{way.ideality} = {line[1].value:.3g} is far from 1, so the line may miss the ideal region."
        below = (curve.above(base=False) & (curve.v < v[0])).sum() > gummel.MIN_POINTS and held[1] is None
        moved = below and windowed
        text += " Move the region to a lower current." if moved else " Measure to a lower current, and check TEMP."
        result.notices.append(Notice("high-ideality", text, cause=Cause.MODEL_MISFIT))


def _gain(result: Analysis, settings: BjtSettings) -> None:
    way, curve = result.way, result.gummel
    for name, base in ((way.beta, True), (way.ic.upper(), False)):
        result.put(name, gummel.read_at(curve, settings.vbe, base))
        if result.value(name):
            clear = np.flatnonzero(curve.above(base=base) & np.isfinite(curve.v))
            result.widen(
                name, bench.STRAY, curve.stray_share(clear[np.abs(curve.v[clear] - settings.vbe).argmin()], base)
            )
            other = bench.DRIFT_OF_CURRENT if base else bench.DRIFT_OF_TEMPERATURE * _PER_KELVIN
            result.widen(name, bench.DRIFT, math.hypot(bench.DRIFT_OF_CURRENT, other))
    lowest = np.flatnonzero(result.ideal)[:1]
    for label, stray, i, floor in (
        (way.ic, curve.ic_stray, curve.ic, curve.ic_floor),
        ("Ib", curve.ib_stray, curve.ib, curve.ib_floor),
    ):
        if (np.abs(stray.removed(curve.v[lowest])) > np.maximum(0.01 * i[lowest], max(10 * floor, 1e-12))).any():
            result.notices.append(stray.notice(label, float(curve.v[lowest[0]])))
    start = settings.peak_from
    if start is None:
        ideal = curve.v[result.ideal]
        start = float(ideal[0]) if len(ideal) and ideal[-1] < _PEAK_FROM and _early_knee(result) else _PEAK_FROM
    if (found := gummel.peak(curve, start)) is None:
        return
    name, (peak, result.peak, quiet) = f"{way.beta}_MAX", found
    result.put(name, peak)
    result.widen(name, bench.STRAY, curve.stray_share(result.peak))
    result.widen(name, bench.DRIFT, math.sqrt(2) * bench.DRIFT_OF_CURRENT)
    clear, rise = np.flatnonzero(curve.above()), 0.0
    if curve.source and len(clear) and curve.v[result.peak] > curve.v[clear[-1]] - 0.025:
        earlier = gummel.read_at(curve, float(curve.v[result.peak]) - 0.05, base=True)
        rise = 1 - earlier.value / peak.value if earlier else math.inf
        result.widen(name, _PEAK_UNSEEN, min(rise, 0.4) / 2)
    elif not curve.source:
        # The peak may lie as far above the best curve as the next best lies below it.
        gains = np.sort(curve.ic[clear] / curve.ib[clear])
        result.widen(name, _NO_GUMMEL, 1 - gains[-2] / gains[-1] if len(gains) > 1 else math.inf)
        return
    if quiet and peak.value > 1.02 * quiet:
        text = (
            f"{name} = {peak.value:.4g} is a reading close to the noise floor. Well above it, beta reaches {quiet:.4g}."
        )
        result.notices.append(Notice("noisy-peak", text, cause=Cause.FLAWED_DATA))
    elif result.peak == len(curve.v) - 1:
        text = f"Beta is largest at the highest bias, so its peak may lie above {name}."
        result.notices.append(Notice("peak-not-reached", text, "warning" if rise > 0.05 else "note", Cause.CANNOT_TELL))


def _leads(result: Analysis, settings: BjtSettings) -> None:
    """The leads take a part of Vbe, but no more than the part by which Ic lags behind its ideal line."""
    way, curve = result.way, result.gummel
    current, beta = result.value(way.ic.upper()), result.value(way.beta)
    if not current:
        return
    saturation, slope = result.value(way.saturation), (result.value(way.ideality) or 1.0) * result.vt
    most = math.inf
    if saturation and curve.source and (curve.v[result.ideal] < settings.vbe).all():
        most = max(settings.vbe - slope * math.log(current / saturation), 0.0) / current
    drop = current * bench.lead_resistance(settings.leads, 1.5 * most)
    result.widen(way.ic.upper(), bench.LEADS, drop / slope)
    if beta and (lower := gummel.read_at(curve, settings.vbe - 0.03, base=True)):
        result.widen(way.beta, bench.LEADS, (1 - lower.value / beta) * drop / 0.03)


def _early_knee(result: Analysis) -> bool:
    """Whether Ic has left its line by the usual start of the search, as in a hot or a large transistor."""
    curve, way = result.gummel, result.way
    saturation, ideality = result.value(way.saturation), result.value(way.ideality)
    if not saturation or not ideality or curve.v[-1] < _PEAK_FROM:
        return True
    ideal = saturation * math.exp(_PEAK_FROM / (ideality * result.vt))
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
