"""BSIM4 (level 54), evaluated by ngspice. It has BSIM3's parameters, less a few, and those of pocket implants."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from workbench.extraction.cards.mos import bsim3_parameters, bsim3_start, bsim_shared
from workbench.extraction.cards.mos.bsim3 import scalable
from workbench.extraction.cards.mos.bsim3_parameters import LENGTHS, OUTPUT, WEAK, linear
from workbench.extraction.cards.mos.simulated import simulated_model
from workbench.extraction.cards.strategy.model import Estimate, Values
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.core.method import ParameterSpec

_NAMES = {"TOX": "TOXE", "NCH": "NDEP", "NLX": "LPE0", **bsim_shared.BSIM4_NAMES}
"""BSIM4's spelling of BSIM3's parameters."""
_BSIM3_NAMES = {new: old for old, new in _NAMES.items()}
_CONSTANTS = {"VERSION": 4.8, "BINUNIT": 1, "PARAMCHK": 0}
"""The check of parameters also alters some, and ngspice 39 does so for only one size in a circuit."""
_DEFAULTS = {"UA1": 1e-9, "UB1": -1e-18}
_ESTIMATES = {"large-device": bsim3_start.large_device, **bsim_shared.ESTIMATES}
_HOT_WEAK = "Id-Vg well below threshold at another temperature"

_OWN = (
    linear("LPEB", "m", "Body effect of the pocket implant", 0, -2e-8, 5e-6, 1e-7, LENGTHS),
    linear("MINV", "", "Shape of moderate inversion", 0, -3, 5, 1, WEAK),
    linear("PRWG", "1/V", "Gate bias effect on RDSW", 1, 0, 20, 1, LENGTHS),
    linear("FPROUT", "V/√m", "Loss of output resistance by the pocket implant", 0, 0, 1e4, 100, OUTPUT),
    linear("PDITS", "1/V", "Output conductance by the drain-induced threshold shift", 0, 0, 10, 0.05, OUTPUT),
    linear("TVOFF", "1/K", "Relative change of VOFF with temperature", 0, -0.02, 0.02, 2e-3, _HOT_WEAK),
    linear("TNFACTOR", "", "Change of NFACTOR per unit of T/TNOM", 0, -5, 10, 1, _HOT_WEAK),
)


def _parameters() -> tuple[ParameterSpec, ...]:
    shared = (*bsim3_parameters.PARAMETERS, *bsim_shared.PARAMETERS)
    specs = {spec.name: spec for spec in (*map(_respelt, shared), *_OWN)}
    for name, default in _DEFAULTS.items():
        specs[name] = replace(specs[name], default=default)
    return tuple(specs.values())


def _respelt(spec: ParameterSpec) -> ParameterSpec:
    return replace(spec, name=_NAMES[spec.name], aliases=(spec.name,)) if spec.name in _NAMES else spec


def _renamed(values: Values, names: Mapping[str, str]) -> dict[str, float]:
    return {names.get(name, name): value for name, value in values.items()}


def _borrowed(estimate: Estimate) -> Estimate:
    return lambda points, values: _renamed(estimate(points, _renamed(values, _BSIM3_NAMES)), _NAMES)


def _start(points: Points) -> Values:
    return _renamed(bsim3_start.start(points), _NAMES) | {"PRWG": 0.3}


MODEL = scalable(
    bsim_shared.symmetric(
        simulated_model(
            "bsim4",
            "BSIM4 card",
            "One BSIM4 card for all sizes from Id-Vg and Id-Vd curves, with temperature and capacitance where "
            "they were measured. It needs ngspice.",
            54,
            _parameters(),
            _start,
            {name: _borrowed(estimate) for name, estimate in _ESTIMATES.items()},
            _CONSTANTS,
        )
    )
)
