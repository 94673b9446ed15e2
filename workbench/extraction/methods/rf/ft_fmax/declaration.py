"""The settings and parameters of ft-fmax."""

from typing import Literal, Self

from pydantic import model_validator

from workbench.data.settings import Settings, setting
from workbench.extraction.core.method import ParameterSpec
from workbench.extraction.methods.rf.network_data import bare_setting, column_setting
from workbench.rf.biases import Column

_AUTO = "Blank finds the octave in which the gains fall most nearly at 20 dB per decade."
_QUIET, _FINER = "with more averaging, or at more frequencies", "in finer steps of bias around the peak"


class FtFmaxSettings(Settings):
    f0: float | None = setting(
        None, "Spot frequency", "Hz", gt=0, help="Extrapolate from this one frequency; blank fits the band instead."
    )
    f_low: float | None = setting(None, "Band from", "Hz", gt=0, help=_AUTO)
    f_high: float | None = setting(None, "Band to", "Hz", gt=0, help=_AUTO)
    slope: Literal["fixed", "free"] = setting(
        "fixed", "Slope in the band", group="Advanced", help="Hold the line at −20 dB per decade, or fit its slope too."
    )
    column: Column = column_setting("Advanced")
    bare: bool = bare_setting("Advanced")

    @model_validator(mode="after")
    def _band(self) -> Self:
        self.require_below("f_low", "f_high")
        return self


PARAMETERS = (
    ParameterSpec(
        "FT_PEAK",
        "Hz",
        "Largest transit frequency, where |h21| reaches 1.",
        1e10,
        (0, 1e14),
        log=True,
        tolerance=0.15,
        settle=_QUIET,
    ),
    ParameterSpec(
        "FMAX_PEAK",
        "Hz",
        "Largest frequency at which Mason's U reaches 1.",
        1e10,
        (0, 1e14),
        log=True,
        tolerance=0.15,
        settle=_QUIET,
    ),
    ParameterSpec(
        "V_AT_FT", "V", "The swept voltage at FT_PEAK, from the emitter or source.", 0.0, scale=1, settle=_FINER
    ),
    ParameterSpec("I_AT_FT", "A", "Collector or drain current at FT_PEAK.", 0.0, tolerance=1.0, settle=_FINER),
    ParameterSpec(
        "V_AT_FMAX", "V", "The swept voltage at FMAX_PEAK, from the emitter or source.", 0.0, scale=1, settle=_FINER
    ),
    ParameterSpec("I_AT_FMAX", "A", "Collector or drain current at FMAX_PEAK.", 0.0, tolerance=1.0, settle=_FINER),
    ParameterSpec("H21_SLOPE", "dB/dec", "Slope of |h21| in the band at FT_PEAK; ideally −20.", -20.0, settle=_QUIET),
    ParameterSpec("U_SLOPE", "dB/dec", "Slope of U in the band at FMAX_PEAK; ideally −20.", -20.0, settle=_QUIET),
)
SPECS = {spec.name: spec for spec in PARAMETERS}
