"""soi-bjt: the parasitic bipolar transistor of an SOI MOSFET, from INT_BJT, Gummel and IC/VCE data.

The three measurements are M. Taner's (Simulation Standard 11(1), 2000), and the equations BSIMSOI's, as
`workbench.models.builtin.soi` has them. The source is the emitter, the body the base and the drain the collector.

The model holds at DC with the channel off, below impact ionisation and without much self-heating, and only between the
measured lengths. `readings` leaves out the points at which it does not hold, `fitting` finds the values, `report`
judges and draws them, and `card` writes them.
"""

from __future__ import annotations

import numpy as np

from workbench.data.dataset import Dataset
from workbench.data.quantity import format_quantity
from workbench.extraction.core.method import Method, Request
from workbench.extraction.core.result import Notice, Result, Status
from workbench.extraction.core.solver import ticker
from workbench.extraction.methods import hints
from workbench.extraction.methods.dc.soi_bjt.card import into_start_card, own_card, supplied
from workbench.extraction.methods.dc.soi_bjt.fitting import Fitter, own_values, rms_error, with_foot, without_excess
from workbench.extraction.methods.dc.soi_bjt.parameters import BIPOLAR, PARAMETERS, SoiBjtSettings
from workbench.extraction.methods.dc.soi_bjt.readings import (
    NEEDS,
    collect,
    complete,
    select,
    without_background,
    without_spikes,
)
from workbench.extraction.methods.dc.soi_bjt.report import (
    Laws,
    about_data,
    about_fit,
    about_misfit,
    advice,
    assessed,
    plots,
)

_FITTING = 0.8  # of the progress bar


def _accepts(data: Dataset) -> bool:
    if "id" not in data or not ("vb" in data or "vs" in data) or "freq" in data:
        return False
    if not data.sweeps or data.sweeps[0] not in ("vg", "vd") or data.meta.get("TSI") is not None:
        return True
    # An ordinary MOSFET sweep: the body is never forward biased, that is, on the drain's side of the source.
    vds, vbs = ((data.voltage(name) - data.voltage("vs")).real for name in ("vd", "vb"))
    return bool((np.sign(np.nansum(vds)) * vbs > 0.1).any())


def _run(request: Request) -> Result:
    settings, hold = request.settings, request.hold
    datasets, assumed = complete(request.datasets)
    points = without_spikes(without_background(collect(datasets, settings.noise_floor, settings.tnom)))
    chosen = select(points, settings)
    fitter = Fitter(hold, (settings.body_lead, settings.source_lead), ticker(request.progress, "Fitting", 0, _FITTING))
    solution = fitter.direct(chosen) if request.quick else fitter.best(chosen)
    # A stated vgs_max says that the channel is off.
    if not request.quick and settings.vgs_max is None and any(spec.name not in hold for spec in BIPOLAR):
        solution = with_foot(without_excess(solution, fitter), fitter)
    if not request.quick:
        solution = fitter.with_length_term(solution)

    def checking(fraction: float, text: str) -> None:
        request.progress(_FITTING + (1 - _FITTING) * fraction, text)

    settling = advice(solution.comparison.selection, settings)
    fit = assessed(solution, fitter, settling, checking)
    if solution.plain and fit.parameters["ISBJT"].status == Status.UNDETERMINED:
        # The data cannot tell LNBJT from LN, so the simpler law serves better.
        solution = solution.plain
        fit = assessed(solution, fitter, settling, checking)
    selection, values = solution.comparison.settled(), solution.values
    model = solution.comparison.model(values)
    rms = rms_error(selection, model)
    laws = Laws(selection.points, own_values(selection, values, fitter.leads, model), values)
    reference = Notice(
        "held-reference",
        f"LBJT0 is held at {format_quantity(values['LBJT0'], 'm')}: only ISBJT × LBJT0^NBJT enters the model, "
        "so no measurement can tell the two apart.",
        "note",
    )
    warnings = (
        *about_misfit(selection, model, rms),
        *assumed,
        *about_data(selection, solution.follows),
        *about_fit(solution.comparison, fit.parameters),
        *(() if solution.follows or request.quick else laws.departures()),
        *fit.warnings,
        *laws.limits(),
        reference,
    )
    notes = ["Direct estimates, not fitted."] * request.quick
    stated = {name: values[name] for name in fit.parameters}
    card = own_card(stated, polarity=points.polarity, tsi=float(points.tsi[0]), temp=points.tnom, notes=notes)
    return Result("soi-bjt", fit.parameters, rms, warnings, (*plots(selection, model, settings), *laws.plots()), card)


METHOD = Method(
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
    run=into_start_card(_run, PARAMETERS),
    supplied=supplied,
    expects="the drain current id, and a body voltage vb or source voltage vs that forward biases the body",
    likely=lambda data: hints.body_conducts(data) or data.sweeps[:1] not in (("vg",), ("vd",)),
)
