"""mos-cv: oxide thickness, flat-band voltage and doping from the C-V curve of a MOS capacitor or a MOSFET's gate.

The model is that of Nicollian and Brews, "MOS Physics and Technology". Stray capacitance, series resistance, interface
traps, uneven doping, quantisation and gate depletion are fitted where the curve shows them, and else bounded.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from workbench.data import Mask, MissingMetadata
from workbench.data.constants import EPS0, thermal_voltage
from workbench.data.quantity import format_quantity
from workbench.data.words import first_few
from workbench.extraction.core.fitting import Estimate, Evidence, Flaw, judge, parameter_of
from workbench.extraction.core.method import Method, Provides, Request
from workbench.extraction.core.result import Cause, Notice, Parameter, Result
from workbench.extraction.methods import hints
from workbench.extraction.methods.cv.mos_cv import plots, selection
from workbench.extraction.methods.cv.mos_cv.correction import Corrected, correct
from workbench.extraction.methods.cv.mos_cv.curve import Curve
from workbench.extraction.methods.cv.mos_cv.declaration import PARAMETERS, SPECS, MosCvSettings
from workbench.extraction.methods.cv.mos_cv.direct import from_extremes
from workbench.extraction.methods.cv.mos_cv.effects import effects
from workbench.extraction.methods.cv.mos_cv.evidence import assumptions, gather, inversion_onset
from workbench.extraction.methods.cv.mos_cv.refine import Reading, Search

_STAND_IN_TOX = 1e-8  # m; the curve depends on the area mainly through NSUB times its square, so any area fits alike
# The sweep was not made for these, so a large error of theirs needs no warning.
_BESIDE = ("TOXE", "RS", "CPAR", "DIT", "NGATE")
_RECIPE = Flaw(
    "cmax", "taking the largest and smallest capacitance as they are", "Set the estimate to “fit”.", Cause.MODEL_MISFIT
)


@dataclass(frozen=True, eq=False)
class Fitted:
    """The fit of one frequency's curve. `used` marks its points in the `sweep`, and `area` is None if not stated."""

    sweep: selection.Sweep
    corrected: Corrected
    used: Mask
    reading: Reading
    evidence: Evidence
    notices: tuple[Notice, ...]
    area: float | None


def fit_curve(request: Request) -> Fitted:
    settings: MosCvSettings = request.settings
    among = selection.sweeps(request.datasets)
    sweep = selection.pick(among, "freq", settings.freq, 1e6)
    used = sweep.window(settings)
    selection.require_curve(sweep.name, sweep.v[used], sweep.c[used])
    corrected = correct(sweep, among, settings, request.hold)
    used &= np.isfinite(corrected.c)
    v, c, direction = sweep.v[used], corrected.c[used], sweep.direction[used]
    selection.require_curve(sweep.name, v, c)

    meta: dict[str, Any] = {
        k: value for data in request.datasets for k, value in data.meta.items() if value is not None
    }
    area, permittivity = selection.area(request.datasets), settings.epsox * EPS0
    if area is None and {"TOX", "NSUB", "DIT", "NGATE"} & {name for name, value in request.hold.items() if value}:
        raise MissingMetadata(sweep.name, ["AREA"])
    hold = {name: value for name, value in request.hold.items() if name not in ("TOX", "TOXE")}
    if area and "TOX" in request.hold:
        hold.setdefault("COX", permittivity * area / request.hold["TOX"])
    if "NGATE" in hold:
        hold["GATE"] = 1 / hold["NGATE"]
    if corrected.rs is not None and corrected.rs.held:
        hold["OUTSIDE"] = 0.0
    else:
        hold.pop("RS", None)
    if not (both_ways := min((direction > 0).sum(), (direction < 0).sum()) >= selection.MIN_BIASES):
        hold["HYST"] = 0.0

    y = sweep.y[used] if corrected.rs is not None or corrected.most else np.zeros(len(v))
    scale = (np.maximum(c, 0) + 0.1 * c.max()) / 1.1
    size = area or float(c.max()) * _STAND_IN_TOX / permittivity
    whole = Curve(v, c, y, direction, scale, sweep.omega, size, thermal_voltage(meta.get("TEMP", 27.0)))
    search = Search(request, hold, lambda one: effects(one, corrected, request, hold, bool(area), "TEMP" in meta))
    if (wild := search.outliers(_wired(whole, settings))).any():
        places = first_few([format_quantity(float(x), "V", 3) for x in v[wild]], 3)
        text = f"Single readings of {sweep.name} leave the fitted curve, at {places}. These outliers are left out."
        corrected = replace(
            corrected, notices=(*corrected.notices, Notice("outliers", text, "note", Cause.FLAWED_DATA))
        )
        used[used], whole, v, c = ~wild, whole.only(~wild), v[~wild], c[~wild]
    best, rivals = search.best(_wired(whole, settings))
    evidence, notices = gather(best, rivals, request)
    notices = [*corrected.notices, *notices]
    if (best.curve.sign * best.curve.v).max() < (best.curve.sign * best.curve.wiring * v).max():
        text = "The inversion layer follows the test signal only in part, so inversion is left out of the fit."
        notices.append(Notice("inversion-left-out", text, "note"))
    used[used] = np.isin(c, best.curve.c) & np.isin(best.curve.wiring * v, best.curve.v)
    absent = {
        "PHI": best.curve.response == "deep",
        "HYST": not both_ways,
        "RS": not best.values["RS"] and corrected.rs is None,
    }
    evidence = evidence.only(name for name in SPECS if not absent.get(name))
    notices += assumptions(meta, settings, best.curve.sign, area is not None)
    return Fitted(sweep, corrected, used, best, evidence, tuple(notices), area)


def _wired(curve: Curve, settings: MosCvSettings) -> list[Curve]:
    """The curve against the gate's voltage, for each substrate type and wiring that the settings leave open."""
    signs = {"auto": (1, -1), "p": (1,), "n": (-1,)}[settings.substrate]
    wirings = {"auto": (1,) if len(signs) > 1 else (1, -1), "gate": (1,), "substrate": (-1,)}[settings.wiring]
    return [
        replace(curve, v=w * curve.v, direction=w * curve.direction, sign=sign, wiring=w)
        for w in wirings
        for sign in signs
    ]


def _run(request: Request) -> Result:
    fitted = fit_curve(request)
    notices, area = list(fitted.notices), fitted.area
    if request.settings.estimate == "cmax":
        fitted = _by_extremes(fitted)
        text = "COX is the largest measured capacitance, which includes the silicon's in series: TOX is an upper limit."
        notices.append(Notice("cmax", text))
    reading, evidence = fitted.reading, with_thickness(fitted, request.settings)
    curve, values = reading.curve, reading.values
    unsized = () if area else ("TOX", "NSUB", "DIT", "NGATE")
    verdict = judge(evidence.only(name for name in SPECS if name not in (*_BESIDE, *unsized)))
    parameters = verdict.parameters | {name: parameter_of(evidence[name]) for name in _BESIDE if name in evidence}
    parameters |= {name: parameter_of(Estimate(SPECS[name])) for name in unsized if name == "TOX" or name in evidence}
    notices = [*verdict.warnings, *notices, *inversion_onset(parameters, curve.vt), *_idle_holds(request, parameters)]
    # A stray capacitance and uneven doping look alike, so a doubtful one must not flatten the profile.
    stray = evidence["CPAR"]
    sure = values["CPAR"] if stray.held or abs(values["CPAR"]) > 3 * stray.error else 0.0
    drawn = (
        plots.curve_plot(fitted.sweep, fitted.corrected, fitted.used, curve, values),
        *([plots.profile_plot(curve, values | {"CPAR": sure})] if area else []),
        plots.residual_plot(curve, values),
    )
    ordered = {name: parameters[name] for name in SPECS if name in parameters}
    return Result(METHOD.name, ordered, reading.rms, tuple(notices), drawn)


def _by_extremes(fitted: Fitted) -> Fitted:
    """Puts the textbook values in place of the fitted ones. Their error is their distance from the fit, and its own."""
    reading, evidence = fitted.reading, fitted.evidence
    values = from_extremes(reading.curve, reading.hold)
    values = {name: value for name, value in values.items() if name in evidence and not evidence[name].held}
    moved = (replace(evidence[name], value=value) for name, value in values.items())
    widened = evidence.including(*moved).widened(_RECIPE, {name: evidence[name].value or 0.0 for name in values})
    kept = widened.only(name for name in widened if name not in _BESIDE)
    kept = kept.including(Estimate(SPECS["CPAR"], reading.hold.get("CPAR", 0.0), held=True))
    ideal = reading.having(())
    return replace(fitted, reading=replace(ideal, values=ideal.values | values), evidence=kept)


def with_thickness(fitted: Fitted, settings: MosCvSettings) -> Evidence:
    """The evidence with TOX, and with TOXE where quantisation or the gate make that differ. Both need the area."""
    evidence, reading = fitted.evidence, fitted.reading
    if not fitted.area:
        return evidence
    permittivity_area = settings.epsox * EPS0 * fitted.area
    if reading.values["QUANTUM"] or reading.values["GATE"]:
        cox = _classical_cox(reading)
        stray = evidence["CPAR"]
        error = np.hypot(0.0 if stray.held else stray.error, 0.1 * (reading.values["COX"] - cox)) / cox
        evidence = evidence.including(Estimate(SPECS["TOXE"], permittivity_area / cox, error * permittivity_area / cox))
    spec = replace(SPECS["TOX"], tolerance=evidence["COX"].spec.tolerance)
    evidence = evidence.derived(spec, lambda values: permittivity_area / values["COX"])
    tox, (low, high) = evidence["TOX"], SPECS["TOX"].physical
    if tox.value is None or low <= tox.value <= high:
        return evidence
    text = f"No gate oxide is {tox.value:.3g} m thick. Check the area, which is in m²."
    return evidence.including(tox.rejected(Notice("unphysical", text, cause=Cause.FLAWED_DATA)))


def _classical_cox(reading: Reading) -> float:
    """The COX that gives a classical capacitor with a metal gate the same capacitance at the end of accumulation."""
    end = int(np.argmin(reading.curve.bias(reading.values)))
    curve, values = reading.curve.only(slice(end, end + 1)), reading.values | {"CPAR": 0.0, "LOSS": 0.0}
    wanted, classical = float(curve.model(values)[0]), values | {"QUANTUM": 0.0, "GATE": 0.0}
    for _ in range(8):
        classical["COX"] *= wanted / float(curve.model(classical)[0])
    return classical["COX"]


def _idle_holds(request: Request, parameters: dict[str, Parameter]) -> list[Notice]:
    def idle(name: str, value: float) -> bool:
        return name not in parameters or not np.isclose(parameters[name].value or 0.0, value, rtol=1e-3, atol=0)

    names = [name for name, value in request.hold.items() if idle(name, value)]
    text = f"Holding {', '.join(names)} has no effect with these data, settings and other held values."
    return [Notice("hold-ignored", text)] if names else []


METHOD = Method(
    name="mos-cv",
    title="MOS capacitance",
    summary="COX, TOX, VFB, NSUB, hysteresis and the doping profile, allowing for strays, traps and resistance.",
    settings=MosCvSettings,
    parameters=PARAMETERS,
    needs=(),
    accepts=selection.accepts,
    uses=lambda data: ("v", "vg", "vb", "c", "g", "freq"),
    run=_run,
    expects="a voltage v or vg and a capacitance c",
    likely=lambda data: not hints.from_routine(data, "junction-cv", "admittance"),
    provides=Provides.OXIDE,
)
