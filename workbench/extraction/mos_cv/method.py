"""mos-cv: oxide thickness, flat-band voltage and doping from the C-V curve of a MOS capacitor or a MOSFET's gate.

The model is classical, with uniform doping and no interface traps (Nicollian and Brews, "MOS Physics and Technology").
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from workbench.data import MissingMetadata
from workbench.data.constants import EPS0, thermal_voltage
from workbench.extraction.method import Method, Request
from workbench.extraction.mos_cv import plots, selection
from workbench.extraction.mos_cv.correction import correct
from workbench.extraction.mos_cv.curve import Curve
from workbench.extraction.mos_cv.declaration import PARAMETERS, SPECS, MosCvSettings
from workbench.extraction.mos_cv.direct import from_extremes
from workbench.extraction.mos_cv.refine import Reading, best_reading, finish
from workbench.extraction.mos_cv.verdict import assumptions, doubt, inversion_onset, judge
from workbench.extraction.result import Notice, Parameter, Result, Status

_STAND_IN_TOX = 1e-8  # m; the curve depends on the area only through NSUB times its square, so any area fits alike


def _run(request: Request) -> Result:
    settings: MosCvSettings = request.settings
    among = selection.sweeps(request.datasets)
    sweep = selection.pick(among, "freq", settings.freq, 1e6)
    used = sweep.window(settings)
    selection.require_curve(sweep.name, sweep.v[used], sweep.c[used])
    corrected = correct(sweep, among, settings, request.hold)
    used &= np.isfinite(corrected.c)
    v, c, direction = sweep.v[used], corrected.c[used], sweep.direction[used]
    selection.require_curve(sweep.name, v, c)

    meta = {key: value for data in request.datasets for key, value in data.meta.items() if value is not None}
    area, permittivity = selection.area(request.datasets), settings.epsox * EPS0
    if area is None and ("TOX" in request.hold or "NSUB" in request.hold):
        raise MissingMetadata(sweep.name, ["AREA"])
    both_ways = min((direction > 0).sum(), (direction < 0).sum()) >= selection.MIN_BIASES
    hold = {"CPAR": 0.0} | {name: value for name, value in request.hold.items() if name not in ("TOX", "RS")}
    if area and "TOX" in request.hold:
        hold.setdefault("COX", permittivity * area / request.hold["TOX"])
    if not both_ways:
        hold["HYST"] = 0.0

    scale = (np.maximum(c, 0) + 0.1 * c.max()) / 1.1
    size = area or float(c.max()) * _STAND_IN_TOX / permittivity
    curve = Curve(v, c, direction, scale, size, thermal_voltage(meta.get("TEMP", 27.0)))
    reading, wiring = _read(curve, hold, request)
    found = finish(reading, request)
    reading = replace(reading, values=found.values)
    parameters, notices = dict(found.parameters), [*corrected.notices]
    if settings.estimate == "cmax":
        reading = _by_extremes(reading, hold, parameters, notices)
    else:
        notices += [*found.warnings, *judge(reading, parameters, request.quick)]
    curve, values = reading.curve, reading.values
    if len(curve.v) < len(v):
        text = "The inversion layer follows the test signal only in part, so inversion is left out of the fit."
        notices.append(Notice("inversion-left-out", text, "note"))
        used &= np.isin(wiring * sweep.v, curve.v)
    if any(notice.code == "lossy" for notice in notices):
        doubt(parameters, parameters)

    if area:
        parameters["TOX"] = _thickness(parameters["COX"], permittivity * area, notices)
    else:
        parameters |= {name: Parameter(None, SPECS[name].unit, None, Status.UNDETERMINED) for name in ("TOX", "NSUB")}
    if corrected.rs is not None:
        parameters["RS"] = corrected.rs
    if curve.response == "deep":
        del parameters["PHI"]
    if not both_ways:
        del parameters["HYST"]
    notices += inversion_onset(parameters, curve.vt)
    notices += assumptions(meta, settings, curve.sign, area is not None)
    notices += _idle_holds(request, parameters)
    drawn = (
        plots.curve_plot(sweep, corrected, used, curve, values, wiring),
        *([plots.profile_plot(curve, values)] if area else []),
        plots.residual_plot(curve, values, wiring),
    )
    ordered = {name: parameters[name] for name in SPECS if name in parameters}
    return Result(METHOD.name, ordered, reading.rms, tuple(notices), drawn)


def _read(curve: Curve, hold: dict[str, float], request: Request) -> tuple[Reading, int]:
    """The best reading in terms of the gate's voltage, and the factor from the measured voltage to that."""
    settings = request.settings
    signs = {"auto": (1, -1), "p": (1,), "n": (-1,)}[settings.substrate]
    wirings = {"auto": (1,) if len(signs) > 1 else (1, -1), "gate": (1,), "substrate": (-1,)}[settings.wiring]
    readings = [
        (best_reading(replace(curve, v=w * curve.v, direction=w * curve.direction), signs, hold, request), w)
        for w in wirings
    ]
    return min(readings, key=lambda pair: pair[0].rms)


def _by_extremes(
    reading: Reading, hold: dict[str, float], parameters: dict[str, Parameter], notices: list[Notice]
) -> Reading:
    """Puts the textbook values in place of the fitted ones. Their error is their distance from the fit, and its own."""
    values = from_extremes(reading.curve, hold) | {"CPAR": hold["CPAR"]}
    for name, value in values.items():
        spec, fitted = SPECS[name], parameters[name]
        if name in hold:
            values[name] = hold[name]
            parameters[name] = Parameter(hold[name], spec.unit, None, Status.FIXED)
            continue
        error = float(np.hypot(value - reading.values[name], fitted.stderr or 0.0))
        sure = fitted.status is Status.OK and error <= spec.tolerance * max(abs(value), spec.scale)
        parameters[name] = Parameter(value, spec.unit, error, Status.OK if sure else Status.UNDETERMINED)
    text = "COX is the largest measured capacitance, which includes the silicon's in series: TOX is an upper limit."
    notices.append(Notice("cmax", text))
    return replace(reading, values=reading.values | values)


def _thickness(cox: Parameter, permittivity_area: float, notices: list[Notice]) -> Parameter:
    assert cox.value
    tox, (low, high) = permittivity_area / cox.value, SPECS["TOX"].physical
    status = cox.status
    if not low <= tox <= high:
        status = Status.UNPHYSICAL
        notices.append(Notice("unphysical", f"No gate oxide is {tox:.3g} m thick. Check the area, which is in m²."))
    return Parameter(tox, "m", cox.stderr and tox * cox.stderr / cox.value, status)


def _idle_holds(request: Request, parameters: dict[str, Parameter]) -> list[Notice]:
    def idle(name: str, value: float) -> bool:
        return name not in parameters or not np.isclose(parameters[name].value or 0.0, value, rtol=1e-3, atol=0)

    names = [name for name, value in request.hold.items() if idle(name, value)]
    text = f"Holding {', '.join(names)} has no effect with these data, settings and other held values."
    return [Notice("hold-ignored", text)] if names else []


METHOD = Method(
    name="mos-cv",
    title="MOS capacitance",
    summary="COX, TOX, VFB, NSUB, hysteresis and the doping profile, corrected for series resistance and leakage.",
    settings=MosCvSettings,
    parameters=PARAMETERS,
    needs=(),
    accepts=selection.accepts,
    uses=lambda data: ("v", "vg", "vb", "c", "g", "freq"),
    run=_run,
    expects="a voltage v or vg and a capacitance c",
)
