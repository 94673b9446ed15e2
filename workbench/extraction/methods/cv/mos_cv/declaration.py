"""The settings and parameters of mos-cv."""

from typing import Literal, Self

from pydantic import model_validator

from workbench.data.settings import Settings, setting
from workbench.extraction.core.method import ParameterSpec


class MosCvSettings(Settings):
    vmin: float | None = setting(None, "Fit from", "V", help="Lowest measured voltage in the fit; blank for no limit.")
    vmax: float | None = setting(None, "Fit to", "V", help="Highest measured voltage in the fit; blank for no limit.")
    estimate: Literal["fit", "cmax"] = setting(
        "fit", "Estimate", help="Fit the whole curve, or take COX as the largest C and NSUB from the smallest."
    )
    response: Literal["auto", "high", "low", "deep"] = setting(
        "auto", "Kind of curve", help="High frequency, low frequency (also a MOSFET's gate), or deep depletion."
    )
    wiring: Literal["auto", "gate", "substrate"] = setting(
        "auto", "Bias is on", help="The terminal that takes the bias; auto takes the gate unless “substrate” denies it."
    )
    substrate: Literal["auto", "p", "n"] = setting("auto", "Substrate", help="The doping type under the oxide.")
    correction: Literal["auto", "none", "series", "two-frequency"] = setting(
        "auto", "Correction", help="For series resistance alone, or from two frequencies for leakage as well."
    )
    freq: float | None = setting(
        None, "Frequency", "Hz", gt=0, help="Which of several frequencies to fit; blank for the one nearest 1 MHz."
    )
    freq2: float | None = setting(
        None, "Second frequency", "Hz", gt=0, help="For the two-frequency correction; blank for about a fifth of freq."
    )
    epsox: float = setting(3.9, "Oxide permittivity", ge=1, help="Relative; 3.9 makes TOX the equivalent SiO₂.")
    quantisation: Literal["auto", "on", "off"] = setting(
        "auto", "Quantisation", group="Advanced", help="Of the carriers under the oxide; auto lets the curve decide."
    )
    doping: Literal["auto", "even"] = setting(
        "auto", "Doping", group="Advanced", help="Whether it may change with depth; auto lets the curve decide."
    )
    gate: Literal["auto", "metal", "poly"] = setting(
        "auto", "Gate material", group="Advanced", help="A polysilicon gate can deplete; auto lets the curve decide."
    )

    @model_validator(mode="after")
    def _window(self) -> Self:
        self.require_below("vmin", "vmax")
        return self


_ACCUMULATION = "further into accumulation"
_THROUGH = "from accumulation through depletion, with more averaging"

PARAMETERS = (
    ParameterSpec("COX", "F", "Oxide capacitance.", 1e-10, (1e-18, 1), log=True, tolerance=0.05, settle=_ACCUMULATION),
    ParameterSpec(
        "TOX", "m", "Oxide thickness, from COX and the area.", 1e-8, (1e-11, 1e-3), (3e-10, 2e-5), log=True,
        tolerance=0.05, settle=_ACCUMULATION,
    ),
    ParameterSpec(
        "TOXE", "m", "Electrical thickness in accumulation, for models without quantisation and gate depletion.", 1e-8,
        (1e-11, 1e-3), log=True, tolerance=0.05,
    ),
    ParameterSpec(
        "VFB", "V", "Flat-band voltage, gate to substrate; the mean of both directions.", 0.0, scale=1.0, tolerance=0.1,
        settle=_THROUGH,
    ),
    ParameterSpec(
        "NSUB", "m⁻³", "Mean doping of the depleted layer: 1e22 m⁻³ is 1e16 cm⁻³.", 1e22, (1e10, 1e34), (1e17, 1e27),
        log=True, settle=_THROUGH,
    ),
    ParameterSpec(
        "PHI", "V", "Band bending at which inversion takes over.", 0.8, (0.05, 5), settle="further into inversion",
        typical=(0.4, 1.3),
    ),
    ParameterSpec(
        "HYST", "V", "VFB with falling gate voltage, less VFB with rising gate voltage.", 0.0, scale=1.0, tolerance=0.1,
        settle="the whole curve in both directions",
    ),
    ParameterSpec("RS", "Ω", "Series resistance that the data are corrected for.", 0.0, (0, 1e9), typical=(0, 1e3)),
    ParameterSpec(
        "CPAR", "F", "Capacitance in parallel: pads, wiring, overlap. Zero where the curve shows none.", 0.0,
        (-1, 1), settle="an open structure to find CPAR", typical=(0, 1e-11),
    ),
    ParameterSpec(
        "DIT", "m⁻² eV⁻¹", "Mean density of interface traps: 1e15 m⁻² eV⁻¹ is 1e11 cm⁻² eV⁻¹.", 0.0, (0, 1e19),
        scale=1e16, settle="C and G at many frequencies, and extract the interface traps", typical=(0, 2e16),
    ),
    ParameterSpec(
        "NGATE", "m⁻³", "Doping of a polysilicon gate, where the curve shows it to deplete.", 1e26, (1e23, 1e28),
        log=True, tolerance=0.35, settle="a transistor's gate, further into inversion", typical=(1e25, 1e27),
    ),
)  # fmt: skip
SPECS = {spec.name: spec for spec in PARAMETERS}
