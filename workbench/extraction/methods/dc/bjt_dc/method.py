"""bjt-dc: beta, saturation current, ideality and Early voltage of a bipolar transistor, forward and reverse."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from workbench.data import UserError
from workbench.data.words import listed
from workbench.extraction.core.diagnosis.terminals import bipolar_terminals
from workbench.extraction.core.fitting import Estimate, Evidence, Flaw, judge, parameter_of
from workbench.extraction.core.method import Method, Request
from workbench.extraction.core.result import Cause, Notice, Result
from workbench.extraction.core.wording import QUIETER, absent
from workbench.extraction.methods.dc import bipolar_data
from workbench.extraction.methods.dc.bjt_dc import early
from workbench.extraction.methods.dc.bjt_dc.analysis import Analysis, analyse
from workbench.extraction.methods.dc.bjt_dc.declaration import FORWARD, PARAMETERS, REVERSE, BjtSettings
from workbench.extraction.methods.dc.bjt_dc.plots import plots

_OTHER_EARLY = Flaw(
    "other-early-voltage",
    "the Early effect of the junction that injects",
    "Output curves in both directions take it out of the Early voltages.",
    Cause.CANNOT_TELL,
)
_USUAL_VAR, _USUAL_VAF = 15.0, 50.0  # V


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
    if not any(each.value for way in ways for each in way.found.values()):
        raise UserError(
            f"No current of {name} rises exponentially above the noise or levels off as a transistor's does. Check the "
            "contact, and sweep further into forward bias."
        )
    if len(ways) < 2 or not _separate_early(*ways):
        for way in ways:
            _other_early(way)
    evidence = Evidence(each for way in ways for each in _advised(way, request.settings))
    if swapped := bipolar_terminals(*(_sure_peak(evidence, f"{way.beta}_MAX") for way in (FORWARD, REVERSE))):
        evidence = evidence.doubted(evidence, swapped)
    for way in ways if request.quick else ():
        rising = next((notice for notice in way.notices if notice.code == "peak-not-reached" and notice.warns), None)
        evidence = evidence.doubted([f"{way.way.beta}_MAX"], rising)
    verdict = judge(evidence, request.hold)
    parameters = verdict.parameters
    values = {key: p.value for key, p in parameters.items() if p.value is not None}
    notices = tuple(dict.fromkeys((*data.notices, *(n for way in ways for n in way.notices), *verdict.warnings)))
    drawn = tuple(plot for way in ways for plot in plots(way, values, request.settings))
    return Result(METHOD.name, parameters, next((way.rms for way in ways if way.rms is not None), None), notices, drawn)


def _separate_early(forward: Analysis, reverse: Analysis) -> bool:
    """Each intercept depends on the other direction's Early voltage. Take that out, if both are known."""
    vaf, var = forward.found["VAF"], reverse.found["VAR"]
    if not vaf.value or not var.value:
        return False
    vbe, vbc = (float(np.mean([each.vbe for each in way.slopes])) for way in (forward, reverse))
    if all(each.value and each.error < 0.25 * each.value and each.value > 2 * max(vbe, vbc) for each in (vaf, var)):
        both = Evidence([vaf, var])
        forward.found["VAF"] = both.derived(vaf.spec, lambda p: early.separated(p["VAF"], vbe, p["VAR"], vbc))["VAF"]
        reverse.found["VAR"] = both.derived(var.spec, lambda p: early.separated(p["VAR"], vbc, p["VAF"], vbe))["VAR"]
        for way, other in ((forward, var.value), (reverse, vaf.value)):
            way.widen(way.way.ideality, _OTHER_EARLY, way.vt / other / 2)
        return True
    return False


def _other_early(found: Analysis) -> None:
    """The other Early voltage lowers this one's intercept, and raises the ideality factor by kT/q over itself."""
    way, inverse = found.way, 1 / (_USUAL_VAF if found.way.reverse else _USUAL_VAR)
    ideality = found.found[way.ideality]
    if found.gummel.source and ideality.value:
        inverse = min(inverse, max(ideality.value - 1 + ideality.error, 0.0) / found.vt)
    found.widen(way.ideality, _OTHER_EARLY, found.vt * inverse)
    if found.slopes:
        found.widen(way.early, _OTHER_EARLY, found.slopes[0].vbe * inverse)


def _sure_peak(evidence: Evidence, name: str) -> float | None:
    peak = evidence.get(name)
    return peak.value if peak and peak.value and peak.noise < 0.25 * peak.value else None


def _advised(found: Analysis, settings: BjtSettings) -> list[Estimate]:
    """The estimates of one direction, with advice that asks only for what the data lack."""
    way, curve = found.way, found.gummel
    estimates = {name: found.found[name] for name in way.parameters}
    peak, beta, current, saturation, ideality, voltage = way.parameters
    no_base = not np.isfinite(curve.ib).any()
    unmeasured = [] if found.outputs else [voltage]
    if curve.source is None and found.sweeps:
        clear = "a Gummel plot that rises out of the noise: check the contact, and sweep further into forward bias"
        estimates |= {name: estimates[name].advised(clear) for name in way.parameters if name != voltage}
    elif curve.source is None:
        unmeasured += [peak, beta, current, saturation, ideality]
        plot = f"a {'reverse' if way.reverse else 'forward'} Gummel plot"
        estimates |= {name: estimates[name].advised(plot) for name in unmeasured if name != voltage}
    else:
        settle = dict.fromkeys((peak, beta, current), f"on a lower range, or {QUIETER}")
        if np.ptp(np.log(curve.ic[curve.above(base=False)])) > np.log(1e4):
            windowed = settings.window(way.vbe) != (None, None)
            settle |= dict.fromkeys(
                (saturation, ideality), "Widen the window of the ideal region." if windowed else QUIETER
            )
        swept = curve.source.vbe
        if not np.nanmin(swept) <= settings.vbe <= np.nanmax(swept):
            unmeasured += [beta, current]
            settle |= dict.fromkeys((beta, current), f"at {way.vbe} = {settings.vbe:g} V, or change the setting vbe")
        elif not curve.v[0] <= settings.vbe <= curve.v[-1]:
            settle |= dict.fromkeys((beta, current), "with a higher current limit, or lower the setting vbe")
        elif not no_base and np.interp(settings.vbe, curve.v, curve.ib) < -10 * curve.ib_floor:
            settle[beta] = "at a lower collector voltage, as avalanche reverses the base current"
        if no_base:
            unmeasured += [peak, beta]
            settle |= dict.fromkeys((peak, beta), "the base current too")
        estimates |= {name: estimates[name].advised(text) for name, text in settle.items()}
    if found.slopes:
        estimates[voltage] = estimates[voltage].advised(f"over a wider range of {way.vce}, or {QUIETER}")
    elif found.outputs:
        flagged = np.mean([np.mean(~each.good) for each in found.outputs]) > 0.3
        straight = f"output curves that are straight and clear of the noise over at least 0.2 V of {way.vce}"
        estimates[voltage] = estimates[voltage].advised("with a higher current limit" if flagged else straight)

    # That a measurement does not give a figure for which it was not meant casts no doubt on the others.
    lacking = [estimates[name] for name in way.parameters if name in unmeasured and estimates[name].value is None]
    for each in lacking:
        alike = [other.spec for other in lacking if other.spec.settle == each.spec.settle]
        estimates[each.spec.name] = each.doubted(replace(absent(alike), severity="note"))
    if curve.source is None:
        rough = [
            name
            for name in unmeasured
            if estimates[name].value is not None and parameter_of(estimates[name]).status != "ok"
        ]
        if rough:
            text = f"Output curves give {listed(rough)} only roughly. Measure a {'reverse ' * way.reverse}Gummel plot."
            notice = Notice("undetermined", text, "note", Cause.CANNOT_TELL)
            estimates |= {name: estimates[name].doubted(notice) for name in rough}
    for name, cause in (
        (ideality, "Check TEMP, and that the ideal region lies where the ideality plot is flat."),
        (voltage, "The current falls as the voltage rises, as self-heating makes it: measure at a lower current."),
    ):
        each, (low, high) = estimates[name], estimates[name].spec.physical
        if each.value is None or low <= each.value <= high:
            continue
        if max(low - each.value, each.value - high) <= 3 * each.error:
            # A curve that is level within its error has a large Early voltage of either sign.
            vague = each.error > each.spec.tolerance * abs(each.value)
            estimates[name] = replace(each, spec=replace(each.spec, physical=(-np.inf, np.inf))) if vague else each
        else:
            text = f"{name} = {each.value:.3g} is unphysical. {cause}"
            estimates[name] = each.rejected(Notice("unphysical", text, cause=Cause.FLAWED_DATA))
    return list(estimates.values())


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
    uses=bipolar_data.complete_currents,
)
