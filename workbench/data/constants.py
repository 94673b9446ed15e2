"""Physical constants in SI units, and the other values of them that simulators and models have built in.

A card must give the same currents here as in its simulator, and an exponential magnifies the last digits of k/q.
So a model's equations use its simulator's values. Everything else uses the SI's.
"""

from typing import TypeVar

from workbench.data.dataset import Array

_Temperature = TypeVar("_Temperature", float, Array)

KELVIN = 273.15
"""0 °C."""

Q = 1.602176634e-19
BOLTZMANN = 1.380649e-23
K_OVER_Q = BOLTZMANN / Q
EPS0 = 8.8541878128e-12
EPS_OX = 3.9 * EPS0
EPS_SI = 11.7 * EPS0

NGSPICE_Q = 1.6021766208e-19
NGSPICE_K_OVER_Q = 1.38064852e-23 / NGSPICE_Q
NGSPICE_EPS_OX = 3.9 * 8.854214871e-12
NGSPICE_EPS_SI = 11.7 * 8.854214871e-12

# BSIM's, to four digits.
BSIM_Q = 1.602e-19
BSIM_EPS_OX = 3.453e-11
BSIM_EPS_OX_CM_UM = 3.453e-9  # F/cm² times µm, the units of BSIM1 and BSIM2
BSIM_EPS_SI = 1.036e-10

BSIMSOI_K_OVER_Q = 8.617087e-5
"""The exact value would shift a current by 0.1 % at 0.9 V, and the card with it."""

VBIC_Q = 1.602189e-19
VBIC_BOLTZMANN = 1.380662e-23
VBIC_K_OVER_Q = VBIC_BOLTZMANN / VBIC_Q


def thermal_voltage(celsius: _Temperature) -> _Temperature:
    """kT/q."""
    return K_OVER_Q * (celsius + KELVIN)


def bsimsoi_thermal_voltage(celsius: float) -> float:
    """kT/q as BSIMSOI has it."""
    return BSIMSOI_K_OVER_Q * (celsius + KELVIN)
