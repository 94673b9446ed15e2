"""Which measurements the contact check makes, and what it concludes from them."""

from __future__ import annotations

import numpy as np

from workbench.data.quantity import format_quantity
from workbench.data.words import listed
from workbench.measurement.contact.probes import GATE_AMPS, OHMIC_AMPS, Curve, Probes
from workbench.measurement.contact.verdict import Verdict
from workbench.measurement.device import Device
from workbench.measurement.terminals import INSULATED, spoken

_JUNCTION_AMPS = 1e-6
_CHANNEL_AMPS = 1e-10
_SHORT_OHMS = 50.0
_BROKEN_OXIDE_OHMS = 1e7
_LEAST_CONTROL = 0.03
# The terminal that has a junction to each of the others. It is the p side in an n device.
_HUBS = ("body", "base", "anode")


def judge(probes: Probes) -> Verdict:
    kind, reach = probes.device.kind, format_quantity(probes.reach, "V")
    gates = [probes.sweep(name, probes.reach, GATE_AMPS) for name in probes.terminals if name in INSULATED]
    # Sweeping one end of a two-terminal device says all there is to say.
    ends = {"moscap": [], "diode": ["anode"]}.get(kind, [name for name in probes.terminals if name not in INSULATED])
    junctions = [probes.sweep(name, probes.reach, _JUNCTION_AMPS) for name in ends]
    fault = (
        _short(probes, junctions)
        or next(filter(None, map(_shorted_gate, gates)), None)
        or _open(kind, junctions, reach)
        or _reversed(probes.device, junctions)
    )
    if fault:
        return fault
    leaks = "".join(
        f" The {spoken(gate.terminal)} leaks {'at least ' if gate.limited.any() else ''}"
        f"{format_quantity(float(gate.amps.max()), 'A', 2)} within ±{reach}."
        for gate in gates
        if gate.conducts
    )
    if kind == "moscap" and not leaks:
        return Verdict(
            True,
            "unknown",
            "The gate is not shorted. A sound oxide carries no current, so DC cannot tell whether the probes are down: "
            "see that the capacitance falls when you lift them.",
        )
    if kind in ("mos", "soi") and (fault := _no_control(probes, gates[-1], reach)):
        return fault
    names = _spoken([name for name in probes.terminals if name != "backgate"], "and")
    unseen = " DC cannot tell whether the back gate is." if kind == "soi" else ""
    return Verdict(True, "good", f"The {names} are in contact.{unseen}{leaks}")


def _short(probes: Probes, junctions: list[Curve]) -> Verdict | None:
    """A large or leaky junction reaches the compliance as early as a short does, so its resistance decides."""
    for curve in junctions:
        # A channel may conduct at 0 V; only the gate can tell it from a short.
        if curve.terminal in ("source", "drain") or not curve.limited_at_once:
            continue
        low = probes.sweep(curve.terminal, probes.small, OHMIC_AMPS, points=3)
        partners = [name for name in low.partners() if name not in INSULATED]
        ohms = probes.small / max(float(low.amps[[0, -1]].min()), _CHANNEL_AMPS)
        if partners and (ohms < _SHORT_OHMS or low.limited_at_once):
            return Verdict(
                False,
                "short",
                f"The {curve.terminal} is shorted to the {_spoken(partners, 'and')}, by "
                f"{format_quantity(ohms, 'Ω', 2)}{' or less' if low.limited_at_once else ''}.",
            )
    return None


def _shorted_gate(gate: Curve) -> Verdict | None:
    """Tunnelling grows faster than the voltage. A broken oxide is a resistor."""
    name = spoken(gate.terminal)
    to = f" to the {_spoken(partners, 'and')}" if (partners := gate.partners()) else ""
    if gate.limited_at_once:
        step = format_quantity(float(gate.volts[1] - gate.volts[0]), "V")
        return Verdict(
            False,
            "shorted-gate",
            f"The {name} is shorted{to}: it reaches {format_quantity(float(gate.amps.max()), 'A', 2)} within {step}. "
            "A large area of very thin oxide can leak as much; it needs a higher gate current limit (igmax).",
        )
    free = ~gate.limited & (np.abs(gate.volts) > 1e-9)
    siemens = gate.amps[free] / np.abs(gate.volts[free])
    # Even tunnelling is linear close to 0 V.
    wide = free.any() and np.abs(gate.volts[free]).max() > 0.35 * gate.volts[-1]
    if wide and siemens.min() > 1 / _BROKEN_OXIDE_OHMS and siemens.max() < 1.05 * siemens.min():
        ohms = format_quantity(float(1 / siemens.mean()), "Ω", 2)
        return Verdict(False, "shorted-gate", f"The {name} is shorted{to}: it conducts like a resistor of {ohms}.")
    return None


def _open(kind: str, junctions: list[Curve], reach: str) -> Verdict | None:
    silent = [curve.terminal for curve in junctions if not curve.conducts]
    if not silent:
        return None
    if len(silent) == len(junctions):
        which = {"diode": "the anode or the cathode", "bjt": "the base"}.get(kind, "the body")
        return Verdict(
            False,
            "open",
            f"No current flows within ±{reach}: the device is dead, the probes are up, or {which} is not in contact. "
            "A junction that needs more voltage to conduct looks the same.",
            lifeless=True,
        )
    are = "its probe is" if len(silent) == 1 else "their probes are"
    floating = " A transistor with no body contact looks the same." if silent == ["body"] else ""
    return Verdict(False, "open", f"No current flows into the {_spoken(silent, 'or')}: {are} not in contact.{floating}")


def _reversed(device: Device, junctions: list[Curve]) -> Verdict | None:
    hub = next((curve for curve in junctions if curve.terminal in _HUBS), None)
    if hub is None or (device.kind != "diode" and device.TYPE is None):
        return None
    backward, forward = hub.amps[[0, -1]] if device.kind == "diode" or device.TYPE == "n" else hub.amps[[-1, 0]]
    if backward < 10 * forward:
        return None
    cause = "anode and cathode are swapped" if device.kind == "diode" else f"the device is not of type {device.TYPE}"
    return Verdict(False, "reversed", f"The {hub.terminal} conducts the wrong way: {cause}, or the wiring is wrong.")


def _no_control(probes: Probes, gate: Curve, reach: str) -> Verdict | None:
    siemens = probes.channel()
    most, least = float(siemens.max()), float(siemens.min())
    if most - least > max(_LEAST_CONTROL * most, _CHANNEL_AMPS / probes.small):
        return None
    unmoved = f"the gate does not change the drain current within ±{reach}"
    if least > 1 / _SHORT_OHMS:
        return Verdict(
            False,
            "short",
            f"The drain seems shorted to the source, by {format_quantity(1 / least, 'Ω', 2)} or less: {unmoved}. "
            "A wide transistor that is still on there looks the same.",
        )
    if gate.conducts:
        return Verdict(False, "unknown", f"Every terminal carries current, but {unmoved}. The transistor may be dead.")
    return Verdict(
        False,
        "open",
        f"The gate's probe is probably not in contact: {unmoved}. "
        "A dead transistor looks the same, and so does one whose threshold lies far outside that range.",
    )


def _spoken(names: list[str], word: str) -> str:
    return listed(map(spoken, names), word)
