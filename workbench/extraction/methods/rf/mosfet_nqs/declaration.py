"""The settings and parameters of mosfet-nqs."""

import math
from typing import Literal

from workbench.data.settings import setting
from workbench.extraction.core.method import ParameterSpec
from workbench.extraction.methods.rf.small_signal.circuit import CircuitSettings

_POSITIVE = (0.0, math.inf)
_HIGHER = "to a higher frequency, or a wider device"
_ON = "in saturation, well above threshold"
_SUBSTRATE = "from below to above the substrate's corner frequency, where the channel conducts little"


class NqsSettings(CircuitSettings):
    gate_network: Literal["first-order", "second-order"] = setting(
        "first-order",
        "Gate network",
        help="Second order puts a fifth of each gate capacitance across its resistance. It suits long channels.",
    )


def _spec(name: str, unit: str, text: str, typical: float, settle: str, scale: float = 0.0) -> ParameterSpec:
    return ParameterSpec(name, unit, text, typical, physical=_POSITIVE, scale=scale, settle=settle)


ELEMENTS = (
    _spec("CGS", "F", "Gate-source capacitance, with that to the bulk", 100e-15, _HIGHER),
    _spec("RGS", "Ω", "Channel resistance in series with CGS", 10.0, _HIGHER),
    _spec("CGD", "F", "Gate-drain capacitance", 30e-15, _HIGHER),
    _spec("RGD", "Ω", "Channel resistance in series with CGD", 10.0, _HIGHER),
    _spec("GM", "S", "Transconductance, controlled by the voltage across CGS", 10e-3, _ON, 2e-5),
    _spec("TAU", "s", "Delay of the transconductance", 1e-12, _ON, 1e-13),
    _spec("RSD", "Ω", "Output resistance", 1e3, "to a lower frequency, above threshold"),
    _spec("CJ", "F", "Drain junction capacitance", 50e-15, _SUBSTRATE),
    _spec("CB", "F", "Substrate capacitance, across RB", 20e-15, _SUBSTRATE),
    _spec("RB", "Ω", "Substrate resistance, in series with CJ", 200.0, _SUBSTRATE),
)

DERIVED = (
    _spec("FT", "Hz", "Transit frequency, GM / (2π (CGS + CGD))", 10e9, _ON),
    *(
        _spec(f"FNQS_{name.upper()}", "Hz", f"Frequency at which {name} has fallen by 10 %", 10e9, _HIGHER)
        for name in ("Cgg", "Cgs", "Cgd")
    ),
    _spec("TAU_SUB", "s", "The substrate's time constant, RB × CB", 4e-12, _SUBSTRATE),
    _spec(
        "TAU_SUB_SPREAD", "", "Largest relative departure of RB × CB from its median over bias", 0.0, _SUBSTRATE, 1.0
    ),
)
