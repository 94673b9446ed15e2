"""mos-dc: a MOSFET's threshold, swing and other DC figures at each body bias, read from its curves without a model."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from workbench.data import Dataset, UserError
from workbench.data.constants import thermal_voltage
from workbench.data.words import listed
from workbench.extraction.core.fitting import MISFIT, Estimate, Line, judge, parameter_of, regress
from workbench.extraction.core.method import Check, Method, Request
from workbench.extraction.core.result import Cause, Notice, Result
from workbench.extraction.methods import hints
from workbench.extraction.methods.dc.mos_data import NO_CURRENT, accepts
from workbench.extraction.methods.dc.mos_dc import plots
from workbench.extraction.methods.dc.mos_dc.curve import COARSE_STEP
from workbench.extraction.methods.dc.mos_dc.declaration import PARAMETERS, SPECS, MosDcSettings
from workbench.extraction.methods.dc.mos_dc.figures import NAMES, Figures, Reason, figures, unmeasured
from workbench.extraction.methods.dc.mos_dc.flaws import allow_for_bench
from workbench.extraction.methods.dc.mos_dc.selection import Family, select


def _run(request: Request) -> Result:
    family = select(request.datasets, request.settings)
    criterion = _criterion(request.datasets, request.settings)
    every = [figures(family, bias, criterion) for bias in family.biases]
    main = every[family.chosen]
    _refuse_dead(main)
    temp = next((data.meta["TEMP"] for data in request.datasets if data.meta.get("TEMP") is not None), None)
    allow_for_bench(family, every)
    only_outputs = all(data.sweeps[:1] == ("vd",) for data in request.datasets)
    for name in ("SS", "DIBL") if only_outputs and main.bias.low.step <= COARSE_STEP else ():
        if main.value(name) is None and main.doubts[name].cause is Cause.CANNOT_TELL:
            main.lack(unmeasured("these output curves do not show weak inversion. Measure Id against Vg"), name)
    for found in every:
        _check_swing(found, temp)
    line = _body_factor(family, every, request.hold["PHI"])

    verdict = judge([*_evidence(main, request), Estimate(SPECS["PHI"])], request.hold)
    parameters = dict(verdict.parameters)
    if len(every) > 1:
        each = [{e.spec.name: parameter_of(e) for e in _evidence(found, request)} for found in every]
        parameters |= {f"{n}_VB{f.bias.vbs:g}": own[n] for n in NAMES for f, own in zip(every, each, strict=True)}
    values = {name: p.value for name, p in parameters.items() if p.value is not None}

    output = main.bias.low.step > COARSE_STEP or only_outputs
    drawn = [plots.threshold_plot(family, main, values, criterion), plots.subthreshold_plot(family, main, values)]
    if main.tangent:
        drawn.append(plots.gm_plot(family, every))
    if sum(found.value("VTH") is not None for found in every) > 1:
        drawn.append(plots.body_plot(family, every, line, request.hold["PHI"]))
    drawn.insert(0 if output else len(drawn), plots.family_plot(request.datasets, output))
    notices = (*family.notices, *verdict.warnings, *_notices(family, main))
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
    swing = found.estimates["SS"]
    if temp is None or swing.value is None:
        return
    if swing.value + 2 * swing.error < 0.97 * (limit := math.log(10) * thermal_voltage(temp)):
        text = f"SS is unphysical: it is below the thermal limit of {1e3 * limit:.0f} mV per decade. Check TEMP."
        found.estimates["SS"] = swing.rejected(Notice("unphysical", text, cause=Cause.FLAWED_DATA))


def _body_factor(family: Family, every: Sequence[Figures], phi: float) -> Line | None:
    main = every[family.chosen]
    rows = [
        (math.sqrt(phi - family.sign * found.bias.vbs), family.sign * vth.value, vth.error)
        for found in every
        if (vth := found.estimates["VTH"]).value is not None
        and "VTH" not in found.doubts
        and parameter_of(vth).status == "ok"
        and phi > family.sign * found.bias.vbs
    ]
    if len(rows) < 2:
        spoiled = Reason(f"of the {len(every)} body biases, only {len(rows)} gives VTH")
        main.lack(spoiled if len(every) > 1 else unmeasured("it needs VTH at two body biases or more"), "GAMMA")
        return None
    root, size, errors = np.array(rows).T
    line = regress(root, size)
    lever = root - root.mean()
    main.put("GAMMA", line.slope, float(np.linalg.norm(lever * errors) / (lever @ lever)))
    main.widen("GAMMA", MISFIT, line.slope_stderr if len(rows) > 2 else 0.0)
    return line


def _evidence(found: Figures, request: Request) -> list[Estimate]:
    """The estimates, with one sentence for all figures that one reason speaks against."""
    doubted: dict[Reason, list[str]] = {}
    for name in (name for name in SPECS if name in found.doubts and name not in request.hold):
        doubted.setdefault(found.doubts[name], []).append(name)
    notices = {
        reason: Notice(
            "undetermined",
            f"{listed(names)} {'are' if names[1:] else 'is'} undetermined: {reason.text}.",
            reason.severity,
            reason.cause,
        )
        for reason, names in doubted.items()
    }
    known = [name for name in SPECS if name in found.estimates]
    return [found.estimates[n].doubted(notices.get(found.doubts[n]) if n in found.doubts else None) for n in known]


def _notices(family: Family, main: Figures) -> list[Notice]:
    notices = []
    low = main.bias.low
    if main.tangent and low.step > COARSE_STEP:
        text = f"Gate steps of {low.step:.3g} V give only a rough VTH and GM_MAX. Measure Id against Vg for better."
        notices.append(Notice("coarse-steps", text, cause=Cause.CANNOT_TELL))
    if main.tangent and main.tangent.intercept < low.vg[0]:
        text = f"The tangent meets zero before the first gate voltage, {family.sign * low.vg[0] + 0.0:g} V."
        notices.append(Notice("extrapolated", f"{text} The device was not seen to turn off.", cause=Cause.CANNOT_TELL))
    on, off = main.value("ION"), main.value("IOFF")
    if on and off and on < 100 * off:
        text = f"ION is only {on / off:.3g} times IOFF: the device leaks, or is on at Vgs = 0. Leakage shifts VTH."
        notices.append(Notice("leaky", text))
    channel = main.channel.low
    if main.decade and channel.stray.shown and abs(channel.stray.offset) > 0.01 * channel.i[main.decade.first] + 1e-12:
        notices.append(channel.stray.notice(f"The drain current at Vds = {family.sign * low.vds:g} V"))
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
    checks=Check.ALL & ~Check.JOIN_OUTPUTS,  # it takes single readings from output curves, and no slopes
    run=_run,
    expects="the voltages vg and vd and the current id",
    likely=hints.channel_conducts,
)
