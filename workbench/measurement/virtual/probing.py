"""What the instruments see of a virtual device, sound or with a defect."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from instruments.emulators.loads import AcLoad, Array, ComplexArray, DcLoad, Wired
from workbench.data.errors import UserError
from workbench.measurement.bench import DEFAULT_WIRING
from workbench.measurement.device import STRUCTURES_OF_KIND, Device, default_device
from workbench.measurement.terminals import TERMINALS_OF_KIND
from workbench.measurement.virtual.ageing import Aged
from workbench.measurement.virtual.cards import draw_parameters
from workbench.measurement.virtual.flaws import Flaws, Leads, Leaky, Shunted
from workbench.measurement.virtual.junctions import BipolarTransistor, Diode
from workbench.measurement.virtual.mos import MosCapacitor, Mosfet, SoiTransistor
from workbench.measurement.virtual.rf import EPS_EFF, LIFTED_OHMS, Bare, Pads, Tips, contacted, standard
from workbench.measurement.virtual.small_signal import BipolarCircuit, FetCircuit

_PINHOLE_OHMS = 200.0
# The contact resistance at each port of a dummy or standard.
_CONTACTS = {"bad-contact": (30.0, 0.0), "open:port1": (LIFTED_OHMS, 0.0), "open:port2": (0.0, LIFTED_OHMS)}
_LINE_LENGTH = 1e-3

Model = SoiTransistor | Mosfet | BipolarTransistor | Diode | MosCapacitor
Draw = Callable[[str], dict[str, float]]
"""Gives the parameters of the card of this name, on one die."""


class Probed(NamedTuple):
    """The analyzers' load, the LCR meter's load, the true parameters, and what lies between the RF probes' tips.

    `tips` is None for the switch terms, which are no device. `bare` is a transistor without its pads. `flaws` has the
    sizes of what the probe station adds to this device.
    """

    dc: DcLoad | None
    ac: AcLoad | None
    truth: dict[str, float]
    tips: Tips | None
    bare: Bare | None = None
    flaws: Mapping[str, float] = MappingProxyType({})


def bare_probes(structure: str, length: float = 0.0) -> Tips:
    """Return an ideal standard; "open" is probes in the air."""
    return lambda frequency, _: standard(frequency, structure, length)


def defects_of(kind: str) -> list[str]:
    """Return the defects that a device of this kind can have."""
    if kind in STRUCTURES_OF_KIND:
        return list(_CONTACTS)
    terminals = TERMINALS_OF_KIND[kind]
    return [*(f"open:{terminal}" for terminal in terminals), *["shorted-gate"] * ("gate" in terminals), "dead"]


def probe(
    device: Device,
    seed: int,
    die: tuple[int, int] = (0, 0),
    defect: str | None = None,
    flaws: Flaws | None = None,
    shift: float = 0.0,
) -> Probed:
    return probe_drawn(device, lambda card: draw_parameters(card, seed, die), defect, flaws=flaws, shift=shift)


def probe_drawn(
    device: Device,
    draw: Draw,
    defect: str | None = None,
    units: Mapping[str, str] = DEFAULT_WIRING,
    flaws: Flaws | None = None,
    shift: float = 0.0,
) -> Probed:
    """Return what the instruments see of a device whose cards `draw` gives.

    `units` says which of the analyzer's units reaches each terminal. Without `flaws` the probes are ideal.
    `shift` is how far stress has moved a MOS transistor's threshold.
    """
    if defect is not None and defect not in (known := defects_of(device.kind)):
        raise UserError(f"“{defect}” is no defect of a virtual {device.kind} device. Known: {', '.join(known)}.")
    facts: dict[str, Any] = {"TYPE": "n", "M": 1.0} | default_device(device.kind).facts() | device.facts()
    pads = Pads(draw("rf-pads"))
    if device.kind in STRUCTURES_OF_KIND:
        probed = _structure(device.kind, facts, pads, defect)
        if flaws and probed.tips and device.kind == "dummy":
            return probed._replace(tips=flaws.landed(probed.tips, facts["STRUCTURE"]))
        return probed
    if defect == "dead":
        return Probed(None, None, {}, lambda frequency, _: pads.dummy(frequency, "open"))
    model = _model(device.kind, facts, draw)
    dc: DcLoad = model
    ac: AcLoad | None = None if isinstance(model, BipolarTransistor) else model
    tips, bare, truth = bare_probes("open"), None, model.parameters
    if not isinstance(model, Diode | MosCapacitor):
        circuit = (
            BipolarCircuit(model, draw("rf-bjt"))
            if isinstance(model, BipolarTransistor)
            else FetCircuit(model, draw("rf-fet"), facts["TYPE"], facts["W"], facts["L"])
        )
        bare, truth = Bare(circuit, facts["M"]), circuit.parameters | truth
        tips = _in_pads(bare, pads, defect)
        dc, ac = _Parallel(dc, facts["M"]), _Parallel(ac, facts["M"]) if ac else None
    if shift and device.kind in ("mos", "soi"):
        dc = Aged(dc, shift if facts["TYPE"] == "n" else -shift)
    wiring = dict(units)
    if defect == "shorted-gate":
        dc = Leaky(dc, {("gate", "source" if "source" in dc.terminals else "body"): 1 / _PINHOLE_OHMS})
        ac = Shunted(ac, 1 / _PINHOLE_OHMS) if ac else None
    elif defect:
        lifted = defect.removeprefix("open:")
        wiring[lifted] = "no unit"
        if lifted == "gate" or len(model.terminals) == 2:
            ac = None
    probed = Probed(dc, ac, truth, tips, bare)
    if flaws:
        probed = _on_a_real_station(probed, device.kind, facts, flaws)
    return probed._replace(dc=Wired(probed.dc or dc, wiring))


def _on_a_real_station(probed: Probed, kind: str, facts: Mapping[str, Any], flaws: Flaws) -> Probed:
    dc, ac, truth, tips, bare, _ = probed
    assert dc and tips
    ohms, paths = flaws.resistances(kind, dc.terminals, facts["M"]), flaws.leakage(dc.terminals)
    sizes = {f"R {terminal}": value for terminal, value in ohms.items()}
    sizes |= {f"G {first} {second}": value for (first, second), value in paths.items()}
    if ohms:
        dc = leads = Leads(dc, ohms)
        tips = _biased_through(leads, tips)
    if bare:
        tips = flaws.landed(tips, f"{kind} {facts['TYPE']} {facts['W']:.4g} {facts['L']:.4g}")
    if ac:
        sizes["C"] = stray = flaws.stray(kind)
        ac = Shunted(ac, farads=stray)
        if "CPAR" in truth:  # no measurement can tell the pads from the probes
            truth = truth | {"CPAR": truth["CPAR"] + stray}
    return Probed(Leaky(dc, paths), ac, truth, tips, bare, sizes)


def _biased_through(leads: Leads, tips: Tips) -> Tips:
    return lambda frequency, volts: tips(frequency, leads.inside(volts))


def _structure(kind: str, facts: Mapping[str, Any], pads: Pads, defect: str | None) -> Probed:
    structure = facts["STRUCTURE"]
    if structure == "switch-terms":
        return Probed(None, None, {}, None)

    def dummy(frequency: Array, _: Mapping[str, float]) -> Array:
        return pads.dummy(frequency, structure)

    tips = dummy if kind == "dummy" else bare_probes(structure, facts.get("L", _LINE_LENGTH))
    truth = pads.parameters if kind == "dummy" else {"EPS_EFF": EPS_EFF}
    return Probed(None, None, truth, contacted(tips, *_CONTACTS[defect]) if defect else tips)


def _in_pads(bare: Bare, pads: Pads, defect: str | None) -> Tips:
    pinhole = np.diag([1 / _PINHOLE_OHMS if defect == "shorted-gate" else 0.0, 0.0])

    def tips(frequency: Array, volts: Mapping[str, float]) -> Array:
        return pads.around(frequency, bare.admittance(frequency, volts) + pinhole)

    lifted = [LIFTED_OHMS * (defect == f"open:{terminal}") for terminal in bare.circuit.ports]
    return contacted(tips, *lifted) if any(lifted) else tips


def _model(kind: str, facts: Mapping[str, Any], draw: Draw) -> Model:
    polarity, temp = facts["TYPE"], facts["TEMP"]
    if kind == "diode":
        return Diode(draw("diode"), facts["AREA"], facts["PERIM"], temp)
    if kind == "moscap":
        return MosCapacitor(draw("moscap"), polarity, facts["AREA"], temp)
    card = draw(f"{kind}-{polarity}")
    if kind == "soi":
        return SoiTransistor(card, polarity, facts["W"], facts["L"], facts["TSI"], temp)
    return (Mosfet if kind == "mos" else BipolarTransistor)(card, polarity, facts["W"], facts["L"], temp)


class _Parallel:
    """`count` equal transistors side by side."""

    def __init__(self, device: Any, count: float) -> None:
        self._device, self._count = device, count
        self.terminals = device.terminals

    def currents(self, volts: Mapping[str, Array]) -> dict[str, Array]:
        return {terminal: self._count * amps for terminal, amps in self._device.currents(volts).items()}

    def admittance(self, frequency: Array, bias: Array) -> ComplexArray:
        return np.asarray(self._count * self._device.admittance(frequency, bias))
