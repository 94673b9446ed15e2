"""The parameters of BSIMSOI's bipolar transistor and junctions, whose equations are in `soi`."""

from __future__ import annotations

import math

from workbench.models.builtin.soi import DEFAULTS
from workbench.models.parameters import ParameterSpec

_POSITIVE = (0.0, math.inf)

# What would settle a parameter depends on the data at hand, so the method soi-bjt works that out.
# fmt: off
BIPOLAR = (
    ParameterSpec("ISBJT", "A/m²", "Injection saturation current density", DEFAULTS["ISBJT"],
                  bounds=(1e-30, 1e9), log=True),
    ParameterSpec("NBJT", "", "Power of the channel length in the bipolar current", DEFAULTS["NBJT"],
                  bounds=(-5, 10), physical=_POSITIVE, scale=0.5, typical=(0, 3)),
    ParameterSpec("LBJT0", "m", "Reference length; only ISBJT × LBJT0^NBJT enters the model", DEFAULTS["LBJT0"],
                  bounds=(1e-9, 1e-3), log=True, held=True, typical=(2e-8, 2e-6)),
    ParameterSpec("VABJT", "V", "Early voltage extrapolated to zero length; often negative", DEFAULTS["VABJT"],
                  bounds=(-1e4, 1e5), typical=(-20, 100)),
    ParameterSpec("AELY", "V/m", "Rise of the Early voltage with length", DEFAULTS["AELY"],
                  bounds=(0, 1e12), physical=_POSITIVE, typical=(0, 1e8)),
    ParameterSpec("AHLI", "", "High-level injection", 1e-15, bounds=(0, 1), log=True),
    ParameterSpec("NDIODE", "", "Ideality of the junctions", DEFAULTS["NDIODE"],
                  bounds=(0.5, 4), physical=(0.9, 2.2), tolerance=0.05, typical=(0.9, 1.6)),
    ParameterSpec("ISDIF", "A/m²", "Diffusion saturation current density", 1e-7,
                  bounds=(0, 1e9), physical=_POSITIVE, log=True),
    ParameterSpec("ISREC", "A/m²", "Recombination saturation current density", DEFAULTS["ISREC"],
                  bounds=(0, 1e12), log=True),
    ParameterSpec("NRECF0", "", "Ideality of the recombination current", DEFAULTS["NRECF0"],
                  bounds=(0.5, 20), physical=(0.7, 10), tolerance=0.1, typical=(1, 4)),
    ParameterSpec("LN", "m", "Diffusion length of the carriers in the body", DEFAULTS["LN"],
                  bounds=(1e-8, 1e-3), log=True, typical=(1e-7, 2e-5)),
)
_RESISTANCES = (
    ParameterSpec("RBSH", "Ω", "Resistance in series with the body, at any size", 0.0,
                  bounds=(0, 1e8), typical=(0, 5e3)),
    ParameterSpec("RBODY", "Ω", "Sheet resistance of the body, which adds RBODY × W / L", 0.0,
                  bounds=(0, 1e8), typical=(0, 5e3)),
    ParameterSpec("RSH", "Ω", "Resistance in series with the source, and likewise with the drain", 0.0,
                  bounds=(0, 1e6), typical=(0, 100)),
)
_LENGTH_TERM = ParameterSpec("LNBJT", "", "Change of NBJT with length: BSIMSOI adds LNBJT / L, with L in µm", 0.0,
                            bounds=(-50, 50), scale=0.2, typical=(-1, 1))
TEMPERATURE = (
    ParameterSpec("XBJT", "", "Temperature exponent of ISBJT and AHLI", 1.0,
                  bounds=(-1, 4), physical=(0, 3), tolerance=0.1, typical=(0.5, 1.5)),
    ParameterSpec("XDIF", "", "Temperature exponent of ISDIF", 1.0,
                  bounds=(-1, 4), physical=(0, 3), tolerance=0.1, typical=(0.5, 1.5)),
    ParameterSpec("XREC", "", "Temperature exponent of ISREC", 1.0,
                  bounds=(-2, 6), physical=(0, 4), typical=(0.5, 1.5)),
    ParameterSpec("NTRECF", "", "Temperature coefficient of NRECF0", 0.0,
                  bounds=(-1.2, 2), scale=1.0, typical=(-0.5, 1.5)),
)
# fmt: on

PARAMETERS = (*BIPOLAR, _LENGTH_TERM, *_RESISTANCES, *TEMPERATURE)
"""A result has LNBJT and the resistances if the data call for them, and the last four with several temperatures."""

DRAIN_SIDE = {
    "ISBJT": "IDBJT",
    "ISDIF": "IDDIF",
    "ISREC": "IDREC",
    "AHLI": "AHLID",
    "NDIODE": "NDIODED",
    "NRECF0": "NRECF0D",
    "XDIF": "XDIFD",
    "XREC": "XRECD",
}
"""The name that each parameter of the source's junction has at the drain."""
