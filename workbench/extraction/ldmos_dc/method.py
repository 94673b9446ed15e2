"""ldmos-dc: a graded channel and a non-linear drift resistance, from transfer and output curves."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from workbench.extraction.fitting import assess, poor_fit
from workbench.extraction.ldmos_dc import verdict
from workbench.extraction.ldmos_dc.declaration import PARAMETERS, LdmosDcSettings
from workbench.extraction.ldmos_dc.plots import plots
from workbench.extraction.ldmos_dc.points import gather
from workbench.extraction.ldmos_dc.stages import Misfit, Stages
from workbench.extraction.method import Method, Request
from workbench.extraction.mos_data import accepts
from workbench.extraction.result import Result, Status
from workbench.models.ldmos import Solution, operating_point, subcircuit


def _run(request: Request) -> Result:
    settings: LdmosDcSettings = request.settings
    points = gather(request.datasets, settings)
    hold = {name: points.sign * value if name == "VTH" else value for name, value in request.hold.items()}

    def solved(values: Mapping[str, float]) -> Solution:
        return operating_point(values, points.vg, points.vd, points.vb, points.celsius)

    stages = Stages(replace(points, usable=verdict.regular(points)), hold, request.progress)
    wild = np.zeros_like(points.usable)
    stages.channel()
    stages.drift()
    if not request.quick:
        stages.together()
        if not settings.keep_outliers:
            wild = verdict.outliers(points, solved(stages.values).current)
        stages.polish(points.usable & ~wild)
    used, values = points.usable & ~wild, stages.values
    found = assess(
        Misfit(points, used, 4000), PARAMETERS, values, hold, step=1e-5, resolution=1e-4, profile=False,
        progress=lambda done, text: request.progress(0.9 + 0.1 * done, text),
    )  # fmt: skip
    solution = solved(values)
    rms = verdict.relative_rms(points, solution.current, used)
    unseen, range_notices = verdict.reach(points, used, solution, hold, settings.v_rated)
    parameters = found.parameters | {"VTH": replace(found.parameters["VTH"], value=points.sign * values["VTH"])}
    parameters |= {name: replace(parameters[name], status=Status.UNDETERMINED) for name in unseen}
    warnings = (
        *points.notices,
        *verdict.outlier_notice(points, solution.current, wild),
        *poor_fit(rms, 0.05, "Look for oscillation, breakdown, self-heating, or curves of different devices."),
        *verdict.self_heating(points, used),
        *range_notices,
        *found.warnings,
    )
    notes = [f"LDMOS, fitted within {100 * rms:.2g} % rms at {points.celsius:g} °C.", *(w.message for w in warnings)]
    card = subcircuit(values, points.sign, points.celsius, notes)
    return Result("ldmos-dc", parameters, rms, warnings, plots(points, used, solution.current, values), card)


METHOD = Method(
    name="ldmos-dc",
    title="LDMOS DC model",
    summary="A graded channel and a non-linear drift resistance, from the curves of a high-voltage MOSFET.",
    settings=LdmosDcSettings,
    parameters=PARAMETERS,
    needs=(),
    accepts=accepts,
    run=_run,
    expects="the drain current id against vg and vd",
    uses=lambda data: [name for name in ("vg", "vd", "vs", "vb", "id") if name in data],
)
