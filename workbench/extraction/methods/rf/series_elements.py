"""What the two methods for a MOSFET's series resistances and inductances share.

Both take sweeps at Vds = 0, where the device is passive and its Z splits into the three arms of a T. Each arm is one
series resistance and inductance, plus what the inner device adds to it.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from workbench.data.dataset import Array, Mask
from workbench.data.errors import UserError
from workbench.data.plot import Axis, Plot, framed
from workbench.extraction.core.batched import linear
from workbench.extraction.core.fitting import Evidence, Verdict, judge, poor_fit
from workbench.extraction.core.method import ParameterSpec, Request
from workbench.extraction.core.result import Cause, Notice
from workbench.extraction.methods.rf.network_data import (
    BandSettings,
    in_band,
    screened,
    with_band_advice,
)
from workbench.extraction.methods.rf.network_flaws import (
    CONTACT,
    LEADS,
    Modelled,
    excess_error,
    suspects_but,
    without_flaws,
)
from workbench.extraction.methods.rf.network_plots import OneBias
from workbench.models.spice.card import Subcircuit
from workbench.rf.biases import Biases
from workbench.rf.twoport import entries, relative_error, s_to_y, s_to_z

Values = Mapping[str, float]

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


@dataclass(frozen=True, eq=False)
class Arms:
    """Biases at Vds = 0, seen as the arms G, S and D of a T. `band` marks the frequencies to use."""

    biases: Biases
    band: Mask

    def __len__(self) -> int:
        return len(self.biases)

    @cached_property
    def omega(self) -> Array:
        return 2 * np.pi * self.biases.freq

    @cached_property
    def used(self) -> Mask:
        return np.asarray(self.biases.good & self.band & np.isfinite(self.z).all(axis=(2, 3)))

    @cached_property
    def z(self) -> Array:
        return s_to_z(self.biases.s)

    @cached_property
    def arms(self) -> dict[str, Array]:
        return arms(self.z)

    @cached_property
    def weights(self) -> dict[str, Array]:
        """For each arm, 1 / variance under equal noise on every entry of S, up to a factor; 0 at unused points."""
        a, b, c, d = entries(np.abs(np.nan_to_num(self.z) + 50 * np.eye(2)))
        gate, drain = np.hypot(a, b), np.hypot(c, d)
        own = {key: np.hypot(np.abs(np.nan_to_num(self.arms[key]) + 50), 50) for key in "GD"}
        noise = {"G": own["G"] * gate, "S": gate * drain, "D": own["D"] * drain}
        return {key: np.where(self.used, (2500 / value) ** 2, 0.0) for key, value in noise.items()}

    @property
    def vgs(self) -> Array:
        return self.biases.voltages[0]

    @cached_property
    def output(self) -> Array:
        """Z22 of each sweep, at its lowest frequencies."""
        return np.array([z[used, 1, 1][:3].mean() for z, used in zip(self.z, self.used, strict=True)])

    @property
    def conducting(self) -> Mask:
        """Mark the sweeps in which the drain looks more like a resistor than a capacitor."""
        return np.asarray(self.output.real > np.maximum(-2 * self.output.imag, 0))

    def select(self, which: Array) -> Arms:
        return Arms(self.biases.select(which), self.band)

    def modelled(self, admittance: Callable[[Mapping[str, float], Array], Array]) -> Modelled:
        s = np.where(self.used[..., None, None], self.biases.s, np.nan)
        return Modelled(self.omega[self.band], s[:, self.band], admittance)

    def without_flaws(self, flaws: Mapping[str, float]) -> Arms:
        return Arms(replace(self.biases, s=without_flaws(self.biases.s, flaws, self.omega)), self.band)

    @property
    def whole(self) -> Arms:
        """The same sweeps, with the frequencies outside the band too."""
        return Arms(self.biases, np.ones_like(self.band))


def arms(z: Array) -> dict[str, Array]:
    """Return the impedances of the gate's, the source's and the drain's arm."""
    z11, z12, z21, z22 = entries(z)
    shared = (z12 + z21) / 2
    return {"G": z11 - shared, "S": shared, "D": z22 - shared}


def unbiased(request: Request) -> tuple[Arms, list[Notice]]:
    """Return the sweeps at Vds = 0 and at the body bias nearest to zero, and the notice on their spikes.

    Data that state no bias are taken to be such sweeps.
    """
    settings: BandSettings = request.settings
    biases, spikes = screened(request)
    band = in_band(biases.freq, settings.f_low, settings.f_high)
    keep = np.abs(biases.voltages[1]) <= _ZERO
    if not keep.any():
        raise UserError(f"{biases.name} has no sweep at Vds = 0. Measure a MOSFET's S-parameters with no drain bias.")
    keep &= Arms(biases, band).used.sum(axis=1) >= _FEWEST_POINTS
    if not keep.any():
        raise UserError(f"No sweep at Vds = 0 has {_FEWEST_POINTS} usable frequencies in the band. Widen the band.")
    if biases.fet and (body := biases.dc.get("vbs", biases.dc.get("vb"))) is not None:
        keep &= ~(np.abs(body) > np.abs(body[keep]).min() + _ZERO)
    return Arms(biases.select(np.flatnonzero(keep)), band), spikes


def apparent(name: str, arm: Array, omega: Array) -> Array:
    """Return the value that an arm's impedance gives for the element `name` at each frequency."""
    return np.asarray(arm.real if name[0] == "R" else arm.imag / omega)


def band_fit(sweeps: Arms, name: str, capacitor: bool) -> Array:
    """Fit a constant to what the arm makes of the element `name`. It is the first column of each sweep's row.

    With a `capacitor` in series with an inductance, the second column has its 1 / C.
    """
    omega, arm = sweeps.omega, name[1]
    weights = sweeps.weights[arm] * (omega**2 if name[0] == "L" else 1.0)
    return linear([omega**0, -(omega**-2.0)][: 1 + capacitor], apparent(name, sweeps.arms[arm], omega), weights).x


# Judging

_POOR = 0.025  # Jang's error, less the share of the noise


def rebuilt_error(sweeps: Arms, s: Array) -> float:
    """Return Jang's 7.43, as a fraction, over the used points of all sweeps."""
    return float(np.mean(relative_error(sweeps.biases.s[sweeps.used], s[sweeps.used], floor=1e-9)))


def objections(sweeps: Arms, rebuilt: Array, evidence: Evidence) -> list[Notice]:
    """Return the reasons to trust none of the numbers."""
    found: list[Notice] = []
    if not np.mean(excess_error(sweeps.biases.s[:, sweeps.band], rebuilt[:, sweeps.band])) <= _POOR:
        found += poor_fit(rebuilt_error(sweeps, rebuilt), 0.0, "Check that this is a MOSFET at Vds = 0.")
    if not sweeps.biases.fet and {"vc", "vce", "vbe", "ic"} & set(sweeps.biases.dc):
        text = "These data name a base or a collector, but the circuit is a MOSFET's."
        found.append(Notice("unsuitable-data", text, cause=Cause.MODEL_MISFIT))
    s = sweeps.biases.s[sweeps.used]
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


def judged(evidence: Evidence, reasons: Sequence[Notice], sweeps: Arms, request: Request) -> Verdict:
    """Give every value its status. With any of the `reasons`, none is ok."""
    evidence = with_band_advice(evidence, sweeps.biases.freq, request.settings.f_low, request.settings.f_high)
    return judge(evidence.doubted(evidence, reasons[0] if reasons else None))


# Plots and the card


def apparent_elements(sweeps: Arms, rebuilt: Array, v: Values) -> dict[str, Array]:
    """Return each element at each bias and frequency: the measured arm, less what the inner device adds to it."""
    model = arms(s_to_z(rebuilt))
    return {n: v[n] + apparent(n, sweeps.arms[n[1]] - model[n[1]], sweeps.omega) for n in NAMES}


def frequency_plots(sweeps: Arms, rebuilt: Array, v: Values) -> list[Plot]:
    """Plot the six elements against frequency, and the measured against the rebuilt S and Y."""
    biases, y = sweeps.biases, s_to_y(rebuilt)
    freq, elements = biases.freq, apparent_elements(Arms(biases.shown, sweeps.band), rebuilt, v)
    draw = partial(OneBias, biases, sweeps.band)

    def flat(kind: str, k: int) -> Plot:
        series = []
        for color, name in enumerate(kind + arm for arm in "GSD"):
            series.append(draw(k).points(freq, elements[name][k], name, color))
            series.append(draw(k).line(freq, np.full(len(freq), v[name]), color))
        return draw(k).plot(f"{KINDS[kind].label}s against frequency", KINDS[kind], series)

    makers: list[Callable[[int], Plot]] = [
        partial(flat, "R"),
        partial(flat, "L"),
        lambda k: draw(k).smith("Measured and rebuilt S", rebuilt[k]),
        lambda k: draw(k).admittance("Measured and rebuilt", y[k], "Re"),
        lambda k: draw(k).admittance("Measured and rebuilt", y[k], "Im"),
    ]
    return [framed(make, len(sweeps), biases.label) for make in makers]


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
