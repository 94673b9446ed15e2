"""hicum-low-current: C10, QP0 and HJEI of HICUM/L2, as far as a Gummel plot can tell them, after D. Céli."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from workbench.data import Dataset, UserError
from workbench.data.words import listed
from workbench.extraction.core import wording
from workbench.extraction.core.fitting import Estimate, Flaw, judge, parameter_of, poor_fit
from workbench.extraction.core.method import Method, Request
from workbench.extraction.core.result import Cause, Notice, Parameter, Result
from workbench.extraction.methods.dc import bipolar_data
from workbench.extraction.methods.dc.hicum_low_current import capacitance, flaws, gummel
from workbench.extraction.methods.dc.hicum_low_current.capacitance import fixed
from workbench.extraction.methods.dc.hicum_low_current.declaration import PARAMETERS, RATIOS, SPECS, HicumSettings
from workbench.extraction.methods.dc.hicum_low_current.plots import capacitance_plot, current_plots
from workbench.extraction.methods.dc.hicum_low_current.transfer import MODEL, POWERS, Transfer, Values, independent
from workbench.extraction.methods.rf.network_data import is_bipolar
from workbench.models.builtin.hicum import emitter_capacitance, hicum_card
from workbench.rf.deembedding import named_role
from workbench.rf.network import is_two_port

_FREED = {"none": (), "split": ("VDEI", "ZEI"), "mcf": ("MCF",)}
_OFF_CURRENT = 1e-8  # A; with a transit time of 100 ps, its diffusion capacitance is 0.04 fF
_OFF_VOLTAGE = 0.4  # V
_ROOM = 27.0
_DECADES = 4.0  # of ideal current; a Gummel plot with more needs no wider range
_ONE_TEMPERATURE = "It holds at this temperature only."


def _accepts(data: Dataset) -> bool:
    """Any file of a bipolar transistor's folder; `_run` picks those that it needs."""
    if any(name in data for name in ("vg", "vd", "vgs", "vds", "id")):
        return False
    other = any(name in data for name in ("c", "cbe", "cbc", "ccs")) or ("freq" in data and "ic" in data)
    return bipolar_data.accepts(data) or is_two_port(data) or other or bool(named_role(data))


def _has_gummel(data: Dataset) -> bool:
    return bipolar_data.accepts(data) and gummel.choose(bipolar_data.recognise([data])) is not None


def _has_capacitance(data: Dataset) -> bool:
    try:
        return bool(capacitance.sources([data], HicumSettings()))
    except UserError:
        return False


def _uses(data: Dataset) -> list[str]:
    """Only these columns are diagnosed, so that a flaw in another file of the folder raises no warning."""
    if _has_gummel(data):
        return [name for name in bipolar_data.complete_currents(data) if name == "ic"]
    return [name for name in ("cbe", "c") if name in data][:1] if capacitance.as_table(data) else []


def _completes(chosen: Sequence[Dataset], data: Dataset) -> bool:
    return any(not any(map(has, chosen)) and has(data) for has in (_has_gummel, _has_capacitance))


def _run(request: Request) -> Result:
    direct = list(filter(_has_gummel, request.datasets))
    device = bipolar_data.recognise(direct) if direct else None
    curve = device and gummel.choose(device)
    sources = capacitance.sources(request.datasets, request.settings)
    if not curve and not sources:
        raise UserError(
            "These data hold no forward Gummel plot and no base-emitter capacitance. Measure Ic against Vbe at "
            "Vbc = 0, and cold S-parameters or C against Vbe."
        )
    off = float(np.clip(curve.reaches(_OFF_CURRENT), 0, _OFF_VOLTAGE)) if curve else 0.0
    whole = capacitance.fitted(request, sources, device.polarity if device and curve else None, off)
    junction = capacitance.split(whole, request)
    estimates = junction.estimates | {key: fixed(key, request.hold.get(key, 1.0)) for key in ("MCF", "RE", "T0")}
    known = {name: p.value for name, p in estimates.items() if p.value is not None}
    if not device or not curve:
        text = "There is no forward Gummel plot, so only the capacitance is extracted. Measure Ic at Vbc = 0."
        drawn = (capacitance_plot(junction.plot, known, _ROOM),) if junction.plot else ()
        notices = [*junction.notices, Notice("undetermined", text, cause=Cause.CANNOT_TELL)]
        return Result(METHOD.name, _in_order(estimates), junction.rms, tuple(notices), drawn)

    used = gummel.window(curve, known, request.settings)
    hold = {name: request.hold[name] for name in independent(name for name in POWERS if name in request.hold)}
    extra = tuple(name for name in _FREED[request.settings.workaround] if name not in request.hold)
    problem = Transfer(curve.vbe[used], curve.ic[used], curve.temp, known, hold, extra, request.progress)
    line, card = problem.solutions()
    shifts = flaws.relative_shifts(problem, curve, used, junction.estimates, request.settings)
    found = _evidence(problem, line, card, shifts, curve, not request.quick)
    notices = _verdict(problem, found)
    estimates |= found
    notices += _per_kelvin(problem, line, estimates)
    parameters = _in_order(estimates)
    rms = float(np.sqrt(np.mean((1 / (1 + problem.misfit(card)) - 1) ** 2)))
    notices += poor_fit(rms, 0.01, "Narrow the window, check TEMP, or try a workaround.")
    notices += _caveats(request.settings.workaround, problem, card, parameters)
    notices += _about_data(request, device, curve, sources, float(np.abs(curve.vbc[used]).max())) + junction.notices
    if abs(curve.stray.removed(problem.vbe[0])) > 0.01 * problem.ic[0]:
        notices.append(curve.stray.notice("Ic", float(problem.vbe[0])))
    if idle := [
        name for name, value in request.hold.items() if not np.isclose(parameters[name].value or 0, value, 1e-6, 0)
    ]:
        notices.append(Notice("hold-ignored", f"{listed(idle)} cannot be held: the other values set it."))

    title = f"hicum-low-current of {curve.name}: {100 * rms:.2g} % rms from {problem.vbe[0]:g} to {problem.vbe[-1]:g} V"
    text = hicum_card(card, device.polarity, curve.temp, [title, *(notice.message for notice in notices)])
    plots = current_plots(curve, used, line, card)
    plots += [capacitance_plot(junction.plot, card, curve.temp)] if junction.plot else []
    return Result(METHOD.name, parameters, rms, tuple(notices), tuple(plots), text)


def _in_order(estimates: Mapping[str, Estimate]) -> dict[str, Parameter]:
    return {spec.name: parameter_of(estimates.get(spec.name, Estimate(spec))) for spec in PARAMETERS}


def _evidence(
    problem: Transfer,
    line: Values,
    card: Values,
    shifts: Mapping[str, Mapping[Flaw, float]],
    curve: gummel.Gummel,
    profile: bool,
) -> dict[str, Estimate]:
    """The ratios are examined on the line, and C10, QP0 and HJEI on the card."""
    found: dict[str, Estimate] = {}
    groups = [(line, RATIOS[:2]), (card, MODEL), *((line, (name,)) for name in RATIOS), *((card, (n,)) for n in MODEL)]
    for values, names in groups:
        if wanted := [name for name in (*names, *problem.extra) if name not in found]:
            found |= problem.examined(values, names, profile).evidence.only(wanted)
    for name in POWERS:
        estimate = found.setdefault(name, fixed(name, card[name]))  # the held ones set it
        low, high = SPECS[name].physical
        if estimate.held and not low <= card[name] <= high:
            found[name] = estimate.rejected(wording.unphysical(SPECS[name], card[name]))
        for flaw, share in () if estimate.held else shifts[name].items():
            found[name] = found[name].widened(flaw, share * (estimate.value or 0.0))
    if np.ptp(np.log10(curve.ic[curve.exponential()])) > _DECADES:
        narrow = np.ptp(np.log10(problem.ic)) < _DECADES / 2
        settle = "Widen the window, or measure Ic with a longer integration time." if narrow else wording.QUIETER
        found |= {name: found[name].advised(settle) for name in (*RATIOS, *problem.extra)}
    return found


def _verdict(problem: Transfer, found: Mapping[str, Estimate]) -> list[Notice]:
    verdict = judge(found.values())
    held = [e.objection for e in found.values() if e.held and e.objection]
    if problem.known["T0"] or any(name in problem.hold for name in MODEL):
        return [*verdict.warnings, *held]
    # No Gummel plot sets the scale of these three, so that casts no doubt on this one.
    inherent = {f.notice for f in verdict.findings if f.notice.code == "degenerate" and set(f.names) <= set(MODEL)}
    text = "Only two ratios are determined, C10/HJEI and QP0/HJEI; the card takes HJEI = 1."
    first = Notice("ratios-only", f"{text} A QP0 from a tetrode would settle all three: hold it.", "note")
    return [first, *(replace(n, severity="note") if n in inherent else n for n in verdict.warnings), *held]


def _per_kelvin(problem: Transfer, line: Values, estimates: dict[str, Estimate]) -> list[Notice]:
    """Adds what the same points give if they were taken 1 K warmer."""
    warmer = replace(problem, temp=problem.temp + 1).solutions()[0]
    for name in RATIOS:
        key, ratio, change = f"{name}_PER_K", estimates[name], warmer[name] - line[name]
        error = abs(change * ratio.error / line[name])
        estimates[key] = Estimate(SPECS[key], change, error, doubt=ratio.doubt or ratio.objection, held=ratio.held)
        if parameter_of(ratio).status == "unphysical":
            estimates[key] = replace(estimates[key], noise=np.inf, held=False)
    moves = [
        f"{name.replace('_', '/')} by {100 * (warmer[name] - line[name]) / abs(line[name]):+.3g} %" for name in RATIOS
    ]
    text = f"If the device was 1 K warmer than {problem.temp:g} °C, that changes {listed(moves)}."
    text += f" The standard errors allow for {flaws.TEMPERATURE_ERROR:g} K, which takes a regulated chuck."
    return [Notice("temperature-sensitive", text, "note")]


def _caveats(workaround: str, problem: Transfer, card: Values, found: Mapping[str, Parameter]) -> list[Notice]:
    notices = []
    if workaround == "split":
        top = problem.vbe[-1]
        alike = card | {"VDEI": card["VDE"], "ZEI": card["ZE"], "AJEI": card["AJE"]}
        excess = emitter_capacitance(top, card, problem.temp) / emitter_capacitance(top, alike, problem.temp) - 1
        text = (
            f"VDEI and ZEI now describe Ic, not a capacitance; that changes the card's Cbe by {100 * excess:+.2g} % at "
            f"{top:.3g} V. Most of Cbe lies outside RBI, so fmax is right only if RBI is small. {_ONE_TEMPERATURE}"
        )
        notices.append(Notice("workaround-split", text))
    if workaround == "mcf" or card["MCF"] != 1:
        text = "HICUM/L2 has no MCR to match MCF, so the output curves get an offset in Vce at Ic = 0."
        notices.append(Notice("workaround-mcf", f"{text} MCF also hides an error in TEMP. {_ONE_TEMPERATURE}"))
    if workaround == "none" and found["QP0_HJEI"].status == "unphysical":
        text = "No physical QP0 gives the slope of Ic, so the card's IS means nothing, however well it fits."
        notices.append(Notice("try-workaround", f"{text} Check TEMP, then set workaround to split or mcf."))
    return notices


def _about_data(
    request: Request, device: bipolar_data.Bipolar, curve: gummel.Gummel, sources: Sequence[Dataset], vbc: float
) -> list[Notice]:
    assumed = Notice(
        "assumed-temperature", f"The temperature is not stated, so {curve.temp:g} °C is assumed: set TEMP."
    )
    notices = [assumed if notice.code == assumed.code else notice for notice in device.notices]
    if any(abs(data.meta["TEMP"] - curve.temp) > 2 for data in sources if data.meta.get("TEMP") is not None):
        notices.append(Notice("mixed-temperatures", "The capacitance and Ic were measured at different temperatures."))
    if vbc > 0.02:
        text = (
            f"Vbc of {curve.name} is up to {vbc:.2g} V from zero, so the collector junction's charge is in the result."
        )
        notices.append(Notice("vbc-not-zero", f"{text} Measure a Gummel plot at Vbc = 0."))
    if len(request.datasets) > 1 + len(sources):
        text = f" and the capacitance from {listed(data.name for data in sources)}" if sources else ""
        notices.append(Notice("files-used", f"Ic is from {curve.name}{text}. The other files are not needed.", "note"))
    return notices


METHOD = Method(
    name="hicum-low-current",
    title="HICUM low current",
    summary="C10/HJEI, QP0/HJEI and IS of HICUM/L2 from a Gummel plot and the base-emitter capacitance, after Céli.",
    settings=HicumSettings,
    parameters=PARAMETERS,
    needs=(),
    accepts=_accepts,
    run=_run,
    expects="a bipolar transistor's Gummel plot, with its cold S-parameters or base-emitter C-V table",
    uses=_uses,
    enough=lambda data: bipolar_data.accepts(data) or (is_bipolar(data) and _has_capacitance(data)),
    completes=_completes,
)
