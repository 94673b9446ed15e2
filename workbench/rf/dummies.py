"""Judging de-embedding dummies: what each one is, whether it can be trusted, and the parasitics that it shows."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping

import numpy as np

from workbench.data import Array, Dataset, UserError
from workbench.data.plot import Axis, Plot, Series
from workbench.data.quantity import format_quantity
from workbench.rf import twoport
from workbench.rf.layers import Layer, common_frequencies, describe, method_named, parasitics, sweep_of
from workbench.rf.lumped import line_delay
from workbench.rf.network import Z0

ROLES = ("open", "short", "thru", "pad")
_MOST_GAIN = 1.03  # in amplitude; a good calibration leaves 1 to 2 %
_MOST_OHMS = 10.0  # in a lead and its contact
_MOST_IMBALANCE = 2.0  # ohms between the ports' leads, where one also has three times the other's
_MOST_LEAK = 1e-3  # siemens
_LEAST_PAD = 1e-15  # farads; less is a probe in the air
_LUMPED = 0.2  # radians of line up to which lumped de-embedding leaves an impedance within 4 %
_IDENTITY = ("dummies-swapped", "dummy-mismatch", "dummy-contact")

Finding = tuple[str, str]


def guess_role(data: Dataset) -> str | None:
    """One of ROLES: as stated, else as named, else as it behaves. None for anything else."""
    try:
        freq, s = _good("", data)
    except UserError:
        return None
    if stated := data.meta.get("STRUCTURE"):
        return str(stated) if stated in ROLES else None
    if named := named_role(data):
        return named
    biased = any(unit == "V" and np.any(data[name] != 0) for name, unit in data.units.items())
    look = None if biased or not len(freq) or _gain(s).max() > _MOST_GAIN else _behaviour(s[_low(freq)])
    return look if look in ROLES else None


def named_role(data: Dataset) -> str | None:
    """The one of ROLES that the name spells."""
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", data.name).lower())
    named = {{"through": "thru", "pads": "pad"}.get(word, word) for word in words} & set(ROLES)
    if named == {"pad", "open"}:
        return "pad"
    return named.pop() if len(named := named - {"pad"} or named) == 1 else None


def check_dummies(method: str, dummies: Mapping[str, Dataset]) -> list[Finding]:
    """Warnings as (code, message), about those of the method's dummies that are given."""
    given = {role: dummies[role] for role in method_named(method).dummies if role in dummies}
    sweeps = {role: _good(role, dummy) for role, dummy in given.items()}
    looks = {role: _behaviour(s[_low(freq)]) for role, (freq, s) in sweeps.items() if len(freq)}
    found: list[Finding] = []
    if swapped := looks.get("open") == "short" and looks.get("short") == "open":
        found.append(("dummies-swapped", "The open looks like a short, and the short like an open: they are swapped."))
    for role, (freq, s) in sweeps.items():
        who = describe(role, given[role])
        if flagged := int((sweep_of(role, given[role])[2] != 0).sum()):
            found.append(("dummy-flagged", f"{who} has {flagged} flagged point(s), which pass their flags on."))
        if done := given[role].meta.get("DEEMBEDDED"):
            found.append(("dummy-deembedded", f"{who} is itself de-embedded ({done}). Use it as it was measured."))
        if len(freq):
            if looks[role] != "transistor":
                found += _passivity(who, freq, s)
            if not (swapped and role in ("open", "short")):
                found += _identity(who, role, looks[role]) or _contact(who, role, freq, s)
    for (one, (_, first)), (other, (_, second)) in itertools.combinations(sweeps.items(), 2):
        if len(first) and np.array_equal(first, second):
            found.append(("dummies-identical", f"The {one} and the {other} dummy are the same measurement."))
    if looks.get("pad") == looks.get("open") == "open":
        pad, full = (_capacitance(*sweeps[role]).sum() for role in ("pad", "open"))
        if pad > 1.05 * full > 0:
            found.append(("dummies-swapped", "The pad dummy has more capacitance than the open: they seem swapped."))
    if (delay := line_delay(method, given)) is None:
        return found
    # A long line turns an open into a short. Where it is too short for that, a dummy is simply the wrong structure.
    turn = 2 * np.pi * delay * max(freq[_low(freq)][-1] for freq, _ in sweeps.values())
    if turn > _LUMPED:
        found = [finding for finding in found if finding[0] not in _IDENTITY]
    elif any(code in _IDENTITY and code != "dummy-contact" for code, _ in found):
        return found
    return [*found, _lines(method, delay)]


def _lines(method: str, delay: float) -> Finding:
    length, limit = format_quantity(delay, "s", 2), format_quantity(_LUMPED / (2 * np.pi * delay), "Hz", 2)
    text = (
        f"The dummies behave like transmission lines of about {length}, not like lumped pads and leads. "
        f"{method_named(method).title} de-embedding is wrong above about {limit}. Stay below that frequency, "
        "or move the reference planes to the device with a TRL calibration on the same wafer."
    )
    return "dummy-not-lumped", text


def _good(role: str, dummy: Dataset) -> tuple[Array, Array]:
    freq, s, flags = sweep_of(role, dummy)
    return freq[flags == 0], s[flags == 0]


def _low(freq: Array) -> slice:
    """The lowest points, where reactances matter least."""
    return slice(int(np.clip(len(freq) // 20, 1, 7)))


def _behaviour(s: Array) -> str | None:
    a, b, c, d = twoport.entries(s)
    forward, back = np.median(np.abs(c)), np.median(np.abs(b))
    if np.median(np.abs(c - b)) > 0.3:
        return "transistor"
    if min(forward, back) > 0.6:
        return "thru"
    ends = np.array([np.median(a.real), np.median(d.real)])
    if max(forward, back) < 0.4 and min(np.median(np.abs(a)), np.median(np.abs(d))) > 0.5:
        return "open" if (ends > 0).all() else "short" if (ends < 0).all() else None
    return None


def _gain(s: Array) -> Array:
    """The largest singular value: above 1, some excitation gets back more power than it sends."""
    return np.asarray(np.linalg.svd(s, compute_uv=False)[:, 0])


def _passivity(who: str, freq: Array, s: Array) -> list[Finding]:
    if (gain := _gain(s)).max() <= _MOST_GAIN:
        return []
    worst = f"{20 * np.log10(gain.max()):.2g} dB at {format_quantity(freq[gain.argmax()], 'Hz', 3)}"
    return [("dummy-not-passive", f"{who} is not passive: it has a gain of {worst}. Check the calibration.")]


def _identity(who: str, role: str, look: str | None) -> list[Finding]:
    if look is None or look == ("open" if role == "pad" else role):
        return []
    if look == "open":
        return [("dummy-contact", f"{who} looks like an open: the probes are not down, or it is another structure.")]
    return [("dummy-mismatch", f"{who} looks like a {look}. Check that it is the right measurement.")]


def _capacitance(freq: Array, s: Array) -> Array:
    """Of each port, over the lower half of the sweep."""
    half = slice((len(freq) + 1) // 2)
    omega, y = 2 * np.pi * freq[half], np.diagonal(twoport.s_to_y(s[half]), axis1=1, axis2=2)
    with np.errstate(all="ignore"):
        return np.asarray(omega @ y.imag / (omega @ omega))


def _contact(who: str, role: str, freq: Array, s: Array) -> list[Finding]:
    low = s[_low(freq)]
    reflection = np.diagonal(low, axis1=1, axis2=2)
    with np.errstate(all="ignore"):
        if role == "thru":
            ohms = np.median((2 * Z0 * (1 / np.abs(low[:, 1, 0]) - 1)).real)
            faults = [] if ohms < 2 * _MOST_OHMS else [f"has {_ohms(ohms)} between its ports"]
        elif role == "short":
            z = np.median(Z0 * (1 + reflection) / (1 - reflection), axis=0)
            r = np.where(np.abs(z) < 10 * Z0, z.real, np.inf)
            faults = [
                f"has {_ohms(r[port])} at port {port + 1}"
                for port in (0, 1)
                if r[port] > _MOST_OHMS or r[port] > max(3 * r[1 - port], r[1 - port] + _MOST_IMBALANCE)
            ]
        else:
            g, c = np.median(((1 - reflection) / (1 + reflection)).real, axis=0) / Z0, _capacitance(freq, s)
            faults = []
            for port in (0, 1):
                # A lossy substrate conducts too, but only at high frequency.
                if not g[port] < _MOST_LEAK + 2 * np.pi * freq[_low(freq)][-1] * max(c[port], 0):
                    faults.append(f"conducts at port {port + 1}")
                elif c[port] < max(_LEAST_PAD, 0.1 * c[1 - port]):
                    faults.append(f"shows almost no pad capacitance at port {port + 1}")
    advice = "Check the probes' contact, and that it is the right structure."
    return [("dummy-contact", f"{who} {' and '.join(faults)}. {advice}")] if faults else []


def _ohms(value: float) -> str:
    return format_quantity(float(value), "Ω", 3) if value < 10 * Z0 else "no connection"


def parasitic_plots(method: str, dummies: Mapping[str, Dataset]) -> list[Plot]:
    """Pad capacitance, and lead resistance and inductance, against frequency. They are flat if the method suits.

    They are drawn at the frequencies that all dummies cover; dummies on different grids are interpolated.
    """
    freq = common_frequencies({role: dummies[role] for role in method_named(method).dummies if role in dummies})
    layers, flags = parasitics(method, dummies, freq, resample=True)
    omega, inner = 2 * np.pi * freq, "open" if "pad" in method_named(method).dummies else None
    shunts = [
        (f"{label}, inner" if layer.role == inner else label, y.imag / omega)
        for layer in layers
        if not layer.series
        for label, y in _arms(layer)
    ]
    leads = [arm for layer in layers if layer.series for arm in _arms(layer)]
    quantities = (
        ("Pad capacitance", Axis("C", "F"), shunts),
        ("Lead resistance", Axis("R", "Ω"), [(label, z.real) for label, z in leads]),
        ("Lead inductance", Axis("L", "H"), [(label, z.imag / omega) for label, z in leads]),
    )
    return [
        Plot(
            title,
            Axis("Frequency", "Hz"),
            axis,
            tuple(Series(freq, y, label, color=n, flagged=flags != 0) for n, (label, y) in enumerate(curves)),
        )
        for title, axis, curves in quantities
        if curves
    ]


def _arms(layer: Layer) -> list[tuple[str, Array]]:
    """The arms of a series layer's T, or of a shunt layer's pi."""
    a, b, c, d = twoport.entries(layer.matrix)
    mutual = (b + c) / 2
    if layer.role == "thru":
        return [("Each port", a)]
    if layer.series:
        return [("Port 1", a - mutual), ("Port 2", d - mutual), ("Ground", mutual)]
    return [("Port 1", a + mutual), ("Port 2", d + mutual), ("Port 1 to 2", -mutual)]
