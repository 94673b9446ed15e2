"""bjt-dc: beta, saturation current, ideality and Early voltage of a bipolar transistor, forward and reverse."""

from __future__ import annotations

import math

import numpy as np

from workbench.data import UserError
from workbench.data.words import listed
from workbench.extraction import bipolar_data
from workbench.extraction.bjt_dc import early
from workbench.extraction.bjt_dc.analysis import Analysis, analyse
from workbench.extraction.bjt_dc.declaration import FORWARD, PARAMETERS, REVERSE, BjtSettings, Estimate
from workbench.extraction.bjt_dc.plots import plots
from workbench.extraction.method import Method, ParameterSpec, Request
from workbench.extraction.result import Notice, Parameter, Result, Status

_SPECS = {spec.name: spec for spec in PARAMETERS}


def _run(request: Request) -> Result:
    name = ", ".join(data.name for data in request.datasets if data.name) or "the measurement"
    if not any(data.good.any() for data in request.datasets):
        raise UserError(f"Every point of {name} is flagged or missing, so none can be used. Check for a short circuit.")
    data = bipolar_data.recognise(request.datasets)
    ways = [each for way in (FORWARD, REVERSE) if (each := analyse(data, way, request.settings, request.hold))]
    if not ways:
        raise UserError(
            f"There is no Gummel plot and no output curve in {name}: one junction must be forward biased while the "
            "other is not. A terminal with no voltage column is taken to be at 0 V."
        )
    if not any(any(way.found.values()) for way in ways):
        raise UserError(
            f"No current of {name} rises exponentially above the noise or levels off as a transistor's does. Check the "
            "contact, and sweep further into forward bias."
        )
    if len(ways) == 2:
        _separate_early(*ways)
    parameters = {
        key: _judged(_SPECS[key], way.found.get(key), request.hold.get(key))
        for way in ways
        for key in way.way.parameters
    }
    values = {key: p.value for key, p in parameters.items() if p.value is not None}
    notices = (*data.notices, *(notice for way in ways for notice in way.notices), *_verdicts(parameters))
    drawn = tuple(plot for way in ways for plot in plots(way, values, request.settings))
    return Result(METHOD.name, parameters, next((way.rms for way in ways if way.rms is not None), None), notices, drawn)


def _separate_early(forward: Analysis, reverse: Analysis) -> None:
    """Each intercept depends on the other direction's Early voltage; with both known, that is taken out."""
    vaf, var = forward.found["VAF"], reverse.found["VAR"]
    if not vaf or not var:
        return
    vbe, vbc = (float(np.mean([each.vbe for each in way.slopes])) for way in (forward, reverse))
    if all(each.stderr < 0.25 * each.value and each.value > 2 * max(vbe, vbc) for each in (vaf, var)):
        forward.found["VAF"] = early.separated(vaf, vbe, var, vbc)
        reverse.found["VAR"] = early.separated(var, vbc, vaf, vbe)


def _judged(spec: ParameterSpec, found: Estimate | None, held: float | None) -> Parameter:
    if held is not None:
        return Parameter(held, spec.unit, None, Status.FIXED)
    if found is None:
        return Parameter(None, spec.unit, None, Status.UNDETERMINED)
    value, stderr = found
    status = Status.OK
    if not stderr <= spec.tolerance * abs(value):
        status = Status.UNDETERMINED
    elif not spec.physical[0] <= value <= spec.physical[1]:
        status = Status.UNPHYSICAL
    return Parameter(value, spec.unit, stderr if 0 < stderr < math.inf else None, status)


def _verdicts(parameters: dict[str, Parameter]) -> list[Notice]:
    notices = []
    lacking: dict[str, list[str]] = {}
    for name, parameter in parameters.items():
        if parameter.status == Status.UNDETERMINED:
            lacking.setdefault(_SPECS[name].settle, []).append(name)
        elif parameter.status == Status.UNPHYSICAL:
            cause = "The current falls as the voltage rises, as self-heating makes it: measure at a lower current."
            if name not in (FORWARD.early, REVERSE.early):
                cause = "Check TEMP, and that the ideal region lies where the ideality plot is flat."
            notices.append(Notice("unphysical", f"{name} = {parameter.value:.3g} is unphysical. {cause}"))
    for settle, names in lacking.items():
        notices.append(Notice("undetermined", f"These data do not determine {listed(names)}. Measure {settle}."))
    return notices


METHOD = Method(
    name="bjt-dc",
    title="Bipolar DC figures",
    summary="Beta, IS, NF and the Early voltage from Gummel plots and output curves, forward and reverse.",
    settings=BjtSettings,
    parameters=PARAMETERS,
    needs=(),
    accepts=bipolar_data.accepts,
    run=_run,
    expects="a bipolar transistor's DC voltages (vb, vc, ve) and its current ic or ie",
    uses=lambda data: (),
)
