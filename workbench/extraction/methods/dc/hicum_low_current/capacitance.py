"""The base-emitter capacitance, by junction-cv or from held values, and its intrinsic and peripheral parts."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from workbench.data import Dataset, MissingMetadata, UserError
from workbench.data.plot import Plot
from workbench.data.words import listed
from workbench.extraction.core.fitting import Estimate, Evidence, Flaw, estimate_of
from workbench.extraction.core.method import Request
from workbench.extraction.core.result import Cause, Notice, Result
from workbench.extraction.methods.cv.junction_cv import METHOD as JUNCTION_CV
from workbench.extraction.methods.cv.junction_cv import MIN_BIASES, JunctionSettings, is_cold_network
from workbench.extraction.methods.dc.hicum_low_current.declaration import SPECS, HicumSettings
from workbench.models.builtin.hicum import intrinsic_share
from workbench.rf.biases import levels, stack

_NAMES = {"CJE0": "CJ0", "VDE": "VJ", "ZE": "M", "CPAR": "CPAR"}  # as junction-cv has them
_OTHER_JUNCTION = re.compile(r"(?<![a-z])c?j?(bc|cb|cs|sc)(?![a-z])|cj[cs]", re.IGNORECASE)
_SMALL_SHARE = 0.1
_HIGH_PEAK = 10.0  # lets the fitted exponent act over the whole window
_EDGE_ERROR = 0.3  # of the peripheral share, which takes the junction's edge for a quarter of a cylinder
_UNKNOWN_SHARE = 0.15  # the intrinsic share of a real emitter lies between about a half and the whole

SHARE = Flaw(
    "not-split",
    "the intrinsic share of the capacitance",
    "Set rj and the emitter's W and L, or hold XJBE.",
    Cause.CANNOT_TELL,
)


@dataclass(frozen=True, eq=False)
class Capacitance:
    """`notices`, `rms` and `plot` are those of the C-V fit, if there was one."""

    estimates: dict[str, Estimate]
    notices: list[Notice]
    rms: float | None = None
    plot: Plot | None = None


def as_table(data: Dataset) -> Dataset | None:
    """A C-V table with the columns that junction-cv reads, which also finds the sign of forward bias."""
    c = next((data[key] for key in ("cbe", "c") if key in data), None)
    if c is None or c.ndim != 1 or not np.isrealobj(c) or not any(key in data for key in ("v", "vbe", "vb", "ve")):
        return None
    v = next((data[key] for key in ("v", "vbe") if key in data), data.voltage("vb") - data.voltage("ve"))
    columns = {key: data[key] for key in ("g", "freq") if key in data} | {"v": v, "c": np.where(data.good, c, np.nan)}
    return Dataset(columns, sweeps=("v",), meta=data.meta, name=data.name).flag_missing(("v", "c"))


def sources(datasets: Sequence[Dataset], settings: HicumSettings) -> list[Dataset]:
    """Cold sweeps of Vbe; else cold files of one bias each; else the C-V tables not named for another junction."""
    swept, single = [], []
    for data in filter(is_cold_network, datasets):
        vbe, vce = (len(levels(v)) for v in stack([data], settings.column).voltages)
        if vbe >= MIN_BIASES:
            swept.append(data)
        elif vbe == vce == 1:
            single.append(data)
    if swept or len(single) >= MIN_BIASES:
        return swept or single
    tables = [table for table in map(as_table, datasets) if table is not None and np.ptp(table["v"]) != 0]
    return [table for table in tables if not _OTHER_JUNCTION.search(table.name)]


def fitted(request: Request, found: Sequence[Dataset], polarity: str | None, off_below: float) -> Capacitance:
    """The whole junction. `off_below` is the Vbe up to which diffusion adds nothing to its capacitance."""
    hold, settings = dict(request.hold), request.settings
    if not found:
        return _held(request)
    given = {key: getattr(settings, key) for key in ("f_low", "f_high", "column", "bare")}
    top = off_below if settings.cv_vmax is None else settings.cv_vmax
    chosen = JunctionSettings.parse(given | {"vmin": settings.cv_vmin, "vmax": top, "junction": "be"})
    # Without sizes, junction-cv takes several files as repeats of one junction.
    facts = {"AREA": None, "PERIM": None} | ({"TYPE": polarity} if polarity else {})
    datasets = tuple(data.with_meta(facts) for data in found)
    held = {theirs: hold[ours] for ours, theirs in _NAMES.items() if ours in hold}

    def run(held: Mapping[str, float]) -> Result:
        try:
            return JUNCTION_CV.run(replace(request, datasets=datasets, settings=chosen, hold=held))
        except MissingMetadata:
            names = listed(data.name for data in found)
            raise UserError(f"The capacitances of {names} differ. Give only the base-emitter junction's.") from None
        except UserError as error:
            raise UserError(_reworded(str(error))) from None

    result = run(held)
    estimates = {ours: estimate_of(SPECS[ours], result.parameters[theirs]) for ours, theirs in _NAMES.items()}
    notices = [
        replace(each, message=_reworded(each.message)) for each in result.warnings if each.code != "card-limited"
    ]
    cpar = result.parameters["CPAR"]
    if cpar.status == "undetermined":
        if cpar.value and cpar.value < 2 * (cpar.stderr or np.inf):
            result = run(held | {"CPAR": 0.0})
            estimates = {key: replace(e, value=result.parameters[_NAMES[key]].value) for key, e in estimates.items()}
        text = "C10/HJEI and QP0/HJEI scale with CJEI0, so they and their errors hold only for the CPAR shown."
        text += " Hold CPAR at its value from the layout."
        notices.append(Notice("capacitance-uncertain", text, cause=Cause.CANNOT_TELL))
    return Capacitance(estimates, notices, result.rms, result.plots[0])


def _reworded(text: str) -> str:
    """A sentence of junction-cv in this method's names."""
    text = re.sub(r"“Junction”, | The setting “(Forward bias is|Frequency)” [a-z ]+\.", "", text)
    names = {theirs: ours for ours, theirs in _NAMES.items()} | {
        "vmin": "cv_vmin",
        "Fit from": "C-V from",
        "Fit to": "C-V to",
    }
    return re.sub(r"\b(CJ0|VJ|M|vmin|Fit from|Fit to)\b", lambda match: names[match[0]], text)


def _held(request: Request) -> Capacitance:
    hold = {"CPAR": 0.0, **request.hold}
    for whole, inner in (("VDE", "VDEI"), ("ZE", "ZEI")):
        if inner in hold:
            hold.setdefault(whole, hold[inner])
    if "CJEI0" in hold and "CJE0" not in hold:
        hold["CJE0"] = (
            hold["CJEI0"] + hold["CJEP0"] if "CJEP0" in hold else hold["CJEI0"] / (_share(request).value or 1.0)
        )
    if missing := [name for name in _NAMES if name not in hold]:
        raise UserError(
            "Qjei needs the base-emitter capacitance. Add cold S-parameters or a C-V table at five or more values of "
            f"Vbe, or hold {listed(missing)}."
        )
    return Capacitance({name: fixed(name, hold[name]) for name in _NAMES}, [])


def fixed(name: str, value: float) -> Estimate:
    return Estimate(SPECS[name], value, held=True)


def _share(request: Request) -> Estimate:
    if "XJBE" in request.hold:
        return fixed("XJBE", request.hold["XJBE"])
    if request.settings.workaround == "split":
        return fixed("XJBE", _SMALL_SHARE)
    if request.settings.rj is None:
        text = "The whole capacitance is taken as intrinsic. C10/HJEI and QP0/HJEI scale with that share; IS does not."
        notice = Notice(SHARE.code, f"{text} {SHARE.remedy}", "note", SHARE.cause)
        return Estimate(SPECS["XJBE"], 1.0, 0.0, {SHARE: _UNKNOWN_SHARE}, notice)
    facts = {key: value for data in request.datasets for key, value in data.meta.items() if value is not None}
    if "W" in facts and "L" in facts:
        area, perimeter = facts["W"] * facts["L"], 2 * (facts["W"] + facts["L"])
    elif "AREA" in facts and "PERIM" in facts:
        area, perimeter = facts["AREA"], facts["PERIM"]
    else:
        raise MissingMetadata(request.datasets[0].name, [key for key in ("W", "L") if key not in facts])
    share = intrinsic_share(request.settings.rj, area, perimeter)
    return Estimate(SPECS["XJBE"], share, 0.0, {SHARE: _EDGE_ERROR * share * (1 - share)})


def split(whole: Capacitance, request: Request) -> Capacitance:
    """With the intrinsic and the peripheral part added."""
    hold, total = request.hold, whole.estimates["CJE0"]
    assert total.value is not None
    if "CJEI0" in hold:
        share = fixed("XJBE", hold["CJEI0"] / total.value)
    elif "CJEP0" in hold:
        share = fixed("XJBE", 1 - hold["CJEP0"] / total.value)
    else:
        share = _share(request)
    if not 0 < (share.value or 0.0) <= 1:
        raise UserError(f"The held part of the capacitance must be less than the whole, {total.value:.4g} F.")
    parts = (
        Evidence([total, share])
        .derived(SPECS["CJEI0"], lambda p: p["XJBE"] * p["CJE0"])
        .derived(SPECS["CJEP0"], lambda p: (1 - p["XJBE"]) * p["CJE0"])
    )
    estimates = whole.estimates | dict(parts)
    estimates |= {f"{name}I": replace(estimates[name], spec=SPECS[f"{name}I"]) for name in ("VDE", "ZE")}
    estimates["AJEI"] = fixed("AJEI", _HIGH_PEAK if request.settings.workaround == "split" else hold["AJE"])
    estimates |= {key: fixed(key, hold[key]) for key in ("AJE", "CJEI0", "CJEP0", "VDEI", "ZEI", "AJEI") if key in hold}
    return replace(whole, estimates=estimates, notices=[*whole.notices, *filter(None, [share.doubt])])
