"""BSIM2 (level 5), whose equations are left to ngspice. Lengths on its card are in µm."""

from __future__ import annotations

from dataclasses import replace

from workbench.models.builtin import bsim1, mosfet
from workbench.models.model import Model
from workbench.models.parameters import ParameterSpec as Spec

_LINEAR = "Id-Vg at a low drain voltage, up to a high gate voltage"
_BODY = "Id-Vg at three or more body biases"
_OUTPUT = "Id-Vd up to the supply, at several gate voltages"
_OUTPUT_BODY = "Id-Vd at two or more body biases"
_WEAK = "Id-Vg through and below threshold, at two drain voltages and two body biases"
_HOT = "Id-Vd of a short device up to where the current bends upwards"
_AS_BSIM1 = {"TOX", "VDD", "DL", "DW", "RSH"} | {
    p + name for p in ("", "L", "W") for name in ("VFB", "PHI", "K1", "K2")
}

_SCALED = (
    Spec("ETA0", "", "Fall of the threshold with drain voltage", 0, (-0.2, 1), scale=0.01, settle=_WEAK),
    Spec("ETAB", "1/V", "Body-bias dependence of ETA0", 0, (-0.5, 0.5), scale=0.005, settle=_OUTPUT_BODY),
    Spec("MU0B", "cm²/V²s", "Body-bias dependence of MU0", 0, (-1e3, 1e3), scale=10, settle=_BODY),
    Spec("MUS0", "cm²/Vs", "Mobility at Vds = VDD; at least 1.01 MU0", 500, (0.01, 1e4), scale=50, settle=_OUTPUT),
    Spec("MUSB", "cm²/V²s", "Body-bias dependence of MUS0", 0, (-1e3, 1e3), scale=10, settle=_OUTPUT_BODY),
    Spec("MU20", "", "How soon the mobility rises with Vds/Vdsat", 1.5, (0.05, 20), scale=0.5, settle=_OUTPUT),
    Spec("MU2B", "1/V", "Body-bias dependence of MU20", 0, (-5, 5), scale=0.1, settle=_OUTPUT_BODY),
    Spec("MU2G", "1/V", "Gate-voltage dependence of MU20", 0, (-5, 5), scale=0.1, settle=_OUTPUT),
    Spec("MU30", "cm²/V²s", "Rise of the mobility with Vds", 10, (-500, 2e3), scale=10, settle=_OUTPUT),
    Spec("MU3B", "cm²/V³s", "Body-bias dependence of MU30", 0, (-500, 500), scale=3, settle=_OUTPUT_BODY),
    Spec("MU3G", "cm²/V³s", "Gate-voltage dependence of MU30", 0, (-1e3, 1e3), scale=3, settle=_OUTPUT),
    Spec("MU40", "cm²/V³s", "Fall of the mobility with Vds²", 0, (-500, 500), scale=2, settle=_OUTPUT),
    Spec("MU4B", "cm²/V⁴s", "Body-bias dependence of MU40", 0, (-500, 500), scale=1, settle=_OUTPUT_BODY),
    Spec("MU4G", "cm²/V⁴s", "Gate-voltage dependence of MU40", 0, (-500, 500), scale=1, settle=_OUTPUT),
    Spec("UA0", "1/V", "First-order loss of mobility with gate voltage", 0.2, (-2, 10), scale=0.05, settle=_LINEAR),
    Spec("UAB", "1/V²", "Body-bias dependence of UA0", 0, (-2, 2), scale=0.02, settle=_BODY),
    Spec("UB0", "1/V²", "Second-order loss of mobility with gate voltage", 0, (-1, 10), scale=0.02, settle=_LINEAR),
    Spec("UBB", "1/V³", "Body-bias dependence of UB0", 0, (-2, 2), scale=0.01, settle=_BODY),
    Spec("U10", "1/V", "Velocity saturation", 0.1, (-0.1, 50), scale=0.1, settle=_OUTPUT),
    Spec("U1B", "1/V²", "Body-bias dependence of U10", 0, (-5, 5), scale=0.02, settle=_OUTPUT_BODY),
    Spec("U1D", "", "Easing of U10 below saturation", 0, (-5, 1), scale=0.3, settle=_OUTPUT),
    Spec("N0", "", "Subthreshold slope factor; 0 for none", 1.4, (0, 20), scale=0.5, settle=_WEAK),
    Spec("NB", "√V", "Body-bias dependence of N0", 0.5, (-3, 5), scale=0.2, settle=_WEAK),
    Spec("ND", "1/V", "Drain-voltage dependence of N0", 0, (-1, 1), scale=0.05, settle=_WEAK),
    Spec("VOF0", "", "Logarithm of the subthreshold current's level", 1.8, (-5, 5), scale=0.5, settle=_WEAK),
    Spec("VOFB", "1/V", "Body-bias dependence of VOF0", 0, (-3, 3), scale=0.2, settle=_WEAK),
    Spec("VOFD", "1/V", "Drain-voltage dependence of VOF0", 0, (-3, 3), scale=0.2, settle=_WEAK),
    Spec("AI0", "", "Size of the hot-electron current", 0, (0, 1e3), scale=1, settle=_HOT),
    Spec("AIB", "1/V", "Body-bias dependence of AI0", 0, (-100, 100), scale=0.5, settle=_HOT),
    Spec("BI0", "V", "Voltage scale of the hot-electron current", 0, (0, 500), scale=5, settle=_HOT),
    Spec("BIB", "", "Body-bias dependence of BI0", 0, (-20, 20), scale=0.5, settle=_HOT),
    Spec("VGHIGH", "V", "Upper end of the bridge to weak inversion", 0.2, (0.03, 1), scale=0.1, settle=_WEAK),
    Spec("VGLOW", "V", "Lower end of the bridge to weak inversion", -0.15, (-0.6, -0.02), scale=0.1, settle=_WEAK),
)
PARAMETERS = (
    *(spec for spec in bsim1.PARAMETERS if spec.name in _AS_BSIM1),
    Spec("VGG", "V", "Highest gate voltage; the model stops at twice this", 5, (0.01, 1e3)),
    Spec("VBB", "V", "Lowest body bias, as for an n device; the model stops at twice this", -5, (-1e3, -0.01)),
    Spec("TEMP", "°C", "The one temperature that the card describes", 27, (-272, 700)),
    Spec("MU0", "cm²/Vs", "Mobility at low fields", 400, (0.01, 1e4), (10, 1500), scale=10, settle=_LINEAR),
    *(spec for scaled in _SCALED for spec in bsim1.with_terms(scaled)),
)
WHEN_ABSENT = {"VFB": -1.0, "PHI": 0.75, "K1": 0.8, "TOX": 0.03, "VDD": 5.0, "VGG": 5.0, "TEMP": 27.0, "MU0": 400.0}
WHEN_ABSENT |= {spec.name: spec.default for spec in _SCALED if spec.default}
"""What ngspice takes for a parameter that a card leaves out, where that is not zero."""

_SPICE = replace(mosfet.SPICE, levels=(5,), absent=WHEN_ABSENT)
MODEL = Model("bsim2", mosfet.TERMINALS, PARAMETERS, mosfet.NGSPICE, _SPICE, bsim1.in_microns, has_tnom=False)
