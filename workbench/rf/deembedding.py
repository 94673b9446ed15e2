"""De-embedding: removes pads and leads from a two-port measurement, and judges the dummies that show them.

Every method takes off layers, from the probes inwards. A layer is a shunt admittance or a series impedance, and is what
its dummy shows once the layers outside it are off. The work is done on port voltages and currents, which exist even
where Y or Z does not, as for an ideal open or short. The layers are lumped, so the methods hold only while the leads
are electrically short. `check_dummies` warns where they are not.
"""

from __future__ import annotations

import itertools
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from workbench.data import Array, Dataset, UserError
from workbench.data.plot import Axis, Plot, Series
from workbench.data.quantity import format_quantity
from workbench.rf import twoport
from workbench.rf.network import Z0, nearest, scattering, with_scattering

ROLES = ("open", "short", "thru", "pad")
_ONE = np.eye(2)


@dataclass(frozen=True)
class Deembedding:
    """A method. `dummies` are the roles that it needs, and `order` has the same from the probes inwards."""

    name: str
    title: str
    summary: str
    dummies: tuple[str, ...]
    order: tuple[str, ...]


METHODS: dict[str, Deembedding] = {
    method.name: method
    for method in (
        Deembedding("open", "Open", "Removes the pads' admittance. The leads stay in.", ("open",), ("open",)),
        Deembedding(
            "open-short",
            "Open-short",
            "Removes the pads' admittance, then the leads' impedance. The usual choice on a wafer.",
            ("open", "short"),
            ("open", "short"),
        ),
        Deembedding(
            "short-open",
            "Short-open",
            "Removes a series impedance at the probes, then the admittance next to the device.",
            ("short", "open"),
            ("short", "open"),
        ),
        Deembedding(
            "pad-open-short",
            "Pad-open-short",
            "Removes the bare pads, the leads, then the admittance next to the device. For long leads.",
            ("pad", "open", "short"),
            ("pad", "short", "open"),
        ),
        Deembedding(
            "thru-split",
            "Thru-split",
            "Removes half of a symmetric thru from each port. The ground lead and coupling between ports stay in.",
            ("thru",),
            ("thru",),
        ),
    )
}


def method_named(name: str) -> Deembedding:
    if name not in METHODS:
        raise UserError(f"There is no de-embedding method “{name}”. The methods are {', '.join(METHODS)}.")
    return METHODS[name]


class AlreadyDeembedded(UserError):
    """The data state that they are de-embedded. Pass `again=True` to de-embed them all the same."""


class GridMismatch(UserError):
    """A dummy covers the frequencies, but at other points. Pass `resample=True` to interpolate it."""


class DummyWarning(UserWarning):
    """A dummy looks wrong, or does not suit the method."""


# Removing the layers

_BLOCK = 4096  # points at a time, so that the intermediate arrays stay in the processor's cache


def deembed(
    data: Dataset,
    method: str,
    dummies: Mapping[str, Dataset],
    *,
    resample: bool = False,
    again: bool = False,
    warn: bool = True,
) -> Dataset:
    """Return a copy whose `s` is the bare device's, at 50 Ω. A dummy's flags pass to the points at that frequency.

    Each finding of `check_dummies` is issued as a DummyWarning. A caller that reports them itself turns `warn` off.
    """
    name = data.name or "The measurement"
    if "s" not in data and "s_deemb" in data:
        raise UserError(f"{name} holds only s_deemb, which is already de-embedded.")
    chosen, s = method_named(method), scattering(data)
    if (done := data.meta.get("DEEMBEDDED")) and not again:
        raise AlreadyDeembedded(f"{name} is already de-embedded ({done}).")
    if not len(data):
        raise UserError(f"{name} holds no points.")
    freq, index = _frequencies(data["freq"])
    layers, flags = _layers(method, dummies, freq, resample=resample)
    for code, message in check_dummies(method, dummies) if warn else ():
        warnings.warn(f"{message} [{code}]", DummyWarning, stacklevel=2)
    bare = _remove(layers, s, index)
    meta: dict[str, object] = {"DEEMBEDDED": f"{done}, then {method}" if done else method}
    if any(dummies[role].virtual for role in chosen.dummies):
        meta["VIRTUAL"] = True
    result = with_scattering(data, bare).with_meta(meta)
    if flags.any():
        result = result.replace(flags=data.flags | flags[index])
    return result if np.isfinite(bare.sum()) else result.flag_missing(["s"])


def _frequencies(freq: Array) -> tuple[Array, Array]:
    """Return the distinct frequencies, and each point's index among them. Repeats of one sweep need no sorting."""
    period = int(np.argmax(freq[1:] == freq[0])) + 1 if len(freq) > 1 else 1
    if len(freq) % period == 0 and (freq.reshape(-1, period) == freq[:period]).all():
        return freq[:period], np.tile(np.arange(period), len(freq) // period)
    return np.unique(freq, return_inverse=True)


def _remove(layers: Sequence[_Layer], s: Array, index: Array) -> Array:
    """Remove all layers at once, as (A S + B)(C S + D)^-1. A to D are worked out once for each frequency."""
    (v1, i1), (v0, i0) = _peel(layers, _ONE, -_ONE / Z0), _peel(layers, _ONE, _ONE / Z0)
    bare = np.empty(s.shape, dtype=complex)
    with np.errstate(all="ignore"):
        terms = np.stack([v1 - Z0 * i1, v0 - Z0 * i0, v1 + Z0 * i1, v0 + Z0 * i0]).transpose(0, 2, 3, 1).copy()
        period = terms.shape[-1]
        regular = len(s) % period == 0 and (index.reshape(-1, period) == np.arange(period)).all()
        size = max(_BLOCK // period, 1) * period if regular else _BLOCK
        local = terms.take(index[:size], axis=-1)
        for start in range(0, len(s), size):
            block = slice(start, start + size)
            m, out = s[block].transpose(1, 2, 0).copy(), bare[block]
            a, b, c, d = local[..., : len(out)] if regular else terms.take(index[block], axis=-1)
            (n11, n12), (n21, n22) = _affine(a, m, b)
            (d11, d12), (d21, d22) = _affine(c, m, d)
            k = 1 / (d11 * d22 - d12 * d21)
            out[:, 0, 0], out[:, 0, 1] = (n11 * d22 - n12 * d21) * k, (n12 * d11 - n11 * d12) * k
            out[:, 1, 0], out[:, 1, 1] = (n21 * d22 - n22 * d21) * k, (n22 * d11 - n21 * d12) * k
    bare.flags.writeable = False  # a Dataset then takes it without a copy
    return bare


def _affine(a: Array, m: Array, b: Array) -> list[list[Array]]:
    """Return a m + b, for matrices shaped (2, 2, points)."""
    return [[a[i, 0] * m[0, j] + a[i, 1] * m[1, j] + b[i, j] for j in (0, 1)] for i in (0, 1)]


# The layers that the dummies show


@dataclass(frozen=True, eq=False)
class _Layer:
    """An impedance matrix in ohms if `series`, else an admittance matrix in siemens, at each frequency."""

    role: str
    series: bool
    matrix: Array


def _layers(
    method: str, dummies: Mapping[str, Dataset], freq: Array, *, resample: bool = False
) -> tuple[list[_Layer], Array]:
    """Return the layers at these frequencies, outermost first, and the dummies' flags there."""
    chosen = method_named(method)
    if missing := [role for role in chosen.dummies if role not in dummies]:
        raise UserError(f"{chosen.title} de-embedding needs the {' and the '.join(missing)} dummy.")
    layers: list[_Layer] = []
    flags = np.zeros(len(freq), dtype=np.uint16)
    for role in chosen.order:
        s, marks = _at(freq, role, dummies[role], resample)
        flags |= marks
        volts, amps = _peel(layers, _ONE + s, (_ONE - s) / Z0)
        if role == "thru":
            layers += _half_thru(s)
        elif role == "short":
            layers.append(_Layer(role, True, twoport.divide(volts, amps)))
        else:
            layers.append(_Layer(role, False, twoport.divide(amps, volts)))
        # Dummies that are equal cancel to nothing, or to rounding noise.
        if not (np.abs(layers[-1].matrix) < 1e12).all(axis=(1, 2)).any():
            raise UserError(
                f"{_describe(role, dummies[role])} gives no finite parasitics. "
                f"Check that it is the {role}, and that no measurement is given twice."
            )
    return layers, flags


def _peel(layers: Sequence[_Layer], volts: Array, amps: Array) -> tuple[Array, Array]:
    """Return the ports' voltages and currents inside the layers, given those outside."""
    with np.errstate(all="ignore"):
        for layer in layers:
            if layer.series:
                volts = volts - twoport.product(layer.matrix, amps)
            else:
                amps = amps - twoport.product(layer.matrix, volts)
    return volts, amps


def _half_thru(s: Array) -> list[_Layer]:
    """Split the thru as a symmetric π: each port gets one of its shunt arms and half of its series arm."""
    a, b, c, d = (entry[:, None, None] for entry in twoport.entries(s))
    with np.errstate(all="ignore"):
        determinant = (1 + a) * (1 + d) - b * c
        shunt = np.where(determinant == 0, 0, (1 - a * d + b * c - b - c) / (Z0 * determinant))
        return [_Layer("thru", False, shunt * _ONE), _Layer("thru", True, Z0 * determinant / (2 * (b + c)) * _ONE)]


def _describe(role: str, dummy: Dataset) -> str:
    """Return the start of a sentence about a dummy."""
    return f"The {role} dummy" + (f" ({dummy.name})" if dummy.name else "")


def _sweep_of(role: str, dummy: Dataset) -> tuple[Array, Array, Array]:
    """Return a dummy's frequencies in rising order, and its S and flags there."""
    s = scattering(dummy)
    freq, first = np.unique(dummy["freq"], return_index=True)
    if not len(freq) or not np.isfinite(freq).all():
        raise UserError(f"{_describe(role, dummy)} holds no usable frequencies.")
    # A segmented sweep may repeat the frequency at which two segments meet.
    if len(dummy) >= 2 * len(freq) or (len(dummy) > len(freq) and len(dummy.curves()) > 1):
        raise UserError(f"{_describe(role, dummy)} holds several sweeps, but a dummy is one sweep of frequency.")
    return freq, s[first], dummy.flag_missing(["s"]).flags[first]


def _good(role: str, dummy: Dataset) -> tuple[Array, Array]:
    """Return the frequencies and S of a dummy's unflagged points."""
    freq, s, flags = _sweep_of(role, dummy)
    return freq[flags == 0], s[flags == 0]


def _common_frequencies(dummies: Mapping[str, Dataset]) -> Array:
    """Return those of the first dummy's frequencies above 0 Hz that all dummies cover."""
    grids = [_sweep_of(role, dummy)[0] for role, dummy in dummies.items()]
    freq = grids[0][grids[0] > 0] if grids else np.empty(0)
    for grid in grids:
        freq = freq[nearest(grid, freq)[1] | ((freq > grid[0]) & (freq < grid[-1]))]
    if grids and not len(freq):
        raise UserError("The dummies have no frequencies above 0 Hz in common.")
    return freq


def _at(freq: Array, role: str, dummy: Dataset, resample: bool) -> tuple[Array, Array]:
    """Return a dummy's S and flags at these frequencies. It is interpolated only with `resample`."""
    grid, s, flags = _sweep_of(role, dummy)
    index, same = nearest(grid, freq)
    found, marks, between = s[index], flags[index], freq[~same]
    if same.all():
        return found, marks
    if not ((between > grid[0]) & (between < grid[-1])).all():
        raise UserError(
            f"{_describe(role, dummy)} covers {_span(grid)}, but is needed from {_span(freq)}. "
            "A dummy is never extrapolated: measure it over the whole range."
        )
    if not resample:
        raise GridMismatch(
            f"{_describe(role, dummy)} was measured at other frequencies: it lacks {len(between)} of the {len(freq)} "
            f"needed, first {format_quantity(between[0], 'Hz', 6)}."
        )
    above = np.searchsorted(grid, between)
    weight = ((between - grid[above - 1]) / (grid[above] - grid[above - 1]))[:, None, None]
    # An open's Y and a short's Z are nearly straight lines in frequency, where their S turns.
    forth, back = (twoport.s_to_z, twoport.z_to_s) if role == "short" else (twoport.s_to_y, twoport.y_to_s)
    with np.errstate(all="ignore"):
        if role == "thru":
            found[~same] = (1 - weight) * s[above - 1] + weight * s[above]
        else:
            found[~same] = back((1 - weight) * forth(s[above - 1]) + weight * forth(s[above]))
    marks[~same] = flags[above - 1] | flags[above]
    return found, marks


def _span(freq: Array) -> str:
    return f"{format_quantity(freq.min(), 'Hz', 6)} to {format_quantity(freq.max(), 'Hz', 6)}"


# What each dummy is, and whether it can be trusted

_MOST_GAIN = 1.03  # in amplitude; a good calibration leaves 1 to 2 %
_MOST_OHMS = 10.0  # in a lead and its contact
_MOST_IMBALANCE = 2.0  # ohms between the ports' leads, where one also has three times the other's
_MOST_LEAK = 1e-3  # siemens
_LEAST_PAD = 1e-15  # farads; less is a probe in the air
_LUMPED = 0.2  # radians of line up to which lumped de-embedding leaves an impedance within 4 %
_IDENTITY = ("dummies-swapped", "dummy-mismatch", "dummy-contact")
Finding = tuple[str, str]
"""A warning's code and its message."""


def guess_role(data: Dataset) -> str | None:
    """Return the dummy's role in ROLES: as stated, else as named, else as it behaves. Return None for other data."""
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
    """Return the role in ROLES that the dataset's name spells, or None."""
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", data.name).lower())
    named = {{"through": "thru", "pads": "pad"}.get(word, word) for word in words} & set(ROLES)
    if named == {"pad", "open"}:
        return "pad"
    return named.pop() if len(named := named - {"pad"} or named) == 1 else None


def check_dummies(method: str, dummies: Mapping[str, Dataset]) -> list[Finding]:
    """Return warnings about those of the method's dummies that are given."""
    given = {role: dummies[role] for role in method_named(method).dummies if role in dummies}
    sweeps = {role: _good(role, dummy) for role, dummy in given.items()}
    looks = {role: _behaviour(s[_low(freq)]) for role, (freq, s) in sweeps.items() if len(freq)}
    found: list[Finding] = []
    if swapped := looks.get("open") == "short" and looks.get("short") == "open":
        found.append(("dummies-swapped", "The open looks like a short, and the short like an open: they are swapped."))
    for role, (freq, s) in sweeps.items():
        who = _describe(role, given[role])
        if flagged := int((_sweep_of(role, given[role])[2] != 0).sum()):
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
    if (delay := _line_delay(method, given)) is None:
        return found
    # A long line turns an open into a short. Where it is too short for that, a dummy is simply the wrong structure.
    turn = 2 * np.pi * delay * max(freq[_low(freq)][-1] for freq, _ in sweeps.values())
    if turn > _LUMPED:
        found = [finding for finding in found if finding[0] not in _IDENTITY]
    elif any(code in _IDENTITY and code != "dummy-contact" for code, _ in found):
        return found
    return [*found, _not_lumped(method, delay)]


def _low(freq: Array) -> slice:
    """Select the lowest frequencies, where reactances matter least."""
    return slice(int(np.clip(len(freq) // 20, 1, 7)))


def _behaviour(s: Array) -> str | None:
    """Return "open", "short", "thru" or "transistor" if low-frequency S-parameters look like one."""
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
    """Return the largest singular value. Above 1, some excitation gets back more power than it sends."""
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
    """Return each port's capacitance over the lower half of the sweep."""
    half = slice((len(freq) + 1) // 2)
    omega, y = 2 * np.pi * freq[half], np.diagonal(twoport.s_to_y(s[half]), axis1=1, axis2=2)
    with np.errstate(all="ignore"):
        return np.asarray(omega @ y.imag / (omega @ omega))


def _contact(who: str, role: str, freq: Array, s: Array) -> list[Finding]:
    """Warn of a resistance, a leak or a missing pad capacitance that points to a bad contact."""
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


# Telling lumped dummies from transmission lines. A line of electrical length θ shows a capacitance or an inductance
# that grows as tan θ / θ, while the losses of real pads and leads only make theirs fall. The comparison is made on the
# angle atan(50 Ω × B) or atan(X / 50 Ω), which is half the phase of a reflection, because an analyzer's error in that
# is the same at all frequencies.

_BEND = 0.04  # share by which an element may depart from its value in the lower half of the band
_CALIBRATION = 0.01  # radians; a calibration that is off by 0.02 in S does as much
_FEWEST = 4


def _line_delay(method: str, dummies: Mapping[str, Dataset]) -> float | None:
    """Return the one-way delay in seconds if the dummies are lines, or None if they are lumped or it is unclear."""
    others = [m.name for m in METHODS.values() if m.name != method and len(m.order) > 1 and {*m.order} <= {*dummies}]
    try:
        freq = _common_frequencies(dummies)
        layers, flags = _layers(method, dummies, freq, resample=True)
        good = (flags == 0) & np.all([np.isfinite(layer.matrix).all(axis=(1, 2)) for layer in layers], axis=0)
        if good.sum() < _FEWEST:
            return None
        # What lies inside the other layers is the small difference of two measurements, and too noisy to accuse.
        outer = layers[: max(len(layers) - 1, 1)]
        if not any(_bends(layer, freq, good, either_way=False) for layer in outer):
            return None
        for other in others:
            if not any(_bends(each, freq, good, True) for each in _layers(other, dummies, freq, resample=True)[0]):
                return None
    except UserError:  # de-embedding itself refuses such dummies, with the reason
        return None
    delay = float(np.mean([_delay(role, dummy) for role, dummy in dummies.items() if role != "pad"]))
    return delay if delay > 0 else None


def _bends(layer: _Layer, freq: Array, good: Array, either_way: bool) -> bool:
    """Tell whether either port's element rises with frequency or changes sign. With `either_way`, a fall counts too."""
    own = np.diagonal(layer.matrix[good], axis1=1, axis2=2).imag * (1 / Z0 if layer.series else Z0)
    f, angle = freq[good, None], np.arctan(own)
    low = max(int(np.searchsorted(f[:, 0], f[-1, 0] / 2, "right")), len(f) // 3)
    low = min(low, len(f) - 2)
    expected = np.arctan(f * np.median((own / f)[low // 2 : low], axis=0))
    noise = np.median(np.abs(np.diff(angle, 2, axis=0)), axis=0) / 1.65
    allowed = np.maximum(_CALIBRATION, _BEND * np.abs(np.sin(2 * expected)) / 2) + np.minimum(3 * noise, 0.05)
    excess = np.abs(angle - expected) if either_way else angle - expected
    bent = (excess > allowed) | (angle < -0.1)
    return bool((bent[low:].sum(axis=0) >= max(2, (len(f) - low) // 8)).any())


def _delay(role: str, dummy: Dataset) -> float:
    """Return the delay from the phase of a reflection, which passes the line twice, or of a thru, which has two."""
    freq, s = _good(role, dummy)
    trace = s[:, 1, :1] if role == "thru" else np.diagonal(s, axis1=1, axis2=2)
    phase = np.unwrap(np.angle(trace), axis=0).mean(axis=1)
    return float(-np.polyfit(freq, phase, 1)[0] / (4 * np.pi))


def _not_lumped(method: str, delay: float) -> Finding:
    length, limit = format_quantity(delay, "s", 2), format_quantity(_LUMPED / (2 * np.pi * delay), "Hz", 2)
    text = (
        f"The dummies behave like transmission lines of about {length}, not like lumped pads and leads. "
        f"{method_named(method).title} de-embedding is wrong above about {limit}. Stay below that frequency, "
        "or move the reference planes to the device with a TRL calibration on the same wafer."
    )
    return "dummy-not-lumped", text


# Plots


def parasitic_plots(method: str, dummies: Mapping[str, Dataset]) -> list[Plot]:
    """Plot pad capacitance, lead resistance and lead inductance against frequency. They are flat if the method suits.

    They are drawn at the frequencies that all dummies cover. Dummies on different grids are interpolated.
    """
    freq = _common_frequencies({role: dummies[role] for role in method_named(method).dummies if role in dummies})
    layers, flags = _layers(method, dummies, freq, resample=True)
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
    plots = []
    for title, axis, curves in quantities:
        if series := tuple(Series(freq, y, label, color=n, flagged=flags != 0) for n, (label, y) in enumerate(curves)):
            plots.append(Plot(title, Axis("Frequency", "Hz"), axis, series))
    return plots


def _arms(layer: _Layer) -> list[tuple[str, Array]]:
    """Return the arms of a series layer's T, or of a shunt layer's π, with their labels."""
    a, b, c, d = twoport.entries(layer.matrix)
    mutual = (b + c) / 2
    if layer.role == "thru":
        return [("Each port", a)]
    if layer.series:
        return [("Port 1", a - mutual), ("Port 2", d - mutual), ("Ground", mutual)]
    return [("Port 1", a + mutual), ("Port 2", d + mutual), ("Port 1 to 2", -mutual)]
