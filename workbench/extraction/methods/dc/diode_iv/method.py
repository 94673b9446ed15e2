"""diode-iv: saturation current, ideality factor and series resistance from a forward I-V curve."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from workbench.data import Array, Dataset, UserError
from workbench.data.constants import thermal_voltage
from workbench.extraction.core.fitting import Fit, assess, fit, poor_fit
from workbench.extraction.core.method import Method, ParameterSpec, Request
from workbench.extraction.core.result import Cause, Notice, Result
from workbench.extraction.core.wording import QUIETER
from workbench.extraction.methods.dc import bipolar_data
from workbench.extraction.methods.dc.diode_iv.direct import estimate
from workbench.extraction.methods.dc.diode_iv.flaws import RECOMBINATION, RealDiode, while_arriving, with_drift
from workbench.extraction.methods.dc.diode_iv.plots import plots
from workbench.extraction.methods.dc.diode_iv.selection import Curve, DiodeSettings, accepts, select, uses
from workbench.models.builtin.diode import current
from workbench.models.spice.card import model_card

_DECADES = "over more decades of current"
_ROOM = 27.0
_SMALLEST_IS = 1e-28  # ngspice raises a smaller one to this

PARAMETERS = (
    ParameterSpec("IS", "A", "Saturation current.", 1e-14, (1e-90, 1), log=True, settle=_DECADES),
    ParameterSpec(
        "N", "", "Ideality factor.", 1.0, (0.1, 200), (0.95, 200), tolerance=0.05, settle=_DECADES, typical=(0.9, 2.2)
    ),
    ParameterSpec(
        "RS",
        "Ω",
        "Series resistance, probes and cables included.",
        1.0,
        (0, 1e12),
        (0, 1e12),
        settle="up to a current at which the curve bends",
    ),
)


def _run(request: Request) -> Result:
    temp, assumed = _temperature(request.datasets)
    vt = thermal_voltage(temp)
    curve = select(request.datasets, request.settings, vt, request.quick)
    v, i = curve.v[curve.used], curve.fitted[curve.used]

    notices = [*assumed, *curve.notices]

    found = _plain(v, i, temp, request)
    misfit = found.rms
    if found.free:
        real = RealDiode(curve, vt, PARAMETERS, request)
        recombination = None if curve.as_read else real.recombination(v, i, found.values)
        if recombination is not None:
            text = f"Recombination makes up {100 * recombination[0] / i[0]:.2g} % of the lowest fitted current."
            text += " It was subtracted, so IS and N are those of the diffusion current."
            notices.append(Notice(RECOMBINATION.code, text, "note", RECOMBINATION.cause))
            found = _plain(v, i - recombination, temp, request)
            misfit = found.rms
            found = replace(found, rms=float(np.sqrt(np.mean(np.log(current(v, found.values, temp) / i) ** 2))))
        evidence = real.widen(found.evidence, v, i, recombination is not None, i - curve.i[curve.used])
        if request.quick:
            evidence = while_arriving(evidence, curve, vt)
        found = found.judged(with_drift(evidence, found.values).advised(_advice(curve, real.fit.values, vt)))
    notices += found.warnings
    notices += poor_fit(misfit, 0.03, "Narrow the window to where the ideality plot is flat or rises with RS.")
    notices += _beyond_window(curve, found.values, temp)
    if found.values["N"] > 2.2:
        text = f"N = {found.values['N']:.3g} is more than one junction gives."
        text += " Leakage, a poor contact or diodes in series can cause this."
        notices.append(Notice("high-ideality", text, cause=Cause.MODEL_MISFIT))
    if found.values["IS"] < _SMALLEST_IS:
        notices.append(
            Notice("card-limited", f"ngspice needs .option epsmin below IS, which is under {_SMALLEST_IS} A.")
        )

    names = ", ".join(data.name or "the measurement" for data in request.datasets)
    notes = [f"diode-iv of {names}: {100 * found.rms:.2g} % rms from {v[0]:.3g} to {v[-1]:.3g} V"]
    notes += [*(notice.message for notice in notices), "Forward DC only: no leakage, breakdown or capacitance."]
    card = model_card("d", {**found.values, "TNOM": temp}, notes)
    drawn = plots(curve, found.values, temp, request.settings)
    return Result(METHOD.name, found.parameters, found.rms, tuple(notices), drawn, card)


def _plain(v: Array, i: Array, temp: float, request: Request) -> Fit:
    """SPICE's diode, fitted to these points."""

    def residuals(values: Mapping[str, float]) -> Array:
        return np.asarray(np.log(current(v, values, temp) / i))

    vt = thermal_voltage(temp)
    start = estimate(v, i, vt)[0] or {"IS": float(i[0] / np.expm1(min(v[0] / vt, 200)))}
    if request.quick:
        return assess(residuals, PARAMETERS, start, request.hold, profile=False)
    return fit(residuals, PARAMETERS, start, request.hold, progress=request.progress)


def _advice(curve: Curve, values: Mapping[str, float], vt: float) -> dict[str, str]:
    """What to measure for each parameter, given the currents that the data hold and those that the window takes."""
    used, held = curve.i[curve.used], curve.i[curve.good & (curve.v > 0)]
    bend = values["N"] * vt / max(values["RS"], 1e-30)
    wider = "Widen the fit window."
    if used.max() > 1e4 * used.min():
        decades = QUIETER
    else:
        decades = wider if curve.i[curve.chosen].max() > 1e4 * curve.i[curve.chosen].min() else _DECADES
    resistance = QUIETER if used.max() > bend else wider if held.max() > bend else PARAMETERS[2].settle
    return {"IS": decades, "N": decades, "RS": resistance}


def _temperature(datasets: Sequence[Dataset]) -> tuple[float, list[Notice]]:
    temps = [data.meta["TEMP"] for data in datasets if data.meta.get("TEMP") is not None]
    if not temps:
        text = f"The temperature is not stated, so {_ROOM:g} °C is assumed. N moves by 0.33 % per kelvin: set TEMP."
        return _ROOM, [Notice("assumed-temperature", text)]
    if max(temps) - min(temps) > 2:
        raise UserError(f"The data were taken from {min(temps):g} to {max(temps):g} °C. Fit one temperature at a time.")
    return float(np.mean(temps)), []


def _beyond_window(curve: Curve, values: Mapping[str, float], temp: float) -> list[Notice]:
    above = curve.good & (curve.v > curve.v[curve.used].max()) & (curve.i > 0)
    if not above.any():
        return []
    v, i = curve.v[above][-1], curve.i[above][-1]
    modelled = float(current(v, values, temp))
    if abs(modelled / i - 1) < 0.1:
        return []
    text = f"Above the fit window the model departs: at {v:.3g} V it gives {modelled:.3g} A for {i:.3g} A."
    text += " High injection, heating or a resistance that varies can cause this."
    return [Notice("high-current", text, "note", Cause.MODEL_MISFIT)]


METHOD = Method(
    name="diode-iv",
    title="Diode I-V",
    summary="IS, N and RS from the forward curve, between the leakage below and high injection above.",
    settings=DiodeSettings,
    parameters=PARAMETERS,
    needs=(),
    accepts=accepts,
    uses=uses,
    run=_run,
    expects="a voltage v and a current i, or one driven terminal with the others at 0 V",
    likely=lambda data: not bipolar_data.accepts(data),
)
