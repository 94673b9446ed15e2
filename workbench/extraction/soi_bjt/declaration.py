"""The settings and parameters of `soi-bjt`."""

from __future__ import annotations

import math
from typing import Self

from pydantic import model_validator

from workbench.data.errors import SettingError
from workbench.data.settings import setting
from workbench.extraction.method import ParameterSpec
from workbench.extraction.soi_start import StartCardSettings
from workbench.models.soi import DEFAULTS


class SoiBjtSettings(StartCardSettings):
    """Voltages are written for an n device; a p device mirrors them."""

    vbs_min: float | None = setting(None, "Fit from", "V", help="Lowest forward bias of the body-source junction.")
    vbs_max: float | None = setting(None, "Fit to", "V", help="Highest forward bias of the body-source junction.")
    vgs_max: float | None = setting(
        None,
        "Channel off up to VGS",
        "V",
        help="Fit all points up to this VGS (VSG for a p device). Left empty, the data show where the channel is off.",
    )
    vds_max: float | None = setting(
        None, "Highest VDS", "V", gt=0, group="Advanced", help="Leaves out points where impact ionisation sets in."
    )
    noise_floor: float | None = setting(
        None, "Noise floor", "A", gt=0, group="Advanced", help="Rms noise of a small current. Left empty: estimated."
    )

    @model_validator(mode="after")
    def _window_is_open(self) -> Self:
        if self.vbs_min is not None and self.vbs_max is not None and self.vbs_min >= self.vbs_max:
            raise SettingError("vbs_max", "must be above the start of the fit window")
        return self


_LENGTHS = "three or more channel lengths"
_OUTPUT = "IC/VCE curves at two or more channel lengths"
_LOW_BIAS = "the body current at low forward bias, with long integration"
_POSITIVE = (0.0, math.inf)

# fmt: off
PARAMETERS = (
    ParameterSpec("ISBJT", "A/m²", "Injection saturation current density", DEFAULTS["ISBJT"],
                  bounds=(1e-30, 1e9), log=True, settle=_LENGTHS),
    ParameterSpec("NBJT", "", "Power of the channel length in the bipolar current", DEFAULTS["NBJT"],
                  bounds=(-5, 10), physical=(0, 5), scale=0.5, settle=_LENGTHS, typical=(0, 3)),
    ParameterSpec("LBJT0", "m", "Reference length; only ISBJT × LBJT0^NBJT enters the model", DEFAULTS["LBJT0"],
                  bounds=(1e-9, 1e-3), log=True, held=True, typical=(2e-8, 2e-6)),
    ParameterSpec("VABJT", "V", "Early voltage at zero length", DEFAULTS["VABJT"],
                  bounds=(0, 1e5), log=True, settle=_OUTPUT, typical=(1, 300)),
    ParameterSpec("AELY", "V/m", "Rise of the Early voltage with length", DEFAULTS["AELY"],
                  bounds=(0, 1e12), physical=_POSITIVE, settle=_OUTPUT, typical=(0, 1e8)),
    ParameterSpec("AHLI", "", "High-level injection", 1e-15,
                  bounds=(0, 1), log=True, settle="to a higher forward bias, until the gain falls"),
    ParameterSpec("NDIODE", "", "Ideality of the junctions", DEFAULTS["NDIODE"],
                  bounds=(0.5, 4), physical=(0.9, 2.2), tolerance=0.05, typical=(0.9, 1.6),
                  settle="INT_BJT or Gummel curves over several decades of current"),
    ParameterSpec("ISDIF", "A/m²", "Diffusion saturation current density", 1e-7,
                  bounds=(0, 1e9), physical=_POSITIVE, log=True, settle=_LENGTHS),
    ParameterSpec("ISREC", "A/m²", "Recombination saturation current density", DEFAULTS["ISREC"],
                  bounds=(0, 1e12), log=True, settle=_LOW_BIAS),
    ParameterSpec("NRECF0", "", "Ideality of the recombination current", DEFAULTS["NRECF0"],
                  bounds=(0.5, 20), physical=(0.7, 10), tolerance=0.1, settle=_LOW_BIAS, typical=(1, 4)),
    ParameterSpec("LN", "m", "Diffusion length of the carriers in the body", DEFAULTS["LN"],
                  bounds=(1e-8, 1e-3), log=True, settle=_LENGTHS, typical=(1e-7, 2e-5)),
)
# fmt: on
