"""mos-dc: a MOSFET's threshold, swing and other DC figures at each body bias, read from its curves without a model."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from workbench.data import Dataset, UserError
from workbench.data.constants import thermal_voltage
from workbench.extraction.fitting.regression import Line, regress
from workbench.extraction.method import Method, Request
from workbench.extraction.mos_data import NO_CURRENT, accepts
from workbench.extraction.mos_dc import plots
from workbench.extraction.mos_dc.curve import COARSE_STEP
from workbench.extraction.mos_dc.declaration import PARAMETERS, SPECS, MosDcSettings
from workbench.extraction.mos_dc.figures import NAMES, Figures, figures
from workbench.extraction.mos_dc.selection import Family, select
from workbench.extraction.result import Notice, Parameter, Result, Status


def _run(request: Request) -> Result:
    family = select(request.datasets, request.settings)
    criterion = _criterion(request.datasets, request.settings)
    every = [figures(family, bias, criterion) for bias in family.biases]
    main = every[family.chosen]
    _refuse_dead(main)
    temp = next((data.meta["TEMP"] for data in request.datasets if data.meta.get("TEMP") is not None), None)
    for found in every:
        _check_swing(found, temp)
    line = _body_factor(family, every, request.hold["PHI"])

    parameters = {name: main.parameters[name] for name in (*NAMES, "GAMMA")}
    parameters |= {name: Parameter(value, SPECS[name].unit, None, Status.FIXED) for name, value in request.hold.items()}
    if len(every) > 1:
        parameters |= {f"{n}_VB{found.bias.vbs:g}": found.parameters[n] for n in NAMES for found in every}
    values = {name: p.value for name, p in parameters.items() if p.value is not None}

    output = main.bias.low.step > COARSE_STEP or all(data.sweeps[:1] == ("vd",) for data in request.datasets)
    drawn = [plots.threshold_plot(family, main, values, criterion), plots.subthreshold_plot(family, main, values)]
    if main.tangent:
        drawn.append(plots.gm_plot(family, every))
    if sum(found.parameters["VTH"].value is not None for found in every) > 1:
        drawn.append(plots.body_plot(family, every, line, request.hold["PHI"]))
    drawn.insert(0 if output else len(drawn), plots.family_plot(request.datasets, output))
    notices = (*family.notices, *_notices(family, main, request))
    gate, drain = f"Vgs = {family.sign * family.vg_on:.3g} V", f"Vds = {family.sign * family.vdd:.3g} V"
    conditions = {"ION": f"{gate}, {drain}", "IOFF": drain, "RON": gate}
    return Result(METHOD.name, parameters, None, notices, tuple(drawn), conditions=conditions)


def _criterion(datasets: Sequence[Dataset], settings: MosDcSettings) -> float | None:
    if settings.threshold == "max-gm":
        return None
    data = next((d for d in datasets if d.meta.get("W") and d.meta.get("L")), datasets[0])
    width, length = data.require("W", "L")
    return float(settings.current * (data.meta.get("M") or 1) * width / length)


def _refuse_dead(main: Figures) -> None:
    low, high = main.bias.low, main.bias.high
    if main.tangent or len(low.vg) < 3 or (high and len(high.vg) > 2 and high.responds()):
        return
    if low.i.max() <= 8 * low.floor:
        raise UserError(NO_CURRENT)
    raise UserError(
        f"The gate does not turn the drain current on: it stays between {low.i.min():.2g} and {low.i.max():.2g} A. "
        "The device is off, shorted or dead, a probe is not down, or TYPE is wrong."
    )


def _check_swing(found: Figures, temp: float | None) -> None:
    swing = found.parameters["SS"]
    if temp is None or swing.status != Status.OK or swing.value is None:
        return
    if swing.value + 2 * (swing.stderr or 0) < 0.97 * (limit := math.log(10) * thermal_voltage(temp)):
        found.parameters["SS"] = replace(swing, status=Status.UNPHYSICAL)
        found.doubts["SS"] = f"it is below the thermal limit of {1e3 * limit:.0f} mV per decade. Check TEMP"


def _body_factor(family: Family, every: Sequence[Figures], phi: float) -> Line | None:
    main = every[family.chosen]
    rows = [
        (math.sqrt(phi - family.sign * found.bias.vbs), family.sign * vth.value, vth.stderr or 0.0)
        for found in every
        if (vth := found.parameters["VTH"]).status == Status.OK
        and vth.value is not None
        and phi > family.sign * found.bias.vbs
    ]
    if len(rows) < 2:
        main.lack("it needs VTH at two body biases or more", "GAMMA")
        return None
    root, size, errors = np.array(rows).T
    line = regress(root, size)
    lever = root - root.mean()
    carried = float(np.linalg.norm(lever * errors) / (lever @ lever))
    main.put("GAMMA", line.slope, max(carried, line.slope_stderr if len(rows) > 2 else 0.0))
    return line


def _notices(family: Family, main: Figures, request: Request) -> list[Notice]:
    reasons: dict[tuple[Status, str], list[str]] = {}
    for name in SPECS:
        if name in main.doubts and name not in request.hold:
            reasons.setdefault((main.parameters[name].status, main.doubts[name]), []).append(name)
    notices = [
        Notice(str(status), f"{', '.join(names)} {'are' if names[1:] else 'is'} {status}: {reason}.")
        for (status, reason), names in reasons.items()
    ]
    low = main.bias.low
    if main.tangent and low.step > COARSE_STEP:
        text = f"Gate steps of {low.step:.3g} V give only a rough VTH and GM_MAX. Measure Id against Vg for better."
        notices.append(Notice("coarse-steps", text))
    if main.tangent and main.tangent.intercept < low.vg[0]:
        text = f"The tangent meets zero before the first gate voltage, {family.sign * low.vg[0] + 0.0:g} V."
        notices.append(Notice("extrapolated", f"{text} The device was not seen to turn off."))
    on, off = main.parameters["ION"].value, main.parameters["IOFF"].value
    if on and off and on < 100 * off:
        text = f"ION is only {on / off:.3g} times IOFF: the device leaks, or is on at Vgs = 0. Leakage shifts VTH."
        notices.append(Notice("leaky", text))
    return notices


METHOD = Method(
    name="mos-dc",
    title="MOSFET DC figures",
    summary="Threshold, peak gm, swing, DIBL, on and off current, on resistance and body factor, at each body bias.",
    settings=MosDcSettings,
    parameters=PARAMETERS,
    needs=(),
    accepts=accepts,
    uses=lambda data: ("vg", "vd", "vs", "vb", "ve", "id"),
    run=_run,
    expects="the voltages vg and vd and the current id",
)
