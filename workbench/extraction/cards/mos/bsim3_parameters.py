"""BSIM3v3's drain-current parameters, with the terms by which one card follows length and width."""

from __future__ import annotations

import math
from collections.abc import Iterable

from workbench.extraction.core.method import ParameterSpec

LINEAR = "Id-Vg at a low drain voltage on a wide, long device"
BODY = "Id-Vg at three or more body voltages"
WEAK = "Id-Vg well below threshold, at low and high drain voltage"
LENGTHS = "Id-Vg on wide devices of four or more lengths"
WIDTHS = "Id-Vg on long devices of three or more widths"
OUTPUT = "Id-Vd on wide devices of several lengths"
SIZES = {"L": LENGTHS, "W": WIDTHS, "P": "a device that is both short and narrow"}
PER = {"L": ("µm", "1/Leff", 0.15), "W": ("µm", "1/Weff", 0.15), "P": ("µm²", "1/(Leff Weff)", 0.02)}
"""For each kind of size term: its unit, what it multiplies, and a small device's size in that unit."""


def linear(
    name: str, unit: str, text: str, default: float, low: float, high: float, scale: float, settle: str
) -> ParameterSpec:
    return ParameterSpec(name, unit, text, default, (low, high), scale=scale, settle=settle)


def decades(name: str, unit: str, text: str, default: float, low: float, high: float, settle: str) -> ParameterSpec:
    return ParameterSpec(name, unit, text, default, (low, high), log=True, settle=settle)


BASE = (
    ParameterSpec("TOX", "m", "Gate oxide thickness", 1e-8, (5e-10, 1e-6), log=True, settle="the gate's C-V"),
    decades("XJ", "m", "Junction depth", 1.5e-7, 1e-8, 5e-6, OUTPUT),
    decades("NCH", "cm⁻³", "Channel doping", 1.7e17, 1e14, 1e19, BODY),
    linear("VTH0", "V", "Threshold of a long, wide device", 0.5, -20, 20, 0.2, LINEAR),
    linear("K1", "√V", "First-order body effect", 0.5, 0.01, 5, 0.3, BODY),
    linear("K2", "", "Second-order body effect", 0, -0.5, 0.5, 0.05, BODY),
    linear("K3", "", "Narrow-width threshold shift", 0, -200, 200, 10, WIDTHS),
    linear("K3B", "1/V", "Body effect on K3", 0, -100, 100, 5, WIDTHS),
    decades("W0", "m", "Width at which the narrow-width shift levels off", 5e-7, 1e-9, 2e-5, WIDTHS),
    linear("NLX", "m", "Threshold rise by lateral doping", 0, 0, 5e-6, 1e-7, LENGTHS),
    linear("DVT0", "", "Size of the short-channel threshold fall", 0.5, 0, 50, 1, LENGTHS),
    decades("DVT1", "", "Decay of DVT0 with length", 0.53, 0.01, 5, LENGTHS),
    linear("DVT2", "1/V", "Body effect on DVT1", 0, -0.5, 0.15, 0.1, LENGTHS),
    linear("LINT", "m", "Length lost at each end", 0, -1e-6, 2e-6, 1e-8, LENGTHS),
    linear("WINT", "m", "Width lost at each edge", 0, -2e-6, 2e-6, 2e-8, WIDTHS),
    linear("DWG", "m/V", "Gate bias effect on the width", 0, -3e-7, 3e-7, 1e-8, WIDTHS),
    linear("DWB", "m/√V", "Body bias effect on the width", 0, -3e-7, 3e-7, 1e-8, WIDTHS),
    decades("U0", "cm²/Vs", "Low-field mobility", 400, 10, 3000, LINEAR),
    linear("UA", "m/V", "First-order mobility loss", 5e-10, -3e-9, 2e-8, 1e-9, LINEAR),
    linear("UB", "m²/V²", "Second-order mobility loss", 1e-18, -3e-18, 5e-17, 1e-18, LINEAR),
    linear("UC", "m/V²", "Body effect on the mobility loss", 0, -2e-9, 2e-9, 1e-10, BODY),
    linear("RDSW", "Ω·µm", "Series resistance of a width of 1 µm", 200, 0, 1e5, 200, LENGTHS),
    linear("PRWG", "1/V", "Gate bias effect on RDSW", 0, -0.6, 2, 0.3, LENGTHS),
    linear("PRWB", "1/√V", "Body bias effect on RDSW", 0, -1, 2, 0.3, LENGTHS),
    linear("WR", "", "Power of the width in the series resistance", 1, 0.5, 1.5, 0.3, WIDTHS),
    linear("VOFF", "V", "Offset of the subthreshold current", -0.08, -0.5, 0.2, 0.08, WEAK),
    linear("NFACTOR", "", "Subthreshold swing factor", 1, 0, 10, 1, WEAK),
    linear("CDSC", "F/m²", "Coupling of source and drain to the channel", 2.4e-4, 0, 0.1, 2e-3, WEAK),
    linear("CDSCD", "F/Vm²", "Drain bias effect on CDSC", 0, 0, 0.1, 2e-3, WEAK),
    linear("CDSCB", "F/Vm²", "Body bias effect on CDSC", 0, -0.02, 0.02, 2e-3, WEAK),
    linear("CIT", "F/m²", "Interface trap capacitance", 0, -3e-3, 1e-2, 1e-3, WEAK),
    linear("ETA0", "", "Barrier lowering by the drain", 0.08, 0, 5, 0.05, WEAK),
    linear("ETAB", "1/V", "Body effect on ETA0", 0, -2, 0.1, 0.05, WEAK),
    decades("DSUB", "", "Decay of ETA0 with length", 0.56, 0.005, 5, WEAK),
    decades("VSAT", "m/s", "Saturation velocity", 9e4, 1e4, 1e6, OUTPUT),
    linear("A0", "", "Bulk charge effect", 1, 0, 10, 1, OUTPUT),
    linear("AGS", "1/V", "Gate bias effect on A0", 0.1, -2, 5, 0.5, OUTPUT),
    linear("B0", "m", "Bulk charge effect of a narrow device", 0, -2e-6, 1e-5, 2e-7, WIDTHS),
    linear("B1", "m", "Width offset of B0", 1e-7, 0, 1e-5, 5e-7, WIDTHS),
    linear("KETA", "1/V", "Body effect on the bulk charge", 0, -0.5, 0.15, 0.05, BODY),
    linear("A1", "1/V", "First non-saturation factor", 0, 0, 1, 0.1, OUTPUT),
    linear("A2", "", "Second non-saturation factor", 1, 0.1, 1, 0.5, OUTPUT),
    linear("DELTA", "V", "Smoothing between the linear region and saturation", 0.01, 1e-3, 0.3, 0.02, OUTPUT),
    decades("PCLM", "", "Channel length modulation", 1.3, 0.01, 50, OUTPUT),
    linear("PDIBLC1", "", "Output conductance by barrier lowering, short devices", 0.05, 0, 5, 0.1, OUTPUT),
    linear("PDIBLC2", "", "Output conductance by barrier lowering, all lengths", 0.002, 0, 0.5, 0.005, OUTPUT),
    linear("PDIBLCB", "1/V", "Body effect on PDIBLC1 and PDIBLC2", 0, -1, 0.15, 0.2, OUTPUT),
    decades("DROUT", "", "Decay of PDIBLC1 with length", 0.56, 0.005, 5, OUTPUT),
    linear("PVAG", "", "Gate bias effect on the Early voltage", 0, -0.5, 20, 1, OUTPUT),
    decades("PSCBE1", "V/m", "Field scale of the substrate-current body effect", 8e8, 1e7, 1e10, OUTPUT),
    decades("PSCBE2", "m/V", "Size of the substrate-current body effect", 1e-7, 1e-12, 1e-3, OUTPUT),
)

SCALED = {
    "L": "VTH0 K1 K2 U0 UA UB UC VOFF NFACTOR CIT ETA0 VSAT A0 AGS KETA DELTA PCLM PDIBLC2",
    "W": "VTH0 K1 K2 U0 UA UB UC VOFF NFACTOR CIT ETA0 VSAT A0 AGS KETA RDSW",
    "P": "VTH0 K1 K2 U0 UA UB UC VOFF NFACTOR CIT ETA0 VSAT A0 KETA RDSW",
}


def size_terms(base: Iterable[ParameterSpec], scaled: dict[str, str]) -> tuple[ParameterSpec, ...]:
    """The terms LP, WP and PP of P + LP/Leff + WP/Weff + PP/(Leff Weff), with sizes in µm (BINUNIT = 1)."""
    specs = {spec.name: spec for spec in base}
    terms = []
    for kind, names in scaled.items():
        unit, factor, size = PER[kind]
        for spec in map(specs.__getitem__, names.split()):
            scale = size * (spec.scale or abs(spec.default))
            terms.append(
                ParameterSpec(
                    kind + spec.name,
                    f"{spec.unit}·{unit}" if spec.unit else unit,
                    f"Term of {spec.name} in {factor}",
                    0.0,
                    (-math.inf, math.inf),
                    scale=scale,
                    settle=SIZES[kind],
                    typical=(-2 * scale, 2 * scale),
                )
            )
    return tuple(terms)


PARAMETERS = BASE + size_terms(BASE, SCALED)
