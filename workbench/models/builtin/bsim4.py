"""BSIM4 (level 54), whose equations are left to ngspice. It has BSIM3's parameters and those of pocket implants."""

from __future__ import annotations

from dataclasses import replace

from workbench.models.builtin import bsim3, mosfet
from workbench.models.builtin.bsim3 import LENGTHS, LINEAR, OUTPUT, WEAK
from workbench.models.model import Model, Values
from workbench.models.parameters import ParameterSpec, decades, linear

NAMES = {"TOX": "TOXE", "NCH": "NDEP", "NLX": "LPE0"} | {
    name: f"{name}S" for name in ("CJ", "PB", "MJ", "CJSW", "PBSW", "MJSW", "CKAPPA")
}
"""BSIM4's spelling of BSIM3's parameters. Its drain junction takes the source's values unless it is given its own."""
_CONSTANTS = {"VERSION": 4.8, "BINUNIT": 1, "PARAMCHK": 0}
"""The check of parameters also alters some, and ngspice 39 does so for only one size in a circuit."""
_DEFAULTS = {"UA1": 1e-9, "UB1": -1e-18}
_HOT_WEAK = "Id-Vg well below threshold at another temperature"

_OWN = (
    linear("LPEB", "m", "Body effect of the pocket implant", 0, -2e-8, 5e-6, 1e-7, LENGTHS),
    linear("MINV", "", "Shape of moderate inversion", 0, -3, 5, 1, WEAK),
    linear("PRWG", "1/V", "Gate bias effect on RDSW", 1, 0, 20, 1, LENGTHS),
    linear("FPROUT", "V/√m", "Loss of output resistance by the pocket implant", 0, 0, 1e4, 100, OUTPUT),
    linear("PDITS", "1/V", "Output conductance by the drain-induced threshold shift", 0, 0, 10, 0.05, OUTPUT),
    linear("DVTP0", "m", "Reach of the drain-induced threshold shift", 0, 0, 1e-4, 1e-7, WEAK),
    linear("DVTP1", "1/V", "Drain bias effect on DVTP0", 0.5, 0, 20, 0.5, WEAK),
    decades("DVTP4", "1/V", "Rate at which the drain brings on DVTP5", 3, 0.1, 30, WEAK),
    linear("DVTP5", "V", "Drain-induced threshold shift at any length", 0, 0, 0.5, 0.03, WEAK),
    linear("UD", "1/m²", "Mobility loss by Coulomb scattering", 0, 0, 1e19, 1e16, LINEAR),
    linear("UP", "", "Mobility loss in a short channel", 0, -1, 0.9, 0.1, LENGTHS),
    decades("LP", "m", "Length over which UP fades", 3e-7, 1e-8, 1e-5, LENGTHS),
    linear("TVOFF", "1/K", "Relative change of VOFF with temperature", 0, -0.02, 0.02, 2e-3, _HOT_WEAK),
    linear("TNFACTOR", "", "Change of NFACTOR per unit of T/TNOM", 0, -5, 10, 1, _HOT_WEAK),
)


def _adapted(spec: ParameterSpec) -> ParameterSpec:
    """Return a parameter of BSIM3 with BSIM4's spelling and default."""
    spec = replace(spec, default=_DEFAULTS.get(spec.name, spec.default))
    return replace(spec, name=NAMES[spec.name], aliases=(spec.name,)) if spec.name in NAMES else spec


def _read(text: str) -> Values:
    return bsim3.as_fitted(MODEL.values_of(MODEL.spice.find(text)))


PARAMETERS = tuple({spec.name: spec for spec in (*map(_adapted, bsim3.PARAMETERS), *_OWN)}.values())
_SPICE = replace(mosfet.SPICE, levels=(54, 14), read=_read, constants=_CONSTANTS)
MODEL: Model = Model("bsim4", mosfet.TERMINALS, PARAMETERS, mosfet.NGSPICE, _SPICE, bsim3.settled)
