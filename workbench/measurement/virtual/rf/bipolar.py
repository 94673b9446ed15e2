"""Gummel and Poon's small-signal circuit: the DC model's slopes, with junction and diffusion charge."""

from collections.abc import Mapping

import numpy as np

from workbench.data.dataset import Array
from workbench.measurement.virtual.bjt import BipolarTransistor
from workbench.measurement.virtual.diode import depletion
from workbench.measurement.virtual.rf.circuits import behind, tee
from workbench.rf.twoport import matrix

_STEP = 1e-6


class BipolarCircuit:
    """Common emitter. `parameters` are those that do not depend on the bias, under SPICE's names."""

    ports = ("base", "collector", "emitter")

    def __init__(self, device: BipolarTransistor, card: Mapping[str, float]) -> None:
        self._device, self.terminals = device, device.terminals
        self.parameters = p = dict(card)
        size = device.parameters["AREA"] / p.pop("AREA")
        for name in ("CJE", "CJC", "ITF"):
            p[name] *= size

    def elements(self, volts: Mapping[str, float]) -> dict[str, float]:
        """The hybrid pi inside RB, RC and RE. CBEC is the slope of the emitter's diffusion charge against VBC."""
        p = self.parameters
        inner = self._device.junction_voltages({name: np.array([volts.get(name, 0.0)]) for name in self.ports})
        _, (gpi, by_vbe), (gmu, by_vbc) = (each[:, 0] for each in self._device.intrinsic(inner))
        charges = self._diffusion(inner + _STEP * np.array([[1, -1, 0, 0], [0, 0, 1, -1]]))
        (cbe, cbec), (_, cbc) = (charges[:, ::2] - charges[:, 1::2]) / (2 * _STEP)
        go = -by_vbc - gmu
        found = {
            **{"GM": by_vbe - go, "GO": go, "GPI": gpi, "GMU": gmu, "CBEC": cbec},
            "CBE": cbe + p["CJE"] * depletion(inner[0, 0], p["VJE"], p["MJE"], p["FC"]),
            "CBC": cbc + p["CJC"] * depletion(inner[1, 0], p["VJC"], p["MJC"], p["FC"]),
        }
        return {name: float(value) for name, value in found.items()}

    def admittance(self, frequency: Array, volts: Mapping[str, float]) -> Array:
        p, e = self._device.parameters, self.elements(volts)
        s = 2j * np.pi * frequency
        pi, mu, cross = e["GPI"] + s * e["CBE"], e["GMU"] + s * e["CBC"], s * e["CBEC"]
        return behind(tee(p["RB"], p["RC"], p["RE"]), matrix(pi + mu + cross, -mu - cross, e["GM"] - mu, e["GO"] + mu))

    def _diffusion(self, inner: Array) -> Array:
        """The charge stored by the forward and by the reverse current."""
        p = self.parameters
        forward, reverse, share = self._device.transport(inner)
        forward = np.maximum(forward, 0.0)
        pushed_out = p["XTF"] * (forward / (forward + p["ITF"])) ** 2 * np.exp(inner[1] / (1.44 * p["VTF"]))
        return np.array([p["TF"] * (1 + pushed_out) * forward * share, p["TR"] * reverse])
