"""The transistor of `soi_device.py` with its channel on, solved by DEVSIM.

    python -m tests.tcad.soi_channel [NAME...]

solves the named entries of MOSFETS, or all that have no file yet, and writes their sweeps to tests/tcad/soi_channel/.

The channel's mobility falls with the field across it, the velocity saturates after Caughey and Thomas, and the carriers
ionise by Chynoweth's law in the field along it, once the drain voltage can give them the gap's energy.
A floating body is a contact at the voltage that draws no current. There is no self-heating.
"""

import functools
import math
import sys

import numpy as np
from scipy.optimize import brentq

from tests.tcad.soi_device import SILICON, Q, Solver, quiet
from tests.tcad.soi_devices import WIDTH
from tests.tcad.soi_mosfets import FOLDER, HEADER, MOSFETS, ROUTINES

VELOCITY = {"n": 1.07e7, "p": 0.84e7}  # cm/s
CHYNOWETH = {"n": (7e5, 2.8e6), "p": (1.6e6, 3.4e6)}  # 1/cm and V/cm; a steep field heats less than a bulk one
CRITICAL_FIELD = 9e5  # V/cm across the channel, at which the mobility is halved


class ChannelSolver(Solver):
    def _mobility(self, carrier):
        low, v = super()._mobility(carrier), carrier
        if not self.device.high_field or v != self.device.polarity:
            return low
        x, y = self._get("x"), self._get("y")
        self._set("channel", 1.0 * (np.minimum(x, self.length - x) > -1e-9) * (y < 2e-6))
        # By Gauss's law, the field at a depth follows from the density there and from the depletion charge.
        squared = f"{2 * Q * self.device.doping * 0.9 / SILICON:g} + q*vt*({v}@n0 + {v}@n1)/eps"
        surface = f"{low}/(1 + channel@n0*channel@n1*(({squared})/{CRITICAL_FIELD**2:g})^0.8)"
        self._edge("surface", surface, [v])
        self._edge("along", "(((psi@n0 - psi@n1)*EdgeInverseLength*unitx)^2 + 1e4)^0.5", ["psi"])
        self._edge("moving", f"surface*(1 + (surface*along/{VELOCITY[v]:g})^2)^(-0.5)", ["psi", v])
        return "moving"

    def _generation(self, carrier, charge):
        if not self.device.high_field:
            return {}
        v = self.device.polarity
        rate, field = CHYNOWETH[v]
        flow = f"j{v}^2/(j{v}^2 + 1e-6)^0.5"  # its magnitude, but for rounding errors
        able = f"{charge * rate:g}/(1 + exp((1.1 - abs(drain - source))/0.05))"
        self._edge(f"made{carrier}", f"{able}*exp(-{field:g}/(along + 1e4))*{flow}", ["psi", v])
        return {"edge_volume_model": f"made{carrier}"}

    def gate_charge(self):
        drop = self.sign * (self.bias["gate"] + 0.55) - self._get("psi")
        return WIDTH * 1e2 * self.sign * np.sum(self._get("front") * drop * self._get("NodeVolume"))

    def floating(self, **biases):
        """Moves to these biases, and the body to where it draws no current. Returns Id and Ib."""
        drawn = functools.cache(lambda vb: self.sign * self.go(body=vb, **biases)[1])
        near = self.bias["body"]
        step = -math.copysign(0.04, drawn(near))
        while drawn(near) * drawn(near + step) > 0:
            near += step
        return self.go(body=brentq(drawn, near, near + step, xtol=1e-3))


def plan(device):
    """Yields the routine, vs, vg, vd and vb of each point, in an order that keeps the steps small."""
    top = device.supply
    gates = np.r_[np.arange(0, 1, 0.08), np.linspace(1.04, top, 8)]
    drains = np.r_[0.05, 0.12, np.linspace(0.2, top, 12)]
    for k, (vd, vb) in enumerate([*((0.05, vb) for vb in (0.0, *device.bodies)), (top, 0.0)]):
        yield from (("Id-Vg", 0, vg, vd, vb) for vg in gates[:: -1 if k % 2 else 1])
    for k, share in enumerate((0.45, 0.6, 0.8, 1.0)):
        yield from (("Id-Vd", 0, share * top, vd, 0) for vd in drains[:: 1 if k % 2 else -1])
    for k, share in enumerate((0.8, 0.5)):
        yield from (("floating", 0, share * top, vd, 0) for vd in drains[2:][:: 1 if k % 2 else -1])
    yield from (("C-V", 0, vg, 0, 0) for vg in np.arange(top, -top - 1e-6, -top / 14))
    yield from (("INT_BJT", -v, device.vgs - v, 0, 0) for v in np.arange(0.2, device.top + 1e-6, device.step))
    for vb in device.vb:
        yield from (("IC/VCE", 0, device.vgs, vd, vb) for vd in np.linspace(0, device.vd_top, 9))


def solve(device):
    rows = []
    for length in device.lengths:
        solver = ChannelSolver(device, length, 27.0)
        for routine, vs, vg, vd, vb in (point for point in plan(device) if point[0] in device.routines):
            cgg = math.nan
            if routine == "floating":
                amps, vb = solver.floating(source=0.0, gate=vg, drain=vd), solver.bias["body"]
            else:
                amps = solver.go(source=0.0, gate=vg - vs, drain=vd - vs, body=vb - vs)
            if routine == "C-V":
                before = solver.gate_charge()
                solver.go(gate=vg - 1e-3)
                cgg = (before - solver.gate_charge()) / 1e-3
            rows.append(
                [length, ROUTINES.index(routine), *(solver.sign * v + 0.0 for v in (vs, vg, vd, vb)), *amps, cgg]
            )
        solver.close()
    return np.array(rows)


if __name__ == "__main__":
    for name in sys.argv[1:] or [name for name in MOSFETS if not (FOLDER / f"{name}.csv").exists()]:
        with quiet():
            table = solve(MOSFETS[name])
        np.savetxt(FOLDER / f"{name}.csv", table, "%.5g", ",", header=HEADER, comments="")
        print(name, flush=True)
