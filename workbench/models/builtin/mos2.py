"""SPICE's level 2 MOSFET, whose equations are left to ngspice."""

from __future__ import annotations

from dataclasses import replace

from workbench.models.builtin import mos3, mosfet
from workbench.models.model import Model
from workbench.models.parameters import ParameterSpec as Spec

_HIGH_GATE = "a wide, long device in the linear region, up to a high gate voltage"
_OUTPUT = "output curves of a short and a long device"
_AS_LEVEL_3 = ("VTO", "UO", "TOX", "LD", "RS", "RD", "NSUB", "GAMMA", "PHI", "XJ", "DELTA", "VMAX", "NFS")

PARAMETERS = (
    *(spec for spec in mos3.PARAMETERS if spec.name in _AS_LEVEL_3),
    Spec("KP", "A/V²", "Gain factor, in place of that from UO and TOX", 2e-5, (1e-9, 1), log=True),
    Spec("UCRIT", "V/cm", "Gate field above which the mobility falls", 1e4, (1e2, 1e7), log=True, settle=_HIGH_GATE),
    Spec("UEXP", "", "Exponent of that fall", 0.1, (0, 1), scale=0.05, settle=_HIGH_GATE),
    Spec("NEFF", "", "Channel charge factor; more flattens saturation", 3, (0.01, 1e4), log=True, settle=_OUTPUT),
    Spec("LAMBDA", "1/V", "One slope in saturation for all lengths, in place of NEFF", 0.02, (0, 1), scale=0.01),
)

_SPICE = replace(mosfet.SPICE, levels=(2,), aliases=mosfet.ALIASES)
MODEL = Model("mos2", mosfet.TERMINALS, PARAMETERS, mosfet.NGSPICE, _SPICE)
