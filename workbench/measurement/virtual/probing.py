"""What the instruments see of a virtual device, sound or with a defect."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from instruments.emulators.loads import AcLoad, Array, ComplexArray, DcLoad, Resistors, Wired
from workbench.data.errors import UserError
from workbench.measurement.bench import DEFAULT_WIRING
from workbench.measurement.device import Device, default_device
from workbench.measurement.terminals import TERMINALS_OF_KIND
from workbench.measurement.virtual.bjt import BipolarTransistor
from workbench.measurement.virtual.cards import draw_parameters
from workbench.measurement.virtual.diode import Diode
from workbench.measurement.virtual.mos import Mosfet
from workbench.measurement.virtual.moscap import MosCapacitor
from workbench.measurement.virtual.soi import SoiTransistor

_PINHOLE_OHMS = 200.0

Model = SoiTransistor | Mosfet | BipolarTransistor | Diode | MosCapacitor


class Probed(NamedTuple):
    """The analyzers' load, the LCR meter's load, and the true parameters."""

    dc: DcLoad | None
    ac: AcLoad | None
    truth: dict[str, float]


def defects_of(kind: str) -> list[str]:
    """The defects that a device of this kind can have."""
    terminals = TERMINALS_OF_KIND[kind]
    return [*(f"open:{terminal}" for terminal in terminals), *["shorted-gate"] * ("gate" in terminals), "dead"]


def probe(device: Device, seed: int, die: tuple[int, int] = (0, 0), defect: str | None = None) -> Probed:
    if defect is not None and defect not in (known := defects_of(device.kind)):
        raise UserError(f"“{defect}” is no defect of a virtual {device.kind} device. Known: {', '.join(known)}.")
    if defect == "dead":
        return Probed(None, None, {})
    model = _model(device, seed, die)
    dc: DcLoad = model
    ac: AcLoad | None = model if isinstance(model, Diode | Mosfet | MosCapacitor) else None
    wiring = dict(DEFAULT_WIRING)
    if defect == "shorted-gate":
        dc = _DcPinhole(model)
        ac = _AcPinhole(ac) if ac else None
    elif defect:
        lifted = defect.removeprefix("open:")
        wiring[lifted] = "no unit"
        if lifted == "gate" or len(model.terminals) == 2:
            ac = None
    return Probed(Wired(dc, wiring), ac, model.parameters)


def _model(device: Device, seed: int, die: tuple[int, int]) -> Model:
    facts: dict[str, Any] = {"TYPE": "n"} | default_device(device.kind).facts() | device.facts()
    polarity, temp = facts["TYPE"], facts["TEMP"]
    if device.kind == "diode":
        return Diode(draw_parameters("diode", seed, die), facts["AREA"], facts["PERIM"], temp)
    if device.kind == "moscap":
        return MosCapacitor(draw_parameters("moscap", seed, die), polarity, facts["AREA"], temp)
    card = draw_parameters(f"{device.kind}-{polarity}", seed, die)
    if device.kind == "soi":
        return SoiTransistor(card, polarity, facts["W"], facts["L"], facts["TSI"], temp)
    return (Mosfet if device.kind == "mos" else BipolarTransistor)(card, polarity, facts["W"], facts["L"], temp)


class _DcPinhole:
    """A path through the gate oxide, to the source or, in a capacitor, to the body."""

    def __init__(self, device: DcLoad) -> None:
        self._device = device
        self.terminals = device.terminals
        self._path = Resistors({("gate", "source" if "source" in self.terminals else "body"): _PINHOLE_OHMS})

    def currents(self, volts: Mapping[str, Array]) -> dict[str, Array]:
        extra = self._path.currents(volts)
        return {terminal: amps + extra.get(terminal, 0.0) for terminal, amps in self._device.currents(volts).items()}


class _AcPinhole:
    def __init__(self, device: AcLoad) -> None:
        self._device = device

    def admittance(self, frequency: Array, bias: Array) -> ComplexArray:
        return np.asarray(self._device.admittance(frequency, bias) + 1 / _PINHOLE_OHMS)
