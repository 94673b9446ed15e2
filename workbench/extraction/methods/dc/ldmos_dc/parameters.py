"""The settings and the parameters of ldmos-dc."""

from __future__ import annotations

from workbench.data.settings import Settings, setting
from workbench.extraction.core.method import ParameterSpec as Spec


class LdmosDcSettings(Settings):
    floor: float | None = setting(
        None,
        "Smallest current",
        "A",
        gt=0,
        help="Smaller currents count less, and not in the rms. Blank for 0.1 % of the largest, or ten times the noise.",
    )
    max_power: float | None = setting(
        None, "Largest power", "W", gt=0, help="Points that dissipate more are left out, against self-heating."
    )
    v_rated: float | None = setting(
        None, "Rated drain voltage", "V", gt=0, help="You are warned if the sweeps end well below it."
    )
    keep_outliers: bool = setting(
        False, "Keep outliers", group="Advanced", help="Also fit stretches that look like oscillation or a bad contact."
    )


GATE = "a gate sweep at a low drain voltage, from off to fully on"
OUTPUT = "output curves that reach saturation at several gate voltages"
BODY = "gate sweeps at three or more body voltages"
GRADED = "gate sweeps at low and high drain voltage on devices of several channel lengths"
HIGH_VOLTAGE = "pulsed output curves up to the rated drain voltage with the gate fully on"

PARAMETERS = (
    Spec("VTH", "V", "Threshold at the source, with its sign.", 0.8, scale=0.5, tolerance=0.1, settle=GATE),
    Spec("BETA", "A/V²", "Gain µ Cox W/L of the section at the source.", 1e-3, (1e-12, 1e6), log=True, settle=GRADED),
    Spec("DVT", "V", "How much earlier the section at the drain turns on.", 0.5, (0, 20), scale=0.3, settle=GRADED),
    Spec("BETA2", "A/V²", "Gain of the section at the drain.", 2e-3, (1e-12, 1e6), log=True, settle=GRADED),
    Spec("N", "", "Subthreshold slope factor.", 1.5, (0.5, 30), scale=1, settle=GATE),
    Spec("THETA", "1/V", "Loss of mobility with gate drive.", 0.05, (0, 10), scale=0.1, settle=GATE),
    Spec("KSAT", "1/V", "Velocity saturation in the channel, 1 / (Ec L).", 0.1, (0, 20), scale=0.1, settle=OUTPUT),
    Spec("KBULK", "", "Bulk charge, which lowers the saturation voltage.", 0.2, (-0.45, 5), scale=0.3, settle=OUTPUT),
    Spec("LAMBDA", "1/V", "Channel-length modulation.", 0.01, (0, 1), scale=0.02, settle=OUTPUT),
    Spec("ETA", "V/V", "Fall of the threshold per volt on the drain.", 0.002, (-0.02, 0.2), scale=0.01, settle=OUTPUT),
    Spec("ETAB", "1/V", "Rise of ETA per volt of reverse body bias.", 0.0, (-0.05, 0.05), scale=0.004, settle=BODY),
    Spec("GAMMA", "√V", "Body factor.", 0.5, (-1, 10), scale=0.3, settle=BODY),
    Spec("K2", "V/V", "Fall of the threshold per volt of reverse body bias.", 0.0, (-1, 1), scale=0.05, settle=BODY),
    Spec("UB", "1/V", "Loss of mobility per volt of reverse body bias.", 0.0, (-0.5, 0.5), scale=0.03, settle=BODY),
    Spec("PHI", "V", "Surface potential that GAMMA assumes.", 0.8, (0.1, 5), held=True, typical=(0.4, 1.2)),
    Spec("RDRIFT", "Ω", "Drift and leads at threshold and low Vds.", 100, (1e-6, 1e12), log=True, settle=GATE),
    Spec("KG", "1/V", "Rise of the drift conductance with gate drive.", 0.03, (0, 10), scale=0.1, settle=GATE),
    Spec("KD", "1/V", "Rise of the drift resistance with Vds.", 0.03, (0, 10), scale=0.05, settle=HIGH_VOLTAGE),
    Spec("IQS", "A", "Current at the onset of quasi-saturation.", 1e-2, (1e-12, 1e6), log=True, settle=HIGH_VOLTAGE),
    Spec("RQS", "Ω", "Added slope resistance in quasi-saturation.", 300, (1e-6, 1e12), log=True, settle=HIGH_VOLTAGE),
)  # fmt: skip

_WIDTHS = "the same curves on a much narrower and a much wider device"
_HOT = "the same curves over a wider range of temperature"
OF_WIDTH = (
    Spec("DW", "m", "What the edges add to the channel's width.", 0.0, (-1e-4, 1e-4), scale=5e-7, settle=_WIDTHS),
    Spec("DWD", "m", "What they add to the drift region's width.", 0.0, (-1e-4, 1e-4), scale=1e-6, settle=_WIDTHS),
    Spec("VTHW", "V·m", "Rise of the threshold per unit of 1/W.", 0.0, (-1e-4, 1e-4), scale=2e-7, settle=_WIDTHS),
    Spec("RFIX", "Ω", "Resistance that is the same at any width.", 0.0, (0, 1e6), scale=2, settle=_WIDTHS),
)  # fmt: skip
OF_TEMPERATURE = (
    Spec("TCV", "V/K", "Fall of the threshold per kelvin.", 2e-3, (-0.05, 0.05), scale=2e-3, settle=_HOT),
    Spec("BEX", "", "Temperature exponent of BETA and BETA2.", -1.5, (-8, 4), scale=1, settle=_HOT),
    Spec("THEX", "", "Temperature exponent of THETA.", 0.0, (-8, 8), scale=1, settle=_HOT),
    Spec("KEX", "", "Temperature exponent of KSAT.", -1.0, (-8, 8), scale=1, settle=_HOT),
    Spec("REX", "", "Temperature exponent of RDRIFT.", 2.0, (-4, 8), scale=1, settle=_HOT),
    Spec("QEX", "", "Temperature exponent of IQS.", -0.5, (-8, 8), scale=1, settle=_HOT),
    Spec("RQEX", "", "Temperature exponent of RQS.", 1.0, (-8, 8), scale=1, settle=_HOT),
)  # fmt: skip
SPECS = {spec.name: spec for spec in (*PARAMETERS, *OF_WIDTH, *OF_TEMPERATURE)}
QUASI_SATURATION = ("KD", "IQS", "RQS")
