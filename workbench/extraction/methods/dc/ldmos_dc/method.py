"""ldmos-dc: a graded channel and a non-linear drift resistance, from transfer and output curves."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from workbench.data.constants import thermal_voltage
from workbench.extraction.core.diagnosis.bench import DRIFT, DRIFT_OF_CURRENT, HEATING
from workbench.extraction.core.fitting import MISFIT, Nuisance, assess, poor_fit
from workbench.extraction.core.method import Check, Method, ParameterSpec, Request
from workbench.extraction.core.result import Result
from workbench.extraction.methods import hints
from workbench.extraction.methods.dc.ldmos_dc import verdict
from workbench.extraction.methods.dc.ldmos_dc.declaration import PARAMETERS, QUASI_SATURATION, LdmosDcSettings
from workbench.extraction.methods.dc.ldmos_dc.plots import plots
from workbench.extraction.methods.dc.ldmos_dc.points import gather
from workbench.extraction.methods.dc.ldmos_dc.stages import HEAT, Misfit, Stages
from workbench.extraction.methods.dc.mos_data import accepts
from workbench.models.builtin.ldmos import Solution, operating_point, subcircuit

_HEATING = Nuisance(ParameterSpec(HEAT, "", "", 0.0), HEATING, 0.03)
_MIMICRY = 0.18  # twenty parameters absorb much of what the model lacks, so the misfit that is left understates it
_POOR = 0.05
_CONDUCTING = ("BETA", "BETA2", "RDRIFT", "IQS", "RQS")


def _run(request: Request) -> Result:
    settings: LdmosDcSettings = request.settings
    points = gather(request.datasets, settings)
    hold = {name: points.sign * value if name == "VTH" else value for name, value in request.hold.items()}

    def solved(values: Mapping[str, float]) -> Solution:
        return operating_point(values, points.vg, points.vd, points.vb, points.celsius)

    stages = Stages(replace(points, usable=verdict.regular(points)), hold, request.progress)
    wild = odd = np.zeros_like(points.usable)
    stages.channel()
    stages.drift()
    if not request.quick:
        stages.together()
        if not settings.keep_outliers:
            wild = verdict.outliers(points, solved(stages.values).current)
            odd = verdict.odd_curve(points, solved(stages.values).current, points.usable & ~wild)
        stages.polish(points.usable & ~wild & ~odd)
    used, values = points.usable & ~wild & ~odd, stages.values
    found = assess(
        Misfit(points, used, 4000), PARAMETERS, values, hold, step=1e-5, resolution=1e-4, profile=False,
        nuisances=[_HEATING], mimicry=_MIMICRY,
        progress=lambda done, text: request.progress(0.9 + 0.1 * done, text),
    )  # fmt: skip
    solution = solved(values)
    rms = verdict.relative_rms(points, solution.current, used)
    unseen, range_notices = verdict.reach(points, used, solution, settings.v_rated)
    evidence = found.evidence.widened(DRIFT, {name: values[name] * (1 + DRIFT_OF_CURRENT) for name in _CONDUCTING})
    # Where within the smooth passage from weak inversion the threshold lies is a matter of the model's form.
    evidence = evidence.including(evidence["VTH"].widened(MISFIT, thermal_voltage(points.celsius) / 2))
    evidence = evidence.including(replace(evidence["VTH"], value=points.sign * values["VTH"]))
    found = found.judged(evidence.doubted(QUASI_SATURATION, unseen).advised(verdict.advice(points, used)))
    warnings = (
        *points.notices,
        *verdict.outlier_notice(points, solution.current, wild),
        *verdict.odd_notice(points, odd),
        *poor_fit(rms, _POOR, "Look for oscillation, breakdown, self-heating, or curves of different devices."),
        *verdict.self_heating(points, used),
        *range_notices,
        *verdict.condensed(found, good=rms <= _POOR),
    )
    notes = [f"LDMOS, fitted within {100 * rms:.2g} % rms at {points.celsius:g} °C.", *(w.message for w in warnings)]
    card = subcircuit(values, points.sign, points.celsius, notes)
    return Result("ldmos-dc", found.parameters, rms, warnings, plots(points, used, solution.current, values), card)


METHOD = Method(
    name="ldmos-dc",
    title="LDMOS DC model",
    summary="A graded channel and a non-linear drift resistance, from the curves of a high-voltage MOSFET.",
    settings=LdmosDcSettings,
    parameters=PARAMETERS,
    needs=(),
    accepts=accepts,
    checks=Check.ALL & ~Check.OUTLIERS,  # they are sought among the misfits, where only large ones matter
    run=_run,
    expects="the drain current id against vg and vd",
    uses=lambda data: [name for name in ("vg", "vd", "vs", "vb", "id") if name in data],
    likely=hints.high_voltage,
)
