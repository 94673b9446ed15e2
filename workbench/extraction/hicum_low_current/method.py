"""hicum-low-current: C10, QP0 and HJEI of HICUM/L2, as far as a Gummel plot can tell them, after D. Céli."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from workbench.data import Dataset, UserError
from workbench.data.words import listed
from workbench.extraction import bipolar_data
from workbench.extraction.fitting import poor_fit, wording
from workbench.extraction.fitting.choices import widened
from workbench.extraction.hicum_low_current import capacitance, gummel
from workbench.extraction.hicum_low_current.capacitance import fixed
from workbench.extraction.hicum_low_current.declaration import PARAMETERS, RATIOS, SPECS, HicumSettings
from workbench.extraction.hicum_low_current.plots import capacitance_plot, current_plots
from workbench.extraction.hicum_low_current.transfer import MODEL, POWERS, Transfer, Values, independent
from workbench.extraction.method import Method, Request
from workbench.extraction.network_data import is_bipolar
from workbench.extraction.result import Notice, Parameter, Result, Status
from workbench.models.hicum import emitter_capacitance, hicum_card
from workbench.rf.dummies import named_role
from workbench.rf.network import is_two_port

_FREED = {"none": (), "split": ("VDEI", "ZEI"), "mcf": ("MCF",)}
_OFF_CURRENT = 1e-8  # A; with a transit time of 100 ps, its diffusion capacitance is 0.04 fF
_OFF_VOLTAGE = 0.4  # V
_ROOM = 27.0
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
    parameters = junction.parameters | {key: fixed(key, request.hold.get(key, 1.0)) for key in ("MCF", "RE", "T0")}
    known = {name: p.value for name, p in parameters.items() if p.value is not None}
    if not device or not curve:
        text = "There is no forward Gummel plot, so only the capacitance is extracted. Measure Ic at Vbc = 0."
        drawn = (capacitance_plot(junction.plot, known, _ROOM),) if junction.plot else ()
        notices = [*junction.notices, Notice("undetermined", text)]
        return Result(METHOD.name, _in_order(parameters), junction.rms, tuple(notices), drawn)

    used = gummel.window(curve, known, request.settings)
    hold = {name: request.hold[name] for name in independent(name for name in POWERS if name in request.hold)}
    extra = tuple(name for name in _FREED[request.settings.workaround] if name not in request.hold)
    problem = Transfer(curve.vbe[used], curve.ic[used], curve.temp, known, hold, extra, request.progress)
    line, card = problem.solutions()
    found, notices = _verdicts(problem, line, card, not request.quick)
    parameters |= found
    notices += _per_kelvin(problem, line, parameters)
    rms = float(np.sqrt(np.mean((1 / (1 + problem.misfit(card)) - 1) ** 2)))
    notices += poor_fit(rms, 0.01, "Narrow the window, check TEMP, or try a workaround.")
    notices += _caveats(request.settings.workaround, problem, card, found)
    notices += _about_data(request, device, curve, sources, float(np.abs(curve.vbc[used]).max())) + junction.notices
    if idle := [
        name for name, value in request.hold.items() if not np.isclose(parameters[name].value or 0, value, 1e-6, 0)
    ]:
        notices.append(Notice("hold-ignored", f"{listed(idle)} cannot be held: the other values set it."))

    title = f"hicum-low-current of {curve.name}: {100 * rms:.2g} % rms from {problem.vbe[0]:g} to {problem.vbe[-1]:g} V"
    text = hicum_card(card, device.polarity, curve.temp, [title, *(notice.message for notice in notices)])
    plots = current_plots(curve, used, line, card)
    plots += [capacitance_plot(junction.plot, card, curve.temp)] if junction.plot else []
    return Result(METHOD.name, _in_order(parameters), rms, tuple(notices), tuple(plots), text)


def _in_order(parameters: Mapping[str, Parameter]) -> dict[str, Parameter]:
    return {s.name: parameters.get(s.name, Parameter(None, s.unit, None, Status.UNDETERMINED)) for s in PARAMETERS}


def _verdicts(
    problem: Transfer, line: Values, card: Values, profile: bool
) -> tuple[dict[str, Parameter], list[Notice]]:
    """The ratios are judged on the line, and C10, QP0 and HJEI on the card."""
    parameters: dict[str, Parameter] = {}
    notices: list[Notice] = []
    # What series resistance still does inside the window shows when its top is left out.
    keep = max(len(problem.vbe) * 4 // 5, gummel.MIN_POINTS)
    narrower = {} if problem.extra else replace(problem, vbe=problem.vbe[:keep], ic=problem.ic[:keep]).solutions()[0]
    groups = [(line, RATIOS[:2]), (card, MODEL), *((line, (name,)) for name in RATIOS), *((card, (n,)) for n in MODEL)]
    for values, names in groups:
        if not (wanted := [name for name in (*names, *problem.extra) if name not in parameters]):
            continue
        judged = problem.judged(values, names, profile)
        new = [name for name in wanted if name in judged.parameters]
        told = set(problem.extra) & set(parameters)  # their trade-off is the same in every set of parameters
        notices += [
            each.notice for each in judged.findings if set(each.names) & set(new) and not told & set(each.names)
        ]
        if values is line:
            wide = widened(judged, [SPECS[name] for name in new], narrower)
            notices += wide.warnings[len(judged.warnings) :]
            judged = wide
        parameters |= {name: judged.parameters[name] for name in new}
    for name in POWERS:
        p = parameters.setdefault(name, fixed(name, card[name]))  # the held ones set it
        low, high = SPECS[name].physical
        if p.status is Status.FIXED and not low <= card[name] <= high:
            parameters[name] = replace(p, status=Status.UNPHYSICAL)
            notices.append(wording.unphysical(SPECS[name], card[name]))
    if not problem.known["T0"] and not any(name in problem.hold for name in MODEL):
        text = "Only two ratios are determined, C10/HJEI and QP0/HJEI; the card takes HJEI = 1."
        notices.insert(0, Notice("ratios-only", f"{text} A QP0 from a tetrode would settle all three: hold it."))
    return parameters, list(dict.fromkeys(notices))


def _per_kelvin(problem: Transfer, line: Values, parameters: dict[str, Parameter]) -> list[Notice]:
    """Adds what the same points give if they were taken 1 K warmer."""
    warmer = replace(problem, temp=problem.temp + 1).solutions()[0]
    for name in RATIOS:
        key, sound = f"{name}_PER_K", parameters[name].status in (Status.OK, Status.FIXED)
        status = Status.OK if sound else Status.UNDETERMINED
        parameters[key] = Parameter(warmer[name] - line[name], SPECS[key].unit, None, status)
    moves = [
        f"{name.replace('_', '/')} by {100 * (warmer[name] - line[name]) / abs(line[name]):+.3g} %" for name in RATIOS
    ]
    text = f"If the device was 1 K warmer than {problem.temp:g} °C, that changes {listed(moves)}."
    return [Notice("temperature-sensitive", f"{text} The standard errors leave this out: use a regulated chuck.")]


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
    if workaround == "none" and found["QP0_HJEI"].status is Status.UNPHYSICAL:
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
    uses=lambda data: (),
    enough=lambda data: bipolar_data.accepts(data) or (is_bipolar(data) and _has_capacitance(data)),
    completes=_completes,
)
