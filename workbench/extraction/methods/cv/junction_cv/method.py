"""junction-cv: the depletion capacitance of one junction, or its area and perimeter parts from several."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from workbench.data import Dataset, MissingMetadata
from workbench.extraction.core.diagnosis import diagnose
from workbench.extraction.core.fitting import poor_fit
from workbench.extraction.core.method import Check, Method, ParameterSpec, Request
from workbench.extraction.core.result import Cause, Notice, Result
from workbench.extraction.methods import hints
from workbench.extraction.methods.cv.junction_cv.cold import as_curves, is_cold_network
from workbench.extraction.methods.cv.junction_cv.plots import plots
from workbench.extraction.methods.cv.junction_cv.refine import Curves, fit_curves
from workbench.extraction.methods.cv.junction_cv.selection import JunctionSettings, Structure, difference, select
from workbench.models.builtin.junction import FC_LIMIT, capacitance, diode_card

_WIDER = "over a wider range of bias"
_SHAPES = "structures that differ more in their ratio of perimeter to area"


def _potential(name: str, help: str, settle: str) -> ParameterSpec:
    return ParameterSpec(name, "V", help, 0.7, (0.02, 20), (0.1, 3.5), tolerance=0.2, settle=settle, typical=(0.2, 1.5))


def _grading(name: str, help: str, settle: str) -> ParameterSpec:
    return ParameterSpec(name, "", help, 0.33, (0, 5), (0, 1), tolerance=0.2, settle=settle, typical=(0.02, 0.9))


PARAMETERS = (
    ParameterSpec("CJ0", "F", "Junction capacitance at 0 V.", 1e-12, (0, 1), log=True, tolerance=0.1, settle=_WIDER),
    ParameterSpec("CJ", "F/m²", "Area part at 0 V.", 1e-3, (0, 1e3), log=True, tolerance=0.1, settle=_SHAPES),
    _potential("VJ", "Built-in potential; of the area part, where the parts are told apart.", _WIDER),
    _grading("M", "Grading exponent; of the area part, where the parts are told apart.", _WIDER),
    ParameterSpec("CJSW", "F/m", "Perimeter part at 0 V.", 1e-10, (0, 1), (0, 1), settle=_SHAPES),
    _potential("PHP", "Built-in potential of the perimeter part.", _SHAPES),
    _grading("MJSW", "Grading exponent of the perimeter part.", _SHAPES),
    ParameterSpec(
        "CPAR",
        "F",
        "Capacitance in parallel that does not depend on bias: pads, wiring, overlap.",
        0.0,
        (-1, 1),
        log=True,  # for its slider; the fit is linear, so that it can reach zero
        settle="an open structure to find CPAR",
        typical=(1e-16, 1e-10),
    ),
)
_WHOLE = ("CJ0", "VJ", "M", "CPAR")
_PARTS = ("CJ", "VJ", "M", "CJSW", "PHP", "MJSW", "CPAR")
_SAME_DEVICE = 0.05  # curves of unknown size that differ by less are repeats
_ALIKE = 1.5  # ratios of perimeter to area within this factor leave the parts to errors in the drawn sizes


class _MissingSize(MissingMetadata):
    def __str__(self) -> str:
        return f"{super().__str__()} Curves that differ are fitted together only as area and perimeter structures."


def _is_curve(data: Dataset) -> bool:
    return all(name in data and data[name].ndim == 1 and np.isrealobj(data[name]) for name in ("v", "c"))


def _run(request: Request) -> Result:
    cold, notices = as_curves([data for data in request.datasets if not _is_curve(data)], request.settings)
    measured, outliers = _screened([data for data in request.datasets if _is_curve(data)])
    notices += outliers
    structures = [select(data, request.settings) for data in (*measured, *cold)]
    split = _differ_in_size(structures)
    specs = _specs(_PARTS if split else _WHOLE, structures)
    hold = {s.name: request.hold[s.name] for s in specs if s.name in request.hold}
    curves, found, corrections = fit_curves(Curves(structures, specs, hold, request))
    structures, v = list(curves.structures), curves.points[0]
    notices += [*corrections, *(notice for s in structures for notice in s.notices)]
    values = {name: estimate.value or 0.0 for name, estimate in found.evidence.items()}
    notices += _not_junctions(structures, values)
    notices += _too_alike(structures, hold) if split else _unlike_repeats(structures)
    doubt = next((notice for notice in notices if notice.code in ("not-a-junction", "structures-alike")), None)
    found = found.judged(found.evidence.doubted(found.evidence, doubt))
    notices += [notice for notice in found.warnings if notice not in notices]
    notices += poor_fit(
        found.rms, 0.01, "Narrow the window to where the junction neither conducts nor punches through."
    )
    notices += _other_notices(structures, values, request.hold)

    # SPICE leaves the power law at FC times the potential, which must not happen inside the window.
    fc = float(np.clip(v.max() / min(values["VJ"], values.get("PHP", np.inf)), 0.5, FC_LIMIT))
    notes = [f"junction-cv of {', '.join(s.name for s in structures)}: {100 * found.rms:.2g} % rms"]
    notes += [notice.message for notice in notices]
    card = diode_card(values, *structures[0].size, fc, structures[0].data.meta.get("TEMP"), notes)
    drawn = plots(structures, values, fc, request.settings)
    return Result(METHOD.name, found.parameters, found.rms, tuple(notices), drawn, card)


def _screened(curves: Sequence[Dataset]) -> tuple[list[Dataset], tuple[Notice, ...]]:
    """With their outliers flagged. A reading that is not above zero has a warning of its own, and is not searched."""
    positive = [data.with_columns({"c": np.where(data["c"] > 0, data["c"], np.nan)}) for data in curves]
    found = diagnose(positive, [("v", "c", "freq")] * len(curves), Check.OUTLIERS)
    return [data.replace(flags=each.flags) for data, each in zip(curves, found.datasets, strict=True)], found.notices


def _specs(names: Sequence[str], structures: Sequence[Structure]) -> list[ParameterSpec]:
    """The parameters, with CPAR sized to the data: it is determined once its error is small beside C, even at zero."""
    smallest = min(float(s.points[1].min()) for s in structures)
    specs = {spec.name: spec for spec in PARAMETERS}
    specs["CPAR"] = replace(
        specs["CPAR"], log=False, bounds=(0, 1), physical=(0, 1), scale=0.1 * smallest, tolerance=0.15
    )
    return [specs[name] for name in names]


def _differ_in_size(structures: Sequence[Structure]) -> bool:
    """Whether these are structures of several sizes, or repeats of one."""
    unsized = [(s, keys) for s in structures if (keys := [k for k in ("AREA", "PERIM") if s.data.meta.get(k) is None])]
    if not unsized:
        return not np.allclose([s.size for s in structures], structures[0].size, rtol=1e-6, atol=0)
    if any(difference(structures[0].points, s.points) > _SAME_DEVICE for s in structures[1:]):
        raise _MissingSize(unsized[0][0].data.name, unsized[0][1])
    return False


def _not_junctions(structures: Sequence[Structure], values: Mapping[str, float]) -> list[Notice]:
    """A junction far beyond its built-in potential conducts, and no longer reads as a capacitance of the same size."""
    notices = []
    for s in structures:
        beyond = s.chosen & s.data.good & (s.v > 1.2)
        if any(n.code == "not-a-junction" for n in s.notices) or beyond.sum() < 2:
            continue
        v, c = s.v[beyond], s.c[beyond]
        reach = float(v.max())
        expected = capacitance([v.min(), reach], values, *s.size, FC_LIMIT)
        follows = reach < values["VJ"] and abs(np.log(max(c[v.argmax()], 1e-30) / max(expected[1], 1e-30))) < 0.2
        if not follows and c.min() > 0 and c.max() < 1.5 * c.min():
            text = f"{s.name} still reads as a steady capacitance at {reach:.3g} V forward, where a junction conducts."
            notices.append(
                Notice("not-a-junction", f"{text} It looks like a MOS or other capacitor.", cause=Cause.MODEL_MISFIT)
            )
    return notices


def _too_alike(structures: Sequence[Structure], hold: Mapping[str, float]) -> list[Notice]:
    ratios = [s.size[1] / s.size[0] for s in structures]
    if max(ratios) > _ALIKE * min(ratios) or "CJ" in hold or "CJSW" in hold:
        return []
    text = "The structures have nearly the same ratio of perimeter to area, so the two parts cannot be told apart."
    return [
        Notice(
            "structures-alike",
            f"{text} Measure one large square and one structure of many narrow fingers.",
            cause=Cause.CANNOT_TELL,
        )
    ]


def _unlike_repeats(structures: Sequence[Structure]) -> list[Notice]:
    gap = max((difference(structures[0].points, s.points) for s in structures[1:]), default=0.0)
    if gap < 0.01:
        return []
    text = f"The measurements differ by {100 * gap:.2g} % but are fitted as one junction."
    return [Notice("sweeps-differ", f"{text} For area and perimeter parts, give each its own AREA and PERIM.")]


def _other_notices(
    structures: Sequence[Structure], values: Mapping[str, float], hold: Mapping[str, float]
) -> list[Notice]:
    notices = []
    temps = [s.data.meta["TEMP"] for s in structures if s.data.meta.get("TEMP") is not None]
    if temps and max(temps) - min(temps) > 2:
        text = f"The data were taken from {min(temps):g} to {max(temps):g} °C, but the model has one temperature."
        notices.append(Notice("mixed-temperatures", text))
    if idle := [name for name in hold if name not in values]:
        belongs = "structures of several sizes" if "CJ0" in values else "a single structure"
        notices.append(Notice("hold-ignored", f"Holding {', '.join(idle)} has an effect only for {belongs}."))
    if max(values["M"], values.get("MJSW", 0.0)) > 0.9:
        notices.append(Notice("card-limited", "ngspice limits a grading exponent to 0.9, so the card will not match."))
    return notices


METHOD = Method(
    name="junction-cv",
    title="Junction capacitance",
    summary="CJ0, VJ, M and CPAR by Céli's regression and a fit; area and perimeter parts from several structures.",
    settings=JunctionSettings,
    parameters=PARAMETERS,
    needs=(),
    jointly="to tell the area's capacitance from the perimeter's",
    accepts=lambda data: _is_curve(data) or is_cold_network(data),
    uses=lambda data: ("v", "c", "g", "freq"),
    run=_run,
    checks=Check(0),  # `_screened` looks for outliers, and the fit for range steps
    expects="a voltage v and a capacitance c, or the S-parameters of a transistor that is biased off",
    likely=lambda data: not (hints.from_routine(data, "mos-cv", "gate-cv", "mos-cgf") or hints.states_bias(data)),
)
