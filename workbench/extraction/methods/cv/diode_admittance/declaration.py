"""The settings and parameters of diode-admittance."""

from typing import Literal, Self

from pydantic import model_validator

from workbench.data.settings import Settings, setting
from workbench.extraction.core.method import ParameterSpec


class AdmittanceSettings(Settings):
    form: Literal["jang", "ershov"] = setting(
        "jang", "Form", help="Jang's circuit, or Ershov's two relaxations, which also do without a conductance."
    )
    bias: float | None = setting(
        None, "Bias", "V", help="The bias whose elements are reported; blank for the one that conducts most."
    )
    fmin: float | None = setting(None, "Fit from", "Hz", gt=0, help="Lowest frequency in the fit; blank for no limit.")
    fmax: float | None = setting(None, "Fit to", "Hz", gt=0, help="Highest frequency in the fit; blank for no limit.")
    freq: float | None = setting(
        None, "Frequency of VZERO", "Hz", gt=0, help="Blank for the lowest at which C clearly changes sign with bias."
    )

    @model_validator(mode="after")
    def _window(self) -> Self:
        self.require_below("fmin", "fmax")
        return self


_HIGHER = "up to higher frequencies"
_FORWARD = "in strong forward bias, on both sides of the frequency where the negative capacitance fades"


def _positive(name: str, unit: str, help: str, default: float, settle: str) -> ParameterSpec:
    return ParameterSpec(name, unit, help, default, (1e-30, 1e15), log=True, settle=settle)


def _or_zero(name: str, unit: str, help: str, default: float, settle: str) -> ParameterSpec:
    return ParameterSpec(name, unit, help, default, (0, 1e6), log=True, settle=settle)


FORMS = {
    "jang": (
        _or_zero("GD", "S", "Conductance of the junction.", 1e-3, "down to lower frequencies"),
        _positive("CT", "F", "Depletion and diffusion capacitance of the junction.", 1e-11, _HIGHER),
        _positive("GS", "S", "Conductance of the substrate, in series with the junction.", 0.1, _HIGHER),
        _or_zero("CS", "F", "Capacitance of the substrate.", 1e-13, _HIGHER),
        _positive("RF", "Ω", "Resistance of the inductive branch.", 100.0, _FORWARD),
        _positive("LF", "H", "Inductance of the branch that makes the capacitance negative.", 1e-6, _FORWARD),
    ),
    "ershov": (
        _or_zero("G0", "S", "Ershov's form: conductance at DC.", 1e-3, "C and G down to lower frequencies"),
        _or_zero("C0", "F", "Ershov's form: geometric capacitance, left at high frequency.", 1e-13, _HIGHER),
        _positive("A1", "S", "Ershov's form: strength of the positive relaxation.", 0.1, _HIGHER),
        _positive("TAU1", "s", "Ershov's form: time constant of the positive relaxation.", 1e-10, _HIGHER),
        _positive("A2", "S", "Ershov's form: strength of the negative relaxation.", 0.01, _FORWARD),
        _positive("TAU2", "s", "Ershov's form: time constant of the negative relaxation.", 1e-8, _FORWARD),
    ),
}
LEADS = ParameterSpec(
    "LS",
    "H",
    "Inductance of uncorrected leads, fitted only where the diode alone cannot explain the data.",
    1e-7,
    (0, 1e3),
    log=True,
    settle="with a short correction",
)
FZERO = ParameterSpec("FZERO", "Hz", "Frequency at which the capacitance changes sign.", 1e6, settle=_FORWARD)
VZERO = ParameterSpec("VZERO", "V", "Bias at which the capacitance changes sign.", 0.7, scale=1.0)
