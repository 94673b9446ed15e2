"""A uniformly doped p-type silicon surface under an oxide, from Poisson's equation with Boltzmann statistics."""

import math

import numpy as np

from workbench.data.constants import EPS_OX, EPS_SI, Q, bsimsoi_thermal_voltage
from workbench.data.dataset import Array

_INTRINSIC = 1.0e16  # carriers per m³ at 27 °C
_GAP = 1.2  # the band gap, extrapolated to 0 K


class Surface:
    """Capacitances are per area. `phi` is twice the Fermi potential, and `gamma` the body-effect coefficient.

    `potentials` is a table of the surface potential, and `volts` the gate's voltage above flat band at each.
    """

    def __init__(self, tox: float, doping: float, temp: float) -> None:
        vt, nominal = bsimsoi_thermal_voltage(temp), bsimsoi_thermal_voltage(27.0)
        log_intrinsic = math.log(_INTRINSIC * (vt / nominal) ** 1.5) + _GAP / 2 * (1 / nominal - 1 / vt)
        # Potentials are in units of kT/q from here on.
        onset = max(2 * (math.log(doping) - log_intrinsic), 1.0)
        self.cox = EPS_OX / tox
        self.phi = onset * vt
        self.gamma = math.sqrt(2 * EPS_SI * Q * doping) / self.cox

        below, above = np.linspace(-18.0, -0.005, 1800), np.linspace(0.005, onset + 20, 6000)
        u = np.concatenate([below, above])
        holes, electrons = -np.expm1(-u), np.exp(u - onset) - math.exp(-onset)
        layer = electrons - u * math.exp(-onset)
        charge = np.sign(u) * np.sqrt(u - holes + layer)
        # A fast signal cannot change the number of electrons, only move them: see Brews, "An Improved
        # High-Frequency MOS Capacitance Formula". `moved` is the part of their response that is left.
        integrand = np.where(u > 0, holes * layer / (4 * charge**3), 0.0)
        integral = np.concatenate([[0.0], np.cumsum(np.diff(u) * (integrand[1:] + integrand[:-1]) / 2)])
        moved = integral / (integral + np.abs(layer / (2 * charge)) + 1e-300)
        scale = self.gamma * self.cox / math.sqrt(vt)
        self.vt, self.potentials = vt, u * vt
        self.volts = u * vt + self.gamma * math.sqrt(vt) * charge
        self._slow = scale * (holes + electrons) / (2 * charge)
        self._fast = scale * (holes + moved * electrons) / (2 * charge)

    def capacitances(self, volts: Array) -> tuple[Array, Array]:
        """Return the silicon's capacitance at `volts` above flat band: with the electrons following the signal, and
        not.
        """
        return np.interp(volts, self.volts, self._slow), np.interp(volts, self.volts, self._fast)
