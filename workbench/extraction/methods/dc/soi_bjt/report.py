"""What soi-bjt tells of a solution: the evidence on each value, advice, notices and plots."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from workbench.data.dataset import Array, Mask
from workbench.data.plot import Axis, FitWindow, Plot, Series
from workbench.data.quantity import format_quantity
from workbench.data.words import first_few, listed
from workbench.extraction.core.curves import fit_window, guide, measured_series, root_mean_square
from workbench.extraction.core.fitting import MISFIT, Estimate, Evidence, Fit, Flaw, Nuisance, assess, poor_fit
from workbench.extraction.core.flaws import HEATING, RANGE_STEP
from workbench.extraction.core.method import ParameterSpec, Progress
from workbench.extraction.core.result import Cause, Notice, Parameter
from workbench.extraction.core.wording import remedy
from workbench.extraction.methods.dc.bipolar_data import local_ideality
from workbench.extraction.methods.dc.soi_bjt.fitting import (
    GAINS,
    RECOMBINATION,
    Comparison,
    Fitter,
    Own,
    Solution,
    fitting_specs,
)
from workbench.extraction.methods.dc.soi_bjt.parameters import BIPOLAR, PARAMETERS, TEMPERATURE, SoiBjtSettings
from workbench.extraction.methods.dc.soi_bjt.readings import (
    SAME_BIAS,
    UNSATURATED,
    Points,
    Selection,
    count_lengths,
    misfit,
)
from workbench.models.builtin import soi

# The evidence on each parameter

_BODY = Flaw(
    "body-resistance",
    "resistance in series with the body",
    "Sense the body's voltage at its pad, or state the resistance, or fit up to a higher current, where it shows.",
)
_SERIES = Flaw(
    "series-resistance",
    "resistance in series with the source and the drain",
    "Sense their voltages at the pads, or state the resistance, or fit up to a higher current, where it shows.",
)
_HEAT = replace(HEATING, remedy="Measure with short pulses, or add IC/VCE curves at a high current.")
_GAIN = replace(
    RANGE_STEP,
    name="a gain that may differ between the instrument's ranges",
    remedy="Calibrate it, or integrate for longer.",
)
_LAW = Flaw(
    "scaling-law",
    "the choice of the law for the length",
    "The saturation current follows no power of L. Check that the lengths are the effective ones.",
    Cause.MODEL_MISFIT,
)

# What a bench and a device of 10 µm by 0.25 µm may have without the data showing it.
_FLAWS = {"RBSH": (_BODY, 1e3), "RBODY": (_BODY, 25.0), "RSH": (_SERIES, 10.0), "RTH0": (_HEAT, 0.05)}
_FROM_ID = ("ISBJT", "NBJT", "VABJT", "AELY", "AHLI", "NDIODE", "LN")
_LARGEST_STEP = 0.025  # the diagnosis finds a larger one
_CHANNEL_MISFIT = 0.08  # a misfit of Id beyond this is more than a real device's roughness


def assessed(solution: Solution, fitter: Fitter, advice: Mapping[str, str], progress: Progress) -> Fit:
    """Gather the evidence on each parameter of a solution, and return the judged fit."""
    comparison, selection = solution.comparison, solution.comparison.selection
    specs = {s.name: replace(s, settle=advice.get(s.name, "")) for s in fitting_specs(solution)}
    held, unused = fitter.held(solution), fitter.unused(selection)
    suspected = [name for name in _FLAWS if name not in fitter.hold and name not in unused]
    # A resistance that is reported has the usual tolerance, however little it matters to the curves.
    shown = [replace(specs[s.name], scale=0.0) if s.name in _FLAWS else specs[s.name] for s in _shown(solution, fitter)]
    others = [s for name, s in specs.items() if name not in {*suspected, *(s.name for s in shown)}]
    if not solution.follows:
        comparison.reweigh(solution.values, as_found=True)
    fit = assess(
        comparison,
        [*shown, *others],
        solution.values,
        {name: value for name, value in held.items() if name not in suspected},
        progress=progress,
        resolution=solution.resolution,
        profile=False,
        nuisances=[*(Nuisance(specs[name], *_FLAWS[name], math.inf) for name in suspected), *_gains(solution)],
    )
    evidence = fit.evidence.only(s.name for s in shown)
    evidence = evidence.including(_open_upward(evidence["LN"]))
    if not solution.follows:
        evidence = evidence.including(*(_as_misfit(e, comparison.excess) for e in evidence.values()))
        evidence = evidence.including(*_with_misfit_of_ib(evidence, solution))
    if solution.plain:
        # With three lengths nothing is left to test the law by, so its two forms stand for the range of fair ones.
        halfway = {name: (solution.plain.values[name] + solution.values[name]) / 2 for name in ("ISBJT", "NBJT", "LN")}
        evidence = evidence.widened(_LAW, {name: value for name, value in halfway.items() if name not in fitter.hold})
    return fit.judged(_with_doubts(evidence, solution, fitter, specs))


def _gains(solution: Solution) -> list[Nuisance]:
    """Return the terms for a step between two ranges, which tilts a curve. The idealities absorb most of that tilt."""
    c, flaw = solution.comparison, _GAIN if solution.follows else MISFIT
    steps = [min(5 * math.hypot(r.shape, 0.3 * c.selection.noise), _LARGEST_STEP) for r in (c.drain, c.body)]
    terms = zip(GAINS, steps, (6, 3), strict=True)
    return [Nuisance(ParameterSpec(name, "", name, 0.0), flaw, step / span, math.inf) for name, step, span in terms]


def _shown(solution: Solution, fitter: Fitter) -> list[ParameterSpec]:
    """Return the parameters that the result lists."""
    warm = TEMPERATURE if np.ptp(solution.comparison.selection.points.temp) else ()
    return [s for s in PARAMETERS if s in (*BIPOLAR, *warm) or s.name in {*solution.terms, *fitter.hold}]


def _open_upward(ln: Estimate) -> Estimate:
    """Widen the error of LN to its longer side. The data tell 1 / LN², so errors reach much further up than down."""
    if ln.held or not ln.value or not 0 < ln.error < math.inf:
        return ln
    factor = (max(1 - 6 * ln.error / ln.value, 0.1) ** -0.5 - 1) * ln.value / (3 * ln.error)
    factor = max(factor, 1.0)
    return replace(ln, noise=factor * ln.noise, shifts={flaw: factor * shift for flaw, shift in ln.shifts.items()})


def _as_misfit(estimate: Estimate, excess: float) -> Estimate:
    """Move the misfit's share of the error from the noise, where the weights have put it, to the flaw MISFIT."""
    if estimate.held or not math.isfinite(estimate.noise):
        return estimate
    noise = estimate.noise / math.hypot(1, 3 * excess)
    misfit = math.sqrt(estimate.noise**2 - noise**2 + estimate.shifts.get(MISFIT, 0.0) ** 2)
    return replace(estimate, noise=noise).widened(MISFIT, misfit)


def _with_misfit_of_ib(evidence: Evidence, solution: Solution) -> list[Estimate]:
    """Widen the errors of the body's resistances by the model's misfit in Ib, since the data show only their drop.

    That misfit differs between the lengths, and so also moves resistance between RBSH and RBODY.
    """
    c = solution.comparison
    squares = float(np.median((c.selection.points.width / c.selection.points.length)[c.selection.points.devices]))
    shift = c.body.worst_level * (solution.values["RBSH"] + solution.values["RBODY"] * squares) / 2
    shifts = {"RBSH": shift, "RBODY": shift / squares}
    return [evidence[n].widened(MISFIT, s) for n, s in shifts.items() if n in evidence and not evidence[n].held]


def _with_doubts(
    evidence: Evidence, solution: Solution, fitter: Fitter, specs: Mapping[str, ParameterSpec]
) -> Evidence:
    """Doubt the values that these data cannot support, however small their errors are."""
    selection = solution.comparison.selection
    absent = [name for name in RECOMBINATION if name in evidence and evidence[name].held and name not in fitter.hold]
    if absent and "ISREC" not in fitter.hold:
        text = f"These data show no recombination current, which leaves {listed(absent)} open; the card has none."
        reason = Notice("no-recombination", f"{text} {remedy([specs['ISREC']])}", cause=Cause.CANNOT_TELL)
        evidence = evidence.including(*(Estimate(specs[name], evidence[name].value, doubt=reason) for name in absent))
    if not selection.sloped.any() and (early := [n for n in ("VABJT", "AELY") if n not in fitter.hold]):
        text = f"Without a sweep of the drain, {listed(early)} can only follow a slight bend of Id that other effects"
        reason = Notice("undetermined", f"{text} cause too. {remedy([specs[early[0]]])}", cause=Cause.CANNOT_TELL)
        evidence = evidence.doubted(early, reason)
    low, high = specs["NDIODE"].physical
    no_junction = solution.comparison.drain.shape > _CHANNEL_MISFIT or not low < solution.values["NDIODE"] < high
    if no_junction and (selection.channel.doubtful & selection.drain).any():
        text = "The fit is poor and the channel may be the cause, so the parameters of Id cannot be trusted."
        text += " Measure with the gate further off."
        evidence = evidence.doubted(_FROM_ID, Notice("undetermined", text, cause=Cause.FLAWED_DATA))
    return evidence


# What would settle each parameter

_QUIETER = "with longer integration"
_RECOMBINING = 0.3  # volts: the recombination current shows below this
_WIDE_SPAN = 3.9  # the ratio of the longest channel to the shortest, beyond which more helps little


def advice(selection: Selection, settings: SoiBjtSettings) -> dict[str, str]:
    """Say what would settle each parameter, given what the data already hold and what the settings leave out.

    Each text follows "Measure", or is a whole sentence where a measurement is not what is lacking.
    """
    p, at = selection.points, selection.active
    lengths, has_body = p.length[at], bool((selection.body & p.body.clear).any())
    shorter = f"a channel shorter than {1e6 * lengths.min():.3g} µm"
    longer = f"a channel longer than {1e6 * lengths.max():.3g} µm"
    usable = p.active & ~selection.channel.on & ~selection.channel.leaking
    cut_above = settings.vbs_max is not None and bool((usable & (p.vbs > settings.vbs_max + 0.02)).any())
    cut_below = settings.vbs_min is not None and bool((p.body.clear & (p.vbs < settings.vbs_min - 0.02)).any())
    raise_window = "The fit window leaves out the readings at high forward bias: raise its upper end."
    widen_window = "The fit window leaves out part of the curves: widen it."

    if count_lengths(lengths) < 3:
        scaling = "three or more channel lengths"
    elif not has_body:
        scaling = widen_window if p.body.clear.any() else "the body current too"
    else:
        scaling = widen_window if cut_above or cut_below else longer

    if cut_above:
        high = raise_window
    elif selection.high_bias.heated.any():
        high = "high injection with short pulses, which do not heat the device"
    elif selection.excess.any() or (selection.channel.on & (p.vbs > p.vbs[at].max() + 0.02)).any():
        high = "with the gate further off"
    elif (~p.good & (p.vbs > p.vbs[at].max())).sum() > 2:
        high = "the top of the sweeps with a higher current limit"
    else:
        high = f"to a forward bias above {p.vbs[at].max():.2g} V"

    if cut_below:
        low = "The fit window leaves out the readings at low forward bias: lower its start."
    elif not has_body:
        low = widen_window if p.body.clear.any() else "the body current too"
    elif p.vbs[selection.body].min() > _RECOMBINING:
        low = f"the body current at a forward bias below {p.vbs[selection.body].min():.2g} V"
    else:
        low = f"{_QUIETER}, or a wider device"

    swept = bool((at & ~p.output).any())
    ideality = widen_window if cut_above or cut_below else _QUIETER if swept else "INT_BJT or Gummel curves"
    diffusion = raise_window if cut_above else shorter if has_body and count_lengths(lengths) > 2 else scaling
    temps = p.temp[at]
    warmer = f"at a temperature outside {temps.min():g} to {temps.max():g} °C"
    return {
        **dict.fromkeys(("ISBJT", "NBJT", "LN", "LNBJT"), scaling),
        **dict.fromkeys(("VABJT", "AELY"), _for_early(selection, settings, shorter)),
        **dict.fromkeys(("AHLI", "RBSH", "RSH"), high),
        **dict.fromkeys(("ISREC", "NRECF0"), low),
        **dict.fromkeys(("XBJT", "XDIF", "XREC", "NTRECF"), warmer if has_body else "the body current too"),
        "RBODY": high if np.ptp(p.width) else "a second width",
        "NDIODE": ideality,
        "ISDIF": diffusion,
    }


def _for_early(selection: Selection, settings: SoiBjtSettings, shorter: str) -> str:
    p, high = selection.points, selection.high_bias
    measured = p.output & p.active
    fitted = p.length[p.devices[selection.sloped]]
    if (count := count_lengths(fitted) if fitted.size else 0) < 2:
        if not measured.any() or count_lengths(p.length[measured]) < 2:
            return "IC/VCE curves at two or more channel lengths"
        if (selection.channel.on | selection.excess)[measured].mean() > 0.5:
            return "the IC/VCE curves with the gate further off"
        if high.heated[measured].mean() > 0.5:
            return "the IC/VCE curves at a lower current"
    if high.ionised_drain.any():
        return f"the IC/VCE curves in finer steps below the onset of impact ionisation, {_QUIETER}"
    if count < 2 or (settings.vds_max is not None and (p.vds[measured] > settings.vds_max + 0.05).any()):
        return "The fit window or “Highest VDS” leaves out much of the IC/VCE curves: widen it."
    return f"the IC/VCE curves {_QUIETER}" + (f", and {shorter}" if np.ptp(np.log(fitted)) < np.log(_WIDE_SPAN) else "")


# Notices on the points left out, the flaws allowed for, and the misfit

_FLAWED = Cause.FLAWED_DATA
_NOTICED = 5.0  # the size, in units of the noise, from which a background is worth a note
_LEAST_LEAK = 1e-13  # amperes: in a rough fit, a smaller background may only make up for the misfit


def about_data(selection: Selection, follows: bool) -> Iterator[Notice]:
    """Say which points were left out, and why. If the model `follows` the data, the channel is not in doubt."""
    points, channel = selection.points, selection.channel
    if channel.on.any():
        text = f"Left out as not having the channel off: {_curves_in_words(points, channel.on)}."
        yield Notice("channel-on", text, "note")
    if (spoilt := channel.leaking & points.active).any():
        text = "Id is too flat to be a bipolar current at low bias, and is left out up to"
        text += f" {points.vbs[spoilt].max():.2f} V at most: {_curves_in_words(points, spoilt)}."
        yield Notice("channel-leak", text, "note")
    if selection.excess.any():
        text = "Id rises above the bipolar model at high bias, and is left out from"
        text += f" {points.vbs[selection.excess].min():.2f} V on. A forward-biased body lowers the threshold: measure"
        text += " with the gate further off, or set “Channel off up to VGS” to fit these points anyway."
        yield Notice("channel-opens", text, "note")
    if not follows and (doubtful := channel.doubtful & selection.drain).any():
        text = f"The channel may still add to the fitted Id: {_curves_in_words(points, doubtful)}."
        yield Notice("channel-doubt", f"{text} Measure with the gate further off.", cause=_FLAWED)
    yield from _about_high_bias(selection)
    yield from _about_background(points, 0.0 if follows else _LEAST_LEAK)
    if np.ptp(points.tsi):
        tsi = format_quantity(float(points.tsi[0]), "m")
        yield Notice("mixed-tsi", f"The devices differ in TSI. Each was fitted with its own; the card states {tsi}.")


def _curves_in_words(points: Points, marked: Mask) -> str:
    """Describe the curves that hold a marked point."""
    gates: dict[str, list[str]] = {}
    for curve in points.curves:
        if marked[curve].any():
            gates.setdefault(points.names[points.source[curve.start]], []).append(_gate_voltage(points, curve))
    names: dict[str, list[str]] = {}
    for name, voltages in gates.items():
        distinct = list(dict.fromkeys(voltages))
        names.setdefault(listed(distinct if len(distinct) < 7 else [*distinct[:5], "more"]), []).append(name)
    return "; ".join(f"VGS = {voltages} in {listed(where)}" for voltages, where in names.items())


def _about_high_bias(selection: Selection) -> Iterator[Notice]:
    p, high = selection.points, selection.high_bias
    parts = [
        f"{name} from VDS = {p.vds[at].min():.2g} V in {first_few(devices, 3)}"
        for name, at in (("Ib", high.ionised_body), ("Id", high.ionised_drain))
        if (devices := list(dict.fromkeys(map(p.label, np.flatnonzero(at).tolist()))))
    ]
    if parts:
        text = "Impact ionisation, or tunnelling at the drain, bends the IC/VCE curves. The card has neither."
        yield Notice("impact-ionisation", f"{text} Left out: {'; '.join(parts)}.", "note", Cause.MODEL_MISFIT)
    if high.heated.any():
        power = float(np.nanmin(np.abs(p.drain.value * p.vds)[high.heated]))
        width = float(np.median(p.width))
        text = "The currents rise with the power, as in a device that heats itself by about"
        text += f" {1e-3 * high.thermal / width:.2g} K/mW at W = {1e6 * width:.3g} µm. The {high.heated.sum()} warmest"
        text += f" points, from {format_quantity(power, 'W', 2)} on, are left out, and the others are corrected."
        yield Notice("self-heating", f"{text} The card has no self-heating.", "note", Cause.MODEL_MISFIT)


def _about_background(p: Points, least: float) -> Iterator[Notice]:
    parts = []
    for name, current in (("Id", p.drain), ("Ib", p.body)):
        size, noticed = np.abs(current.background), np.maximum(_NOTICED * current.sigma, least)
        if (at := p.good & (size > noticed) & (size > 0.5 * np.abs(current.value))).any():
            parts.append(f"up to {format_quantity(float(size[at].max()), 'A', 2)} in {name}")
    if parts:
        text = f"An offset or a leak adds {listed(parts)} at low bias. It is fitted, and taken from the plotted curves."
        text += " To be rid of it, zero the instrument, and clean and guard the probes."
        yield Notice("leakage", text, "note", _FLAWED)


def about_fit(comparison: Comparison, parameters: Mapping[str, Parameter]) -> Iterator[Notice]:
    """Report the resistances that the fit found, and the outliers that only the fit could show."""
    p = comparison.selection.points
    for code, names, where, setting in (
        ("body-resistance", ("RBSH", "RBODY"), "the body", "“Body lead”"),
        ("series-resistance", ("RSH",), "the source and the drain", "“Source and drain leads”"),
    ):
        found = {name: parameters[name].value or 0.0 for name in names if name in parameters}
        if any(parameters[n].status == "ok" or size > (parameters[n].stderr or np.inf) for n, size in found.items()):
            sizes = listed(f"{name} = {format_quantity(value, 'Ω', 3)}" for name, value in found.items())
            text = f"The data show resistance in series with {where}: {sizes}. It is fitted, and the card has it."
            text += f" If part of it is the bench's, state that part as {setting} to keep it out of the card."
            yield Notice(code, text, "note", _FLAWED)
    places = [
        f"{p.names[p.source[k]]} (at Vbs = {p.vbs[k]:.3g} V, VDS = {p.vds[k]:.3g} V)"
        for k in np.flatnonzero(p.spikes | comparison.drain.wild | comparison.body.wild)
    ]
    if places:
        text = f"Single readings lie far from their curves, and are left out: {first_few(places, 4)}."
        yield Notice("outliers", text, "note", _FLAWED)


def about_misfit(selection: Selection, model: soi.Currents, rms: float) -> tuple[Notice, ...]:
    """Warn of a misfit above five times the noise, or 1 % to 5 %, and say how far off the model is, and where."""
    p, parts = selection.points, []
    for name, fitted, current, used in (
        ("Id", model.drain, p.drain, selection.drain),
        ("Ib", model.body, p.body, selection.body),
    ):
        if (at := np.flatnonzero(used & current.clear & (p.vds > UNSATURATED))).size:
            errors = np.nan_to_num(misfit(fitted, current)[at])
            worst = at[np.argmax(np.abs(errors))]
            rms_percent = 100 * root_mean_square(errors)
            off = fitted[worst] / current.value[worst] - 1
            parts.append(
                f"{name} is off by {rms_percent:.{0 if rms_percent >= 10 else 1}f} % rms outside saturation, "
                f"and most at {p.label(worst)}, Vbs = {p.vbs[worst]:.2g} V ({100 * off:+.0f} %)."
            )
    return poor_fit(
        rms, min(max(5 * selection.noise, 0.01), 0.05), f"{' '.join(parts)} The errors allow for this misfit."
    )


# The laws for length and temperature


@dataclass(frozen=True)
class _Quantity:
    """A quantity that each device has its `own` value of, and that BSIMSOI's `law` gives for a unit section.

    A departure from the law beyond the fraction `allowed` is worth a note.
    """

    name: str
    unit: str
    log: bool
    own: Callable[[Own], Array]
    law: Callable[[soi.Instance], Array]
    allowed: float


def _knee(at: soi.Instance) -> Array:
    return at.transport / np.where(at.high_injection > 0, at.high_injection, np.nan)


_SATURATION = _Quantity("Saturation current", "A/m²", True, lambda own: own.saturation, lambda at: at.transport, 0.03)
_QUANTITIES = (
    _SATURATION,
    _Quantity("Early voltage", "V", False, lambda own: own.early, lambda at: at.early, 0.1),
    _Quantity("Knee current", "A/m²", True, lambda own: own.knee, _knee, 0.25),
)


@dataclass(frozen=True)
class Laws:
    """The devices' own values beside BSIMSOI's laws for length and temperature, as plots and as notices."""

    points: Points
    own: Own
    values: Mapping[str, float]

    def _law(self, quantity: _Quantity, length: Array, temp: Array) -> Array:
        length, temp = np.broadcast_arrays(length, temp)
        return quantity.law(soi.instance(self.values, 1.0, length, 1.0, temp, self.points.tnom))

    def plots(self) -> Iterator[Plot]:
        for q in _QUANTITIES if count_lengths(self.points.length[self.own.first]) > 1 else ():
            if series := self._series(q, against_length=True):
                yield Plot(q.name, Axis("L (µm)", log=q.log), Axis(q.name, q.unit, q.log), series)
        if np.ptp(self.points.temp[self.own.first]):
            series = self._series(_SATURATION, against_length=False)
            yield Plot("Temperature", Axis("Temperature", "°C"), Axis(_SATURATION.name, _SATURATION.unit, True), series)

    def _series(self, q: _Quantity, against_length: bool) -> tuple[Series, ...]:
        """Draw the devices and the law: against the length for each temperature, or the other way round."""
        p, first, y, series = self.points, self.own.first, q.own(self.own), list[Series]()
        width, length, temp = p.width[first], 1e6 * p.length[first], p.temp[first]
        if against_length:
            x, family, label, grid = length, temp, "{:g} °C", np.geomspace(0.8 * length.min(), 1.25 * length.max(), 40)
        else:
            x, family, label, grid = temp, length, "L {:.3g} µm", np.linspace(temp.min() - 10, temp.max() + 10, 40)
        for color, member in enumerate(members := np.unique(family)):
            for marker, w in enumerate(np.unique(width)):
                if (at := (family == member) & (width == w) & np.isfinite(y)).any():
                    words = [label.format(member)] * (len(members) > 1) + [f"W {1e6 * w:.3g} µm"] * bool(np.ptp(width))
                    series.append(Series(x[at], y[at], ", ".join(words) or "Each device", color=color, marker=marker))
            law = self._law(q, 1e-6 * grid, member) if against_length else self._law(q, 1e-6 * member, grid)
            if np.isfinite(y[family == member]).any() and np.isfinite(law).all():
                series.append(Series(grid, law, "BSIMSOI" * (len(members) == 1), "model", color))
        return tuple(series)

    def departures(self) -> Iterator[Notice]:
        """Report where the laws miss the devices' own values."""
        p, first, parts = self.points, self.own.first, []
        for q in _QUANTITIES:
            off = np.nan_to_num(self._law(q, p.length[first], p.temp[first]) / q.own(self.own) - 1)
            worst = [k for k in np.argsort(-np.abs(off)) if abs(off[k]) > q.allowed]
            if worst:
                where = first_few([f"{100 * off[k]:+.0f} % at {p.label(first[k])}" for k in worst], 3)
                parts.append(f"the {q.name[0].lower() + q.name[1:] if q.log else q.name} by {where}")
        if parts and len(first) > 1:
            text = f"BSIMSOI's scaling laws miss the devices' own values: {'; '.join(parts)}. See the plots against L."
            yield Notice("scaling-law", text, "note", Cause.MODEL_MISFIT)

    def limits(self) -> Iterator[Notice]:
        """Report where the card's laws must not be followed beyond the measured lengths, and what they leave open."""
        if self.values["LNBJT"]:
            lengths = 1e6 * self.points.length[self.own.first]
            text = "The card has the size term LNBJT, by which the saturation current departs from a power of L. Use it"
            text += f" from {lengths.min():.3g} to {lengths.max():.3g} µm only, or hold LNBJT at 0 for a plain power."
            yield Notice("length-term", text, "note", Cause.MODEL_MISFIT)
        intercept, slope = self.values["VABJT"], self.values["AELY"]
        if intercept < 0 < slope and np.isfinite(self.own.early).any():
            text = "VABJT is negative, as depletion makes the base shorter than L. The card's Early voltage falls to"
            text += f" 2 V at L = {1e6 * (2 - intercept) / slope:.2g} µm: do not use it for shorter channels."
            yield Notice("short-channel", text, "note")
        text = f"LBJT0 is held at {format_quantity(self.values['LBJT0'], 'm')}: only ISBJT × LBJT0^NBJT enters"
        yield Notice("held-reference", f"{text} the model, so no measurement can tell the two apart.", "note")


# Plots of the curves


def _gate_voltage(points: Points, curve: slice) -> str:
    """Return the curve's VGS as text, with its true sign."""
    vgs = points.vgs[curve] * (1 if points.polarity == "n" else -1)
    first, last = (f"{round(float(v), 3) + 0.0:g}" for v in (vgs[0], vgs[-1]))
    return f"{first} V" if first == last else f"{first} to {last} V"


def _step_label(p: Points, curve: slice) -> str:
    """Label a curve among those of its device: by the body's bias on an IC/VCE curve, and else by the gate's."""
    if not p.output[curve.start]:
        return f"VGS {_gate_voltage(p, curve)}"
    sign = 1 if p.polarity == "n" else -1
    if np.ptp(p.vbs[curve]) < 2 * SAME_BIAS:
        return f"Vbs {sign * p.vbs[curve.start]:.3g} V"
    return f"Ib {format_quantity(sign * float(np.median(p.body.value[curve])), 'A', 2)}"


class _SeriesMaker:
    """Builds the series of some curves. Colour and label tell a curve's device, or its bias if there is one device."""

    def __init__(self, points: Points, curves: list[slice]) -> None:
        self.points, self.curves = points, curves
        self.several = bool(np.ptp(points.device))
        self.labels = [points.label(c.start) if self.several else _step_label(points, c) for c in curves]
        self.colors = list(dict.fromkeys(self.labels))

    def series(
        self, x: Array, y: Array, used: Mask, model: Array | None, name: str = "", marker: int = 0
    ) -> list[Series]:
        """Return the series of one quantity. With a `marker` it is a second one, and enters the legend only once."""
        series, seen, finite, good = [], set(), np.isfinite(y), self.points.good
        for c, label in zip(self.curves, self.labels, strict=True):
            at, color = c.start + np.flatnonzero(finite[c]), self.colors.index(label)
            if not at.size:
                continue
            text = name if marker else f"{name}, {label}" if name else label
            series.append(measured_series(x, y, good, used, at, "" if text in seen else text, color, marker))
            seen.add(text)
            if model is not None and used[c].any():
                at = at[np.isfinite(model[at])]
                series.append(Series(x[at], model[at], kind="model", color=color, marker=marker))
        return series


def plots(selection: Selection, model: soi.Currents, settings: SoiBjtSettings) -> tuple[Plot, ...]:
    """Return the plots of the curves. A p device is mirrored, and its axes are labelled so."""
    p = selection.points
    vbs, vds = (Axis(name, "V") for name in (("Vbs", "Vds") if p.polarity == "n" else ("Vsb", "Vsd")))
    outputs = _SeriesMaker(p, [c for c in p.curves if p.output[c.start]])
    swept = _SeriesMaker(p, [c for c in p.curves if not p.output[c.start]])
    drain, body, both = selection.drain, selection.body, selection.drain & selection.body

    def shown(current: Array) -> Array:
        # The model has no noise floor, and would stretch the axis over many empty decades.
        return np.where(np.abs(current) > 0.1 * p.drain.floor.min(), current, np.nan)

    found: list[Plot] = []

    def add(title: str, x: Axis, y: Axis, series: list[Series], window: FitWindow | None = None) -> None:
        if series:
            found.append(Plot(title, x, y, tuple(series), window))

    currents = swept.series(p.vbs, p.drain.value, drain, shown(model.drain), "Id")
    currents += swept.series(p.vbs, p.body.value, body, shown(model.body), "Ib", 1)
    window = fit_window(settings, "vbs_min", "vbs_max", p.vbs)
    add("Currents", vbs, Axis("Current", "A", log=True), currents, window)
    mirrored = "Id" if p.polarity == "n" else "−Id"
    add("IC/VCE", vds, Axis(mirrored, "A"), outputs.series(p.vds, p.drain.value, drain, model.drain))
    with np.errstate(all="ignore"):
        gain = np.where(p.drain.clear & p.body.clear & (p.vds > 0.1), p.drain.value / p.body.value, np.nan)
        add("Gain", vbs, Axis("Id / Ib", log=True), swept.series(p.vbs, gain, both, model.drain / model.body))
        ideality = []
        for marker, (name, measured, fitted, used) in enumerate(
            (("Id", p.drain, model.drain, drain), ("Ib", p.body, model.body, body))
        ):
            local = _ideality(p, np.where(measured.clear, measured.value, np.nan))
            ideality += swept.series(p.vbs, local, used, _ideality(p, fitted), name, marker)
    add("Ideality", vbs, Axis("Local ideality"), ideality)
    add("Gate effect", vbs, Axis("Id / Id at the lowest VGS", log=True), _gate_effect(selection))
    every, x = (_SeriesMaker(p, list(p.curves)), p.vbs) if swept.curves else (outputs, p.vds)
    errors = every.series(x, np.where(drain, 100 * misfit(model.drain, p.drain), np.nan), drain, None, "Id")
    errors += every.series(x, np.where(body, 100 * misfit(model.body, p.body), np.nan), body, None, "Ib", 1)
    add("Residuals", vbs if swept.curves else vds, Axis("Model − measured", "%"), errors)
    return tuple(found)


def _ideality(p: Points, current: Array) -> Array:
    """Return the local ideality factor, or NaN at a curve's ends and where the slope is no junction's."""
    local = local_ideality(p.vbs, current, p.vt)
    local[[end for c in p.curves for end in (c.start, c.stop - 1)]] = np.nan
    return np.where((local > 0) & (local < 5) & ~p.output, local, np.nan)


def _gate_effect(selection: Selection) -> list[Series]:
    p, ratio = selection.points, selection.channel.ratio
    series, labels = [], []
    for c in p.curves:
        if (at := c.start + np.flatnonzero(np.isfinite(ratio[c]))).size:
            label = f"VGS {_gate_voltage(p, c)}"
            text = "" if label in labels else label
            labels += [label] * bool(text)
            marker = int(p.device[c.start])
            series.append(Series(p.vbs[at], ratio[at], text, color=labels.index(label) + 1, marker=marker))
    if series:
        series.append(guide([min(s.x.min() for s in series), max(s.x.max() for s in series)], 1.0, "Channel off"))
    return series
