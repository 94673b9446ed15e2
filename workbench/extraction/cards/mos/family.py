"""MOSFETs as a family of devices: what every MOS model's strategy can choose, compare and plot."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from workbench.data import Array, Dataset, Mask
from workbench.data.biases import MissingBias
from workbench.data.plot import Axis, Frames, Plot, Series, framed
from workbench.data.words import first_few
from workbench.extraction.cards.mos.figures import FIGURES
from workbench.extraction.cards.mos.gathering import GROUPS, REGIONS, MosSettings, gather
from workbench.extraction.cards.mos.sweeps import CAPACITANCES, LEAKS, is_capacitance, is_diode, is_transistor
from workbench.extraction.cards.mos.trends import trends
from workbench.extraction.cards.strategy.bench_flaws import Addition, leakage, offset, stray
from workbench.extraction.cards.strategy.model import Family, Quantities, Target, Values, once_per_points
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.cards.strategy.unsolved import with_marks
from workbench.extraction.core.result import Notice
from workbench.extraction.methods import hints
from workbench.extraction.methods.dc import unstated
from workbench.models.builtin import mosfet
from workbench.models.model import BiasPoints, Model, Pair, Poll, Response

FREQUENCY = 1e3  # Hz, at which capacitances are computed
GATE = {"cgg": (1, [("g", "g")]), "cgd": (-1, [("g", "d")]), "cgc": (-1, [("d", "g"), ("s", "g")])}
"""The sign and the admittances of each gate capacitance. cgc is the charge of source and drain per volt on the gate,
as a split C-V measures it; in BSIM the other direction differs by several per cent."""
_MAGNIFIED = 1e6
"""A junction is computed this much larger, so that the transistor that carries it counts for nothing."""
_RESISTANCES = {"RD", "RS", "RSH", "RDSMOD", "RBODYMOD"}


@once_per_points
def _biases(points: Points) -> tuple[BiasPoints, BiasPoints | None]:
    """Return the points of the transistor, and those of a drain junction with no gate along its edge, if any.

    A capacitance or a junction's current is wanted where it was measured, and the drain current at all other points.
    """
    absent = {"vgs": 0.0, "vds": 0.0, "vbs": 0.0, "m": 1.0, "area": 0.0, "perimeter": 0.0, "temp": 27.0}
    vgs, vds, vbs, m, area, perimeter, temp = (np.nan_to_num(points[name], nan=x) for name, x in absent.items())
    measured = {name: np.isfinite(points[name]) for name in (*CAPACITANCES, "ij")}
    wanted: dict[str | Pair, Mask] = {"d": np.isfinite(points["id"]) | ~np.any(list(measured.values()), axis=0)}
    wanted |= {pair: measured[name] for name, (_, pairs) in GATE.items() for pair in pairs}
    size = {"w": points["w"], "l": points["l"], "m": m}
    transistor = BiasPoints({"d": vds, "g": vgs, "b": vbs}, {}, size, temp, FREQUENCY, wanted, points.polarity)
    if not (measured["cj"] | measured["ij"]).any():
        return transistor, None
    junction = {"w": 1e-5, "l": 1e-5, "ad": _MAGNIFIED * area, "pd": _MAGNIFIED * perimeter}
    wanted = {("d", "b"): measured["cj"]} | ({"d": measured["ij"]} if measured["ij"].any() else {})
    gate = np.where(measured["ij"], 0.0, vbs)  # beside a junction's current, the gate must not leak
    return transistor, BiasPoints({"g": gate, "b": vbs}, {}, junction, temp, FREQUENCY, wanted, points.polarity)


@once_per_points
def _with_leaks(points: Points) -> BiasPoints:
    """Return the points of the transistor, with the gate and the body current wanted where they were measured."""
    transistor = _biases(points)[0]
    leaks: dict[str | Pair, Mask] = {leak[1]: at for leak in LEAKS if (at := np.isfinite(points[leak])).any()}
    return replace(transistor, wanted={**(transistor.wanted or {}), **leaks})


def _junction_alone(card: Values) -> Values:
    kept = {name: value for name, value in card.items() if name not in _RESISTANCES}
    return kept | ({"CBD": card["CBD"] * _MAGNIFIED} if "CBD" in card else {})


def capacitances(response: Response, table: Mapping[str, tuple[int, list[Pair]]]) -> dict[str, Array]:
    """Return those capacitances of a table such as `GATE` whose admittances were computed."""
    y, omega = response.admittances, 2 * np.pi * FREQUENCY
    return {
        name: sign * np.sum([y[pair].imag for pair in pairs], axis=0) / omega
        for name, (sign, pairs) in table.items()
        if pairs[0] in y
    }


def _compute(
    model: Model, cards: Sequence[Values], points: Points, poll: Poll, leaks: bool = False
) -> Sequence[Quantities]:
    (transistor, junction), omega = _biases(points), 2 * np.pi * FREQUENCY
    found = []
    for response in model.evaluate(cards, _with_leaks(points) if leaks else transistor, poll):
        quantities = {"id": response.currents["d"], **capacitances(response, GATE)}
        quantities |= {leak: response.currents[leak[1]] for leak in LEAKS if leaks and leak[1] in response.currents}
        found.append(quantities)
    if junction is not None:
        responses = model.evaluate([_junction_alone(card) for card in cards], junction, poll)
        for quantities, response in zip(found, responses, strict=True):
            if ("d", "b") in response.admittances:
                quantities["cj"] = -response.admittances["d", "b"].imag / (omega * _MAGNIFIED)
            if "d" in (junction.wanted or ()) and "d" in response.currents:
                quantities["ij"] = -response.currents["d"] / _MAGNIFIED
    return found


def _accepts(data: Dataset) -> bool:
    """Tell whether the data can be given. A MOSFET's diode sweeps are taken too, even where they are left out."""
    return is_transistor(data) or is_capacitance(data) or is_diode(data)


def _asks(data: Dataset) -> MissingBias | None:
    """A capacitance or a diode's sweep needs no drain voltage."""
    return (
        None
        if _accepts(data) and not is_transistor(data) and not _is_transfer(data)
        else unstated.of_mosfet_with_body(data)
    )


def _is_transfer(data: Dataset) -> bool:
    return data.sweeps[:1] in (("vg",), ("vgs",)) and not is_capacitance(data)


def _flaws(points: Points) -> list[Addition]:
    return [offset("id"), leakage({"id": points["vds"]}), *(stray(name, points["freq"]) for name in CAPACITANCES)]


def _assumed(points: Points, values: Values) -> Values:
    other = {"PHI": values["PHI"] + 0.1} if "PHI" in values else {}
    unmeasured = [] if "tox" in points.facts else [name for name in ("TOX", "TOXE") if name in values]
    return other | {name: 1.3 * values[name] for name in unmeasured}


def _review(points: Points, model: Quantities) -> list[Notice]:
    """Warn where the model's current falls as the drain voltage rises, at one gate and body voltage."""
    if "id" not in model:
        return []
    rows = np.flatnonzero(np.isfinite(points["id"]) & np.isfinite(model["id"]))
    keys = [points[name][rows] for name in ("vgs", "vbs", "temp", "device")]
    order = np.lexsort((points["vds"][rows], *keys))
    rows, same = rows[order], np.all([np.diff(key[order]) == 0 for key in keys], axis=0)
    current = model["id"][rows]
    least = np.maximum(1e-5 * np.abs(current[1:]), points.floors.get("id", 0.0))
    falls = rows[1:][same & (np.diff(points["vds"][rows]) > 0) & (np.diff(current) < -least)]
    if not len(falls):
        return []
    devices = [points.devices[int(k)] for k in np.unique(points["device"][falls])]
    vgs, vds = (points.polarity * points[name][falls[0]] + 0.0 for name in ("vgs", "vds"))
    text = (
        f"The model's output conductance is negative on {first_few(devices)}, first at Vgs = {vgs:.3g} V and "
        f"Vds = {vds:.3g} V. Gains will be wrong there, and a simulator may not converge."
    )
    return [Notice("negative-gds", text)]


# Measured against model, with a slider that steps through the devices

_LABELS = {"vgs": "Vgs", "vds": "Vds", "vbs": "Vbs"}
_MOST_LABELS = 10


@dataclass(frozen=True)
class _View:
    """`low` keeps the transfer curves of the least drain voltage; `one_body` those of the least body bias.

    `per_current` divides the slope by the current, where that is clear of noise and leakage.
    `current` is the column that is drawn.
    """

    title: str
    region: str
    along: str
    y: Axis
    slope: bool = False
    low: bool = False
    one_body: bool = False
    per_current: bool = False
    current: str = "id"


_VIEWS = (
    _View("Id-Vg", "transfer", "vgs", Axis("|Id|", "A"), low=True),
    _View("Id-Vd", "output", "vds", Axis("|Id|", "A"), one_body=True),
    _View("Log Id", "transfer", "vgs", Axis("|Id|", "A", log=True)),
    _View("gm", "transfer", "vgs", Axis("gm", "S"), slope=True, low=True),
    _View("gds", "output", "vds", Axis("gds", "S", log=True), slope=True, one_body=True),
    _View("gm/Id", "transfer", "vgs", Axis("gm/Id", "1/V"), slope=True, one_body=True, per_current=True),
)
_LEAK_VIEWS = {
    "gate-current": _View("Gate current", "transfer", "vgs", Axis("|Ig|", "A", log=True), one_body=True, current="ig"),
    "body-current": _View("Body current", "transfer", "vgs", Axis("|Ib|", "A", log=True), current="ib"),
}


def _plots(points: Points, model: Quantities) -> list[Plot]:
    """Draw the currents with one frame per transistor and temperature, and the capacitances without frames."""
    dc, tnom = np.isfinite(points["id"]), points.facts.get("tnom", 0.0)
    pairs = np.unique(np.column_stack([points["device"][dc], points["temp"][dc]]), axis=0).tolist()
    pairs.sort(key=lambda pair: (pair[1] != tnom, pair))
    several = len({temp for _, temp in pairs}) > 1

    def label(k: int) -> str:
        return points.devices[int(pairs[k][0])] + (f", {pairs[k][1]:g} °C" if several else "")

    def make(view: _View, k: int) -> Plot:
        here = (points["device"] == pairs[k][0]) & (points["temp"] == pairs[k][1])
        return _current_plot(view, points, model, np.flatnonzero(here & points.regions[view.region]))

    views = [view for view in _VIEWS if points.regions[view.region].any()]
    if points.regions["output"].any():
        if points.regions["body"][points.regions["output"]].any():
            views.append(_View("Id-Vd, all body biases", "output", "vds", Axis("|Id|", "A")))
        if not points.regions["transfer"].any():
            views.append(_View("Log Id", "output", "vds", Axis("|Id|", "A", log=True)))
    for region, view in _LEAK_VIEWS.items():
        if view.current in model and (shown := points.regions[region]).any():
            swept = (shown & points.regions["transfer"]).any()
            views.append(view if swept else replace(view, region="output", along="vds"))
    made = [
        replace(make(view, 0), frames=Frames(len(pairs), label, partial(make, view), name="Device")) for view in views
    ]
    return made + _capacitance_plots(points, model) + _diode_plots(points, model)


def _current_plot(view: _View, points: Points, model: Quantities, rows: Array) -> Plot:
    for name, wanted in (("vds", view.low), ("vbs", view.one_body)):
        if wanted and len(rows):
            size = np.abs(points[name][rows])
            rows = rows[size <= size.min() + 1e-3]
    if view.per_current:
        rows = rows[points.regions["on"][rows]]
    stepped = [name for name in _LABELS if name != view.along]
    varied = [name for name in stepped if len(np.unique(points[name][rows])) > 1] or stepped[:1]
    curves = [run for run in points.runs(rows) if len(run) > 1]

    def words(run: Array, names: Sequence[str]) -> str:
        return ", ".join(f"{_LABELS[n]} = {points.polarity * points[n][run[0]] + 0.0:.3g} V" for n in names)

    # With too many curves for a colour each, the colour tells the body bias.
    choices = (names for names in (varied, varied[-1:]) if len({words(run, names) for run in curves}) <= _MOST_LABELS)
    legend = next(choices, [])
    colors: dict[str, int] = {}
    series = []
    for run in curves:
        x, text = points[view.along][run], words(run, legend or varied)
        label = text if legend and text not in colors else ""
        color = colors.setdefault(text, len(colors))
        note = words(run, [name for name in stepped if not (label and name in legend)])
        for values, measured in ((points[view.current], True), (model.get(view.current), False)):
            if values is not None:
                values = np.abs(values) if view.current in LEAKS else values
                y = np.log(np.maximum(values[run], 1e-30)) if view.per_current else values[run]
                y = np.gradient(y, x) if view.slope else y
                drawn = Series(points.polarity * x, y, label, color=color, note=note)
                line = replace(drawn, label="", kind="model", note=f"Model, {words(run, stepped)}")
                series.append(drawn if measured else line)
    return Plot(view.title, Axis(_LABELS[view.along], "V"), view.y, with_marks(series))


def _capacitance_plots(points: Points, model: Quantities) -> list[Plot]:
    made = []
    for title, names in (("Junction C-V", ("cj",)), ("Gate C-V", ("cgg", "cgc", "cgd"))):
        series: list[Series] = []
        colors: dict[str, int] = {}
        for name in names:
            for run in points.runs(np.isfinite(points[name])):
                bias = points["vbs"][run] if name == "cj" else points["vgs"][run] - points["vds"][run]
                device = points.devices[int(points["device"][run[0]])].split(" ", 1)[-1]
                text = device if name == "cj" else f"{name.capitalize()}, {device}"
                label, x = "" if text in colors else text, points.polarity * bias
                color = colors.setdefault(text, len(colors))
                temp = f"{points['temp'][run[0]]:g} °C" * bool(np.ptp(points["temp"][np.isfinite(points[name])]))
                series.append(Series(x, points[name][run], label, color=color, note=temp))
                if name in model:
                    note = ", ".join(filter(None, ("Model", text, temp)))
                    series.append(Series(x, model[name][run], kind="model", color=color, note=note))
        if series:
            x_axis = Axis("Vbs" if names == ("cj",) else "Vgd", "V")
            made.append(Plot(title, x_axis, Axis("Capacitance", "F"), with_marks(series)))
    return made


def _diode_plots(points: Points, model: Quantities) -> list[Plot]:
    """Draw the junctions' currents, with one frame per junction and one colour per temperature."""
    measured = np.isfinite(points["ij"])
    devices, temps = (np.unique(points[name][measured]).tolist() for name in ("device", "temp"))

    def make(k: int) -> Plot:
        series: list[Series] = []
        for run in points.runs(measured & (points["device"] == devices[k])):
            x, temp = points.polarity * points["vbs"][run], float(points["temp"][run[0]])
            text, color = f"{temp:g} °C", temps.index(temp)
            label = "" if any(each.label == text for each in series) else text
            series.append(Series(x, np.abs(points["ij"][run]), label, color=color))
            if "ij" in model:
                series.append(Series(x, np.abs(model["ij"][run]), kind="model", color=color, note=f"Model, {text}"))
        return Plot("Junction I-V", Axis("Vbs", "V"), Axis("|Current|", "A", log=True), with_marks(series))

    return [framed(make, len(devices), lambda k: points.devices[int(devices[k])], name="Junction")] if devices else []


# The family

MOS = Family(
    name="MOS",
    settings=MosSettings,
    needs=(),
    accepts=_accepts,
    expects="a MOSFET's drain current id against vg and vd, with C-V curves if there are any",
    gather=gather,
    compute=_compute,
    simulator=mosfet.NGSPICE,
    targets=(
        Target("id", "id", unit="A"),
        Target("log-id", "id", log=True),
        Target("gm", "id", along="vgs", unit="S", own_scale=True),
        Target("gm-id", "id", along="vgs", unit="1/V", own_scale=True, log_slope=True),
        Target("gds", "id", along="vds", unit="S", own_scale=True),
        Target("rout", "id", along="vds", reciprocal=True, unit="Ω"),
        Target("log-gds", "id", along="vds", log=True),
        *FIGURES,
        *(Target(name, name, unit="F") for name in CAPACITANCES),
    ),
    groups=GROUPS,
    regions=REGIONS,
    ranges={"vgs": "V", "vds": "V", "vbs": "V", "vov": "V", "id": "A", "w": "m", "l": "m", "temp": "°C"},
    reported=(
        ("dc", "id"),
        ("linear", "id"),
        ("saturation", "id"),
        ("weak", "log-id"),
        ("strong", "gm"),
        ("saturation", "gds"),
        ("vb0", "vt"),
        ("vb0", "peak-gm"),
        ("junction-cv", "cj"),
        *(("gate-cv", name) for name in CAPACITANCES[1:]),
    ),
    plots=_plots,
    review=_review,
    enough=is_transistor,
    flaws=_flaws,
    assumed=_assumed,
    asks=_asks,
    likely=hints.channel_conducts,
    trends=trends,
)

LEAKY_MOS = replace(
    MOS,
    compute=partial(_compute, leaks=True),
    targets=(
        *MOS.targets,
        *(Target(leak, leak, unit="A") for leak in LEAKS),
        *(Target(f"log-{leak}", leak, log=True) for leak in LEAKS),
    ),
    reported=(*MOS.reported, ("gate-current", "log-ig"), ("body-current", "log-ib")),
)
"""The family for models that describe the gate and the body current. Other models are spared computing them."""

WHOLE_MOS = replace(
    LEAKY_MOS,
    gather=partial(gather, diodes=True),
    targets=(*LEAKY_MOS.targets, Target("log-ij", "ij", log=True)),
    reported=(*LEAKY_MOS.reported, ("junction-iv", "log-ij")),
)
"""The same, with the junctions' currents, and their capacitance at every temperature."""
