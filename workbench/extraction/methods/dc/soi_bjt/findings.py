"""What the method found in the data, in words: the points left out, the flaws allowed for, and the misfit."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from workbench.data.dataset import Mask
from workbench.data.quantity import format_quantity
from workbench.data.words import first_few, listed
from workbench.extraction.core.fitting import poor_fit
from workbench.extraction.core.result import Cause, Notice, Parameter
from workbench.extraction.methods.dc.soi_bjt.comparison import Comparison
from workbench.extraction.methods.dc.soi_bjt.high_bias import UNSATURATED
from workbench.extraction.methods.dc.soi_bjt.plots import gate_voltage
from workbench.extraction.methods.dc.soi_bjt.points import Points
from workbench.extraction.methods.dc.soi_bjt.selection import Selection, misfit
from workbench.models.builtin.soi import Currents

_FLAWED = Cause.FLAWED_DATA
_NOTICED = 5.0  # the size, in units of the noise, from which a background is worth a note
_LEAST_LEAK = 1e-13  # amperes: in a rough fit, a smaller background may only make up for the misfit


def about_data(selection: Selection, follows: bool) -> Iterator[Notice]:
    """If the model `follows` the data to their noise, the channel is off in what was fitted."""
    points, channel = selection.points, selection.channel
    if channel.on.any():
        yield Notice("channel-on", f"Left out as not having the channel off: {_curves(points, channel.on)}.", "note")
    if (spoilt := channel.leaking & points.active).any():
        yield Notice(
            "channel-leak",
            "Id is too flat to be a bipolar current at low bias, and is left out up to "
            f"{points.vbs[spoilt].max():.2f} V at most: {_curves(points, spoilt)}.",
            "note",
        )
    if selection.excess.any():
        yield Notice(
            "channel-opens",
            f"Id rises above the bipolar model at high bias, and is left out from "
            f"{points.vbs[selection.excess].min():.2f} V on. A forward-biased body lowers the threshold: measure with "
            "the gate further off, or set vgs_max to fit these points anyway.",
            "note",
        )
    if not follows and (doubtful := channel.doubtful & selection.drain).any():
        yield Notice(
            "channel-doubt",
            f"The channel may still add to the fitted Id: {_curves(points, doubtful)}. "
            "Measure with the gate further off.",
            cause=_FLAWED,
        )
    yield from _high_bias(selection)
    yield from _background(points, 0.0 if follows else _LEAST_LEAK)
    if np.ptp(points.tsi):
        tsi = format_quantity(float(points.tsi[0]), "m")
        yield Notice("mixed-tsi", f"The devices differ in TSI. Each was fitted with its own; the card states {tsi}.")


def _curves(points: Points, marked: Mask) -> str:
    """The curves that hold a marked point, in words."""
    gates: dict[str, list[str]] = {}
    for name, curve in zip(points.names, points.curves, strict=True):
        if marked[curve].any():
            gates.setdefault(name, []).append(gate_voltage(points, curve))
    names: dict[str, list[str]] = {}
    for name, voltages in gates.items():
        distinct = list(dict.fromkeys(voltages))
        names.setdefault(listed(distinct if len(distinct) < 7 else [*distinct[:5], "more"]), []).append(name)
    return "; ".join(f"VGS = {voltages} in {listed(where)}" for voltages, where in names.items())


def _high_bias(selection: Selection) -> Iterator[Notice]:
    p, high = selection.points, selection.high_bias
    parts = [
        f"{name} from VDS = {p.vds[at].min():.2g} V in {first_few(_devices(p, at), 3)}"
        for name, at in (("Ib", high.ionised_body), ("Id", high.ionised_drain))
        if at.any()
    ]
    if parts:
        text = "Impact ionisation, or tunnelling at the drain, bends the IC/VCE curves. The card has neither."
        yield Notice("impact-ionisation", f"{text} Left out: {'; '.join(parts)}.", "note", Cause.MODEL_MISFIT)
    if high.heated.any():
        power = float(np.nanmin(np.abs(p.drain.value * p.vds)[high.heated]))
        width = float(np.median(p.width))
        yield Notice(
            "self-heating",
            f"The currents rise with the power, as in a device that heats itself by about "
            f"{1e-3 * high.thermal / width:.2g} K/mW at W = {1e6 * width:.3g} µm. The {high.heated.sum()} "
            f"warmest points, from {format_quantity(power, 'W', 2)} on, are left out, and the others are corrected. "
            "The card has no self-heating.",
            "note",
            Cause.MODEL_MISFIT,
        )


def _background(p: Points, least: float) -> Iterator[Notice]:
    parts = []
    for name, current in (("Id", p.drain), ("Ib", p.body)):
        size, noticed = np.abs(current.background), np.maximum(_NOTICED * current.sigma, least)
        if (at := p.good & (size > noticed) & (size > 0.5 * np.abs(current.value))).any():
            parts.append(f"up to {format_quantity(float(size[at].max()), 'A', 2)} in {name}")
    if parts:
        yield Notice(
            "leakage",
            f"An offset or a leak adds {listed(parts)} at low bias. It is fitted, and taken from the plotted curves. "
            "To be rid of it, zero the instrument, and clean and guard the probes.",
            "note",
            _FLAWED,
        )


def about_fit(comparison: Comparison, parameters: Mapping[str, Parameter]) -> Iterator[Notice]:
    """The resistances that the fit found, and the outliers that only the fit could show."""
    p = comparison.selection.points
    for code, names, where, setting in (
        ("body-resistance", ("RBSH", "RBODY"), "the body", "the body lead"),
        ("series-resistance", ("RSH",), "the source and the drain", "the source and drain leads"),
    ):
        found = {name: parameters[name].value or 0.0 for name in names if name in parameters}
        if any(parameters[n].status == "ok" or size > (parameters[n].stderr or np.inf) for n, size in found.items()):
            sizes = listed(f"{name} = {format_quantity(value, 'Ω', 3)}" for name, value in found.items())
            yield Notice(
                code,
                f"The data show resistance in series with {where}: {sizes}. It is fitted, and the card has it. "
                f"If part of it is the bench's, state that part as {setting} to keep it out of the card.",
                "note",
                _FLAWED,
            )
    places = [
        f"{p.names[p.curve[k]]} (at Vbs = {p.vbs[k]:.3g} V, VDS = {p.vds[k]:.3g} V)"
        for k in np.flatnonzero(p.spikes | comparison.drain.wild | comparison.body.wild)
    ]
    if places:
        text = f"Single readings lie far from their curves, and are left out: {first_few(places, 4)}."
        yield Notice("outliers", text, "note", _FLAWED)


def about_misfit(selection: Selection, model: Currents, rms: float) -> tuple[Notice, ...]:
    """A warning that says how far off the model is, and where, if the fit is poor."""
    p, parts = selection.points, []
    for name, fitted, current, used in (
        ("Id", model.drain, p.drain, selection.drain),
        ("Ib", model.body, p.body, selection.body),
    ):
        if (at := np.flatnonzero(used & current.clear & (p.vds > UNSATURATED))).size:
            errors = np.nan_to_num(misfit(fitted, current)[at])
            worst = at[np.argmax(np.abs(errors))]
            rms_percent = 100 * np.sqrt(np.mean(errors**2))
            off = fitted[worst] / current.value[worst] - 1
            parts.append(
                f"{name} is off by {rms_percent:.{0 if rms_percent >= 10 else 1}f} % rms outside saturation, "
                f"and most at {p.label(worst)}, Vbs = {p.vbs[worst]:.2g} V ({100 * off:+.0f} %)."
            )
    return poor_fit(rms, selection.poor_rms, f"{' '.join(parts)} The errors allow for this misfit.")


def _devices(points: Points, marked: Mask) -> list[str]:
    return list(dict.fromkeys(points.label(k) for k in np.flatnonzero(marked).tolist()))
