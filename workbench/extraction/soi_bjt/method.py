"""`soi-bjt`: the parasitic bipolar transistor of an SOI MOSFET, from INT_BJT, Gummel and IC/VCE data."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from workbench.data.dataset import Dataset, Mask
from workbench.data.quantity import format_quantity
from workbench.data.words import listed
from workbench.extraction import soi_card
from workbench.extraction.fitting import poor_fit
from workbench.extraction.method import Method, Request
from workbench.extraction.result import Notice, Result, Status
from workbench.extraction.soi_bjt.assumed import complete
from workbench.extraction.soi_bjt.declaration import PARAMETERS, SoiBjtSettings
from workbench.extraction.soi_bjt.plots import gate_voltage, plots
from workbench.extraction.soi_bjt.points import NEEDS, Points, collect
from workbench.extraction.soi_bjt.refine import refine, trim
from workbench.extraction.soi_bjt.selection import Selection, select

_POOR_FIT = (
    "Series resistance, impact ionisation or a channel that is not off can cause this: narrow the fit window, or "
    "lower vds_max or vgs_max. Check W, L and TEMP too."
)


def _accepts(data: Dataset) -> bool:
    if "id" not in data or not ("vb" in data or "vs" in data) or "freq" in data:
        return False
    if not data.sweeps or data.sweeps[0] not in ("vg", "vd") or data.meta.get("TSI") is not None:
        return True
    # An ordinary MOSFET sweep: the body is never forward biased, that is, on the drain's side of the source.
    vds, vbs = ((data.voltage(name) - data.voltage("vs")).real for name in ("vd", "vb"))
    return bool((np.sign(np.nansum(vds)) * vbs > 0.1).any())


def _run(request: Request) -> Result:
    datasets, assumed = complete(request.datasets)
    points = collect(datasets, request.settings.noise_floor)
    selection = trim(select(points, request.settings), request)
    fit = refine(selection, request)
    reference = Notice(
        "held-reference",
        f"LBJT0 is held at {format_quantity(fit.values['LBJT0'], 'm')}: only ISBJT × LBJT0^NBJT enters the model, "
        "so no measurement can tell the two apart.",
        "note",
    )
    poor = poor_fit(fit.rms, selection.poor_rms, _POOR_FIT)
    warnings = (*poor, *assumed, *_about_data(selection), *fit.warnings, reference)
    notes = [f"soi-bjt on {listed(points.names)}: {100 * fit.rms:.3g} % rms."]
    if request.quick:
        notes.append("Direct estimates, not fitted.")
    for status in (Status.UNDETERMINED, Status.UNPHYSICAL):
        if names := [name for name, p in fit.parameters.items() if p.status == status]:
            notes.append(f"{status.capitalize()}: {', '.join(names)}.")
    card = soi_card.card(fit.values, polarity=points.polarity, tsi=float(points.tsi[0]), temp=points.temp, notes=notes)
    return Result("soi-bjt", fit.parameters, fit.rms, warnings, plots(selection, fit.values, request.settings), card)


def _about_data(selection: Selection) -> Iterator[Notice]:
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
    if (doubtful := channel.doubtful & selection.drain).any():
        yield Notice(
            "channel-doubt",
            f"The channel may still add to the fitted Id: {_curves(points, doubtful)}. "
            "Measure with the gate further off.",
        )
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


SOI_BJT = Method(
    name="soi-bjt",
    title="SOI parasitic bipolar",
    summary="BSIMSOI's bipolar and junction parameters from INT_BJT, Gummel and IC/VCE data. "
    "A full card needs three lengths, extracted jointly.",
    jointly="to tell how the parameters depend on the length",
    settings=SoiBjtSettings,
    parameters=PARAMETERS,
    needs=NEEDS,
    accepts=_accepts,
    uses=lambda data: ("vd", "vg", "vgs", "vs", "vb", "id", "ib"),
    run=soi_card.into_start_card(_run, PARAMETERS),
    supplied=soi_card.supplied,
    expects="the drain current id, and a body voltage vb or source voltage vs that forward biases the body",
)
