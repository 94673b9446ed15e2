"""The BSIM1 card: its parameters and first values. Lengths on this card are in µm."""

from __future__ import annotations

import math
from collections.abc import Iterator

from workbench.data.dataset import Array
from workbench.extraction.cards.mos.family import MOS
from workbench.extraction.cards.mos.simulated import mos_card, read_mos_card, simulate_card
from workbench.extraction.cards.mos.square_law import evaluator, threshold_and_gain
from workbench.extraction.cards.strategy.model import CardModel, Values
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.core.method import ParameterSpec as Spec
from workbench.models.builtin import bsim1

_LINEAR = "Id-Vg of a wide, long device at a low drain voltage"
_BODY = "Id-Vg at three or more body biases"
_OUTPUT = "Id-Vd up to the supply, at several gate voltages"
_OUTPUT_BODY = "Id-Vd at two or more body biases"
_WEAK = "Id-Vg below threshold, at two drain voltages and two body biases"
_LENGTHS = "the same curves on three or more lengths of one width"
_WIDTHS = "the same curves on three or more widths of one length"
_MOBILITY = "cm²/Vs"
_IN_METRES = 1e-5  # no oxide is this thin in µm, or this thick in metres
_OXIDE_PER_VOLT = 2.5e-3  # µm; the usual field of 4 MV/cm

_SCALED = (
    Spec("VFB", "V", "Flat-band voltage, with an n device's sign", -0.8, (-20, 20), scale=0.3, settle=_LINEAR),
    Spec("PHI", "V", "Surface potential in strong inversion", 0.7, (0.1, 2), (0.3, 1.3), scale=0.3, settle=_BODY),
    Spec("K1", "√V", "Body factor", 0.5, (0, 10), scale=0.2, settle=_BODY),
    Spec("K2", "", "Fall of the body effect with body bias", 0, (-1, 2), scale=0.05, settle=_BODY),
    Spec("ETA", "", "Fall of the threshold with drain voltage", 0, (-0.2, 1), scale=0.01, settle=_WEAK),
    Spec("X2E", "1/V", "Body-bias dependence of ETA", 0, (-0.5, 0.5), scale=0.005, settle=_OUTPUT_BODY),
    Spec("X3E", "1/V", "Drain-voltage dependence of ETA", 0, (-0.5, 0.5), scale=0.005, settle=_OUTPUT),
    Spec("X2MZ", "cm²/V²s", "Body-bias dependence of MUZ", 0, (-1e3, 1e3), scale=10, settle=_BODY),
    Spec("MUS", _MOBILITY, "Mobility at Vds = VDD", 500, (0.01, 1e4), scale=50, settle=_OUTPUT),
    Spec("X2MS", "cm²/V²s", "Body-bias dependence of MUS", 0, (-1e3, 1e3), scale=10, settle=_OUTPUT_BODY),
    Spec("X3MS", "cm²/V²s", "Slope of the mobility against Vds, at VDD", 0, (-500, 2e3), scale=10, settle=_OUTPUT),
    Spec("U0", "1/V", "Fall of the mobility with gate voltage", 0, (-0.5, 10), scale=0.05, settle=_LINEAR),
    Spec("X2U0", "1/V²", "Body-bias dependence of U0", 0, (-1, 1), scale=0.01, settle=_BODY),
    Spec("U1", "µm/V", "Velocity saturation", 0, (-1, 20), scale=0.1, settle=_OUTPUT),
    Spec("X2U1", "µm/V²", "Body-bias dependence of U1", 0, (-2, 2), scale=0.02, settle=_OUTPUT_BODY),
    Spec("X3U1", "µm/V²", "Drain-voltage dependence of U1", 0, (-2, 2), scale=0.02, settle=_OUTPUT),
    Spec("N0", "", "Subthreshold slope factor; 200 or more for none", 1.5, (0.5, 1e3), scale=0.5, settle=_WEAK),
    Spec("NB", "1/V", "Body-bias dependence of N0", 0, (-2, 2), scale=0.1, settle=_WEAK),
    Spec("ND", "1/V", "Drain-voltage dependence of N0", 0, (-2, 2), scale=0.05, settle=_WEAK),
)


def with_terms(spec: Spec) -> Iterator[Spec]:
    yield spec
    unit = (
        spec.unit.replace("1/", "µm/")
        if spec.unit.startswith("1/")
        else f"µm·{spec.unit}".rstrip("·").replace("µm·µm", "µm²")
    )
    for prefix, size, settle in (("L", "Length", _LENGTHS), ("W", "Width", _WIDTHS)):
        # A term counts several times over in a device below 1 µm, hence the tighter tolerance.
        text = f"{size} dependence of {spec.name}"
        yield Spec(prefix + spec.name, unit, text, 0, scale=spec.scale, tolerance=0.1, settle=settle)


PARAMETERS = (
    Spec("TOX", "µm", "Oxide thickness; a value below 1e-5 is taken to be in metres", 0.02, (3e-10, 10), log=True),
    Spec("VDD", "V", "The drain voltage at which MUS holds", 5, (0.01, 1e3)),
    Spec("MUZ", _MOBILITY, "Mobility at low fields", 500, (0.01, 1e4), (10, 1500), scale=10, settle=_LINEAR),
    Spec("DL", "µm", "Shortening of the channel, both sides together", 0, (-10, 10), scale=0.05, settle=_LENGTHS),
    Spec("DW", "µm", "Narrowing of the channel, both sides together", 0, (-10, 10), scale=0.05, settle=_WIDTHS),
    Spec("RSH", "Ω", "Resistance of source and of drain, each one square", 0, (0, 1e5), scale=10, settle=_LENGTHS),
    *(spec for scaled in _SCALED for spec in with_terms(scaled)),
)


def in_microns(values: Values) -> Values:
    return {**values, "TOX": 1e6 * values["TOX"]} if values.get("TOX", 1) < _IN_METRES else values


def _current(values: Values, points: Points) -> Array:
    biases, sizes = (points["vgs"], points["vds"], points["vbs"]), (points["w"], points["l"], points["m"])
    return bsim1.drain_current(in_microns(values), *biases, *sizes)


def _threshold(points: Points, values: Values) -> Values:
    threshold, gain = threshold_and_gain(points)
    phi, k1, k2 = (values.get(name, 0.0) for name in ("PHI", "K1", "K2"))
    mobility = gain / bsim1.oxide_capacitance(in_microns(values)["TOX"])
    return {"VFB": threshold - phi - k1 * math.sqrt(phi) + k2 * phi, "MUZ": mobility, "MUS": mobility}


def _start(points: Points) -> Values:
    """ETA, U1 and the like start above zero, where the model cuts them off and a fit would find no slope."""
    supply = float(points.facts["supply"])
    tox = points.facts.get("tox") or _OXIDE_PER_VOLT * supply
    first = {"TOX": tox, "VDD": supply, "PHI": 0.7, "K1": 0.5, "N0": 1.5}
    first |= {"K2": 0.01, "ETA": 0.002, "U0": 0.02, "U1": 0.05, "X3MS": 0.5}
    return {**in_microns(first), **_threshold(points, first)}


def _read(text: str) -> Values:
    """An absent parameter is zero to SPICE, so no first estimate may take its place."""
    return dict.fromkeys(("VFB", "K1", "K2", "ETA", "U0", "U1", "X3MS"), 0.0) | read_mos_card(text, (4,))


MODEL = CardModel(
    name="bsim1",
    title="BSIM1 card",
    summary="BSIM1 (level 4), by a fit per device and then each parameter's dependence on length and width.",
    family=MOS,
    parameters=PARAMETERS,
    evaluate=evaluator(_current),
    start=_start,
    normalise=in_microns,
    card=lambda values, points: mos_card(4, in_microns(values), points),
    read=_read,
    simulate=simulate_card,
    estimates={"threshold": _threshold, "flat-mobility": lambda points, values: {"MUS": values["MUZ"]}},
)
