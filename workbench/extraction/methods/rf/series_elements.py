"""What the two methods for a MOSFET's series resistances and inductances share.

Both take sweeps at Vds = 0, where the device is passive and its Z splits into the three arms of a T. Each arm is one
series resistance and inductance, plus what the inner device adds to it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from workbench.data.dataset import Array, Mask
from workbench.data.errors import UserError
from workbench.data.plot import Axis, Plot
from workbench.extraction.core.batched import linear
from workbench.extraction.core.fitting import Evidence, Verdict, judge, poor_fit
from workbench.extraction.core.method import ParameterSpec, Request
from workbench.extraction.core.result import Cause, Notice
from workbench.extraction.methods.rf.network_data import screened, with_band_advice
from workbench.extraction.methods.rf.network_flaws import CONTACT, LEADS, Values, excess_error, suspects_but
from workbench.extraction.methods.rf.network_plots import OneBias, with_slider
from workbench.models.spice.card import Subcircuit
from workbench.rf.biases import Biases
from workbench.rf.twoport import entries, relative_error, s_to_y

SETTLE = "at Vds = 0 at five or more gate voltages well above threshold, and to a higher frequency"
_ARMS = {"G": "gate", "S": "source", "D": "drain"}
_resistance = partial(ParameterSpec, unit="Ω", default=2.0, physical=(-0.05, 1e5), scale=0.3, settle=SETTLE)
_inductance = partial(ParameterSpec, unit="H", default=1e-11, physical=(-1e-12, 1e-7), scale=2e-12, settle=SETTLE)
SERIES = (
    *(_resistance(f"R{k}", help=f"Series resistance of the {arm}.") for k, arm in _ARMS.items()),
    *(_inductance(f"L{k}", help=f"Series inductance of the {arm}.") for k, arm in _ARMS.items()),
)
NAMES = tuple(spec.name for spec in SERIES)
KINDS = {"R": Axis("Resistance", "Ω"), "L": Axis("Inductance", "H")}
SUSPECTS = suspects_but(LEADS, CONTACT)
"""What is left of the leads and the contacts counts into the six series elements."""

# Choosing the sweeps, and splitting them into arms

_ZERO = 5e-3  # volts that count as no drain bias
_FEWEST_POINTS = 4


def unbiased(request: Request) -> tuple[Biases, list[Notice]]:
    """Return the sweeps at Vds = 0 and at the body bias nearest to zero, and the notice on their spikes.

    Data that state no bias are taken to be such sweeps.
    """
    biases, spikes = screened(request)
    biases = biases.without(biases.good & ~np.isfinite(biases.z).all(axis=(2, 3)))
    keep = np.abs(biases.voltages[1]) <= _ZERO
    if not keep.any():
        raise UserError(f"{biases.name} has no sweep at Vds = 0. Measure a MOSFET's S-parameters with no drain bias.")
    keep &= biases.used.sum(axis=1) >= _FEWEST_POINTS
    if not keep.any():
        raise UserError(f"No sweep at Vds = 0 has {_FEWEST_POINTS} usable frequencies in the band. Widen the band.")
    if biases.fet and (body := biases.dc.get("vbs", biases.dc.get("vb"))) is not None:
        keep &= ~(np.abs(body) > np.abs(body[keep]).min() + _ZERO)
    return biases.select(keep), spikes


def output(sweeps: Biases) -> Array:
    """Return Z22 of each sweep, at its lowest frequencies."""
    return np.array([z[used, 1, 1][:3].mean() for z, used in zip(sweeps.z, sweeps.used, strict=True)])


def conducting(sweeps: Biases) -> Mask:
    """Mark the sweeps in which the drain looks more like a resistor than a capacitor."""
    z = output(sweeps)
    return np.asarray(z.real > np.maximum(-2 * z.imag, 0))


def _arm(z: Array, letter: str) -> Array:
    """Return the impedance of the gate's, the source's or the drain's arm."""
    z11, z12, z21, z22 = entries(z)
    shared = (z12 + z21) / 2
    return np.asarray(shared if letter == "S" else (z11 if letter == "G" else z22) - shared)


def apparent(sweeps: Biases, name: str) -> Array:
    """Return the value that its arm's impedance gives for the element `name`, at each bias and frequency."""
    arm = _arm(sweeps.z, name[1])
    return np.asarray(arm.real if name[0] == "R" else arm.imag / sweeps.omega)


def weights(sweeps: Biases, name: str) -> Array:
    """Return 1 / variance of `apparent` under equal noise on every entry of S, up to a factor; 0 at unused points."""
    a, b, c, d = entries(np.abs(sweeps.z + 50 * np.eye(2)))
    gate, drain, own = np.hypot(a, b), np.hypot(c, d), np.hypot(np.abs(_arm(sweeps.z, name[1]) + 50), 50)
    noise = {"G": own * gate, "S": gate * drain, "D": own * drain}[name[1]]
    return np.where(sweeps.used, (2500 / noise * (sweeps.omega if name[0] == "L" else 1.0)) ** 2, 0.0)


def band_fit(sweeps: Biases, name: str, capacitor: bool) -> Array:
    """Fit a constant to what the arm makes of the element `name`. It is the first column of each sweep's row.

    With a `capacitor` in series with an inductance, the second column has its 1 / C.
    """
    terms: list[Array | float] = [1.0, -(sweeps.omega**-2.0)]
    return linear(terms[: 1 + capacitor], apparent(sweeps, name), weights(sweeps, name)).x


# Judging

_POOR = 0.025  # Jang's error, less the share of the noise


def rebuilt_error(sweeps: Biases, s: Array) -> float:
    """Return Jang's 7.43, as a fraction, over the used points of all sweeps."""
    return float(np.mean(relative_error(sweeps.s[sweeps.used], s[sweeps.used], floor=1e-9)))


def objections(sweeps: Biases, rebuilt: Array, evidence: Evidence) -> list[Notice]:
    """Return the reasons to trust none of the numbers."""
    found: list[Notice] = []
    if not np.mean(excess_error(sweeps.inside.s, rebuilt[:, sweeps.band])) <= _POOR:
        found += poor_fit(rebuilt_error(sweeps, rebuilt), 0.0, "Check that this is a MOSFET at Vds = 0.")
    if not sweeps.fet and {"vc", "vce", "vbe", "ic"} & set(sweeps.dc):
        text = "These data name a base or a collector, but the circuit is a MOSFET's."
        found.append(Notice("unsuitable-data", text, cause=Cause.MODEL_MISFIT))
    s = sweeps.s[sweeps.used]
    gap = s[:, 1, 0] - s[:, 0, 1]
    if np.mean(np.abs(gap)) > 0.1 * np.mean(np.abs(s[:, 0, 1])) + np.mean(np.abs(np.diff(gap))) + 0.01:
        text = "S21 differs from S12, which it cannot at Vds = 0. Check the drain bias and the calibration."
        found.append(Notice("not-reciprocal", text, cause=Cause.FLAWED_DATA))
    negative = [
        name
        for name, e in evidence.items()
        if (e.objection or (e.value or 0.0) < min(e.spec.physical[0], -3 * e.error)) and name[0] != "L" and not e.held
    ]
    if negative:
        text = f"With {', '.join(negative)} negative, the circuit does not suit these data. Check the de-embedding."
        found.append(Notice("unsuitable-data", text, cause=Cause.FLAWED_DATA))
    return found


def judged(evidence: Evidence, reasons: Sequence[Notice], sweeps: Biases, request: Request) -> Verdict:
    """Give every value its status. With any of the `reasons`, none is ok."""
    evidence = with_band_advice(evidence, sweeps.freq, request.settings.f_low, request.settings.f_high)
    return judge(evidence.doubted(evidence, reasons[0] if reasons else None))


# Plots and the card


def apparent_element(sweeps: Biases, rebuilt: Array, v: Values, name: str) -> Array:
    """Return an element at each bias and frequency: the measured arm, less what the inner device adds to it."""
    return v[name] + apparent(sweeps, name) - apparent(replace(sweeps, s=rebuilt), name)


def frequency_plots(sweeps: Biases, rebuilt: Array, v: Values) -> list[Plot]:
    """Plot the six elements against frequency, and the measured against the rebuilt S and Y."""

    def at(index: int) -> list[Plot]:
        draw, s, plots = OneBias(sweeps.select([index])), rebuilt[index], []
        elements = {n: (apparent_element(draw.bias.shown, s[None], v, n)[0], np.full(len(s), v[n])) for n in NAMES}
        for kind, axis in KINDS.items():
            curves = {name: pair for name, pair in elements.items() if name[0] == kind}
            plots.append(draw.compared(f"{axis.label}s against frequency", axis, curves))
        plots.append(draw.smith("Measured and rebuilt S", s))
        return plots + [draw.admittance("Measured and rebuilt", s_to_y(s), part) for part in ("Re", "Im")]

    return with_slider(at, len(sweeps), sweeps.label)


def subcircuit(v: Values, inner: Sequence[tuple[str, str, str, float]], note: str) -> str:
    """Return the card of the six elements around the nodes gi, di and si. `inner` lists (name, node, node, value)."""
    card = Subcircuit("d g s", [note, "Pins: drain, gate, source."])
    for pin in "gds":
        card.add(f"L{pin}", f"{pin} {pin}x", v[f"L{pin.upper()}"])
        card.add(f"R{pin}", f"{pin}x {pin}i", v[f"R{pin.upper()}"] or 1e-6)  # ngspice turns 0 Ω into 1 mΩ
    for name, a, b, value in inner:
        if value and a != b:
            card.add(name, f"{a} {b}", value)
    return card.text()
