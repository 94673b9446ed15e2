"""Whether a circuit suits the data, and the status of each element."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from workbench.data.dataset import Array, Mask
from workbench.data.quantity import format_quantity
from workbench.extraction.fitting import poor_fit, wording
from workbench.extraction.method import ParameterSpec
from workbench.extraction.result import Notice, Parameter, Status
from workbench.extraction.small_signal.circuit import Circuit, Sweeps, Values, mean
from workbench.extraction.small_signal.refine import mean_error, noise_and_misfit
from workbench.rf.biases import Biases
from workbench.rf.network import Z0
from workbench.rf.twoport import y_to_s

# Limits of Jang's error, less the share of the noise.
POOR, UNSUITED = 0.02, 0.05
_WITH_PADS = 1e-4  # rms misfit of S above the noise
_LEAST_LEAK = 2e-5  # S; a drift of 0.002 in S11 looks the same
_BIPOLAR = frozenset({"vb", "vc", "vbe", "vce", "vcb", "vbc", "ic"})
_ADVICE = "Check the de-embedding, remove the series parasitics, narrow the band or try another circuit."


@dataclass(frozen=True, eq=False)
class Checks:
    """One value per bias. `excess` is Jang's error less the share of the noise, `leak` the input's DC conductance."""

    rms: Array
    excess: Array
    leak: Array
    leaks: Mask
    padded: Mask
    negative: Mask
    empty: Mask
    bipolar: bool

    @property
    def suits(self) -> Mask:
        return np.asarray(
            (self.excess <= UNSUITED) & ~(self.leaks | self.padded | self.negative | self.empty | self.bipolar)
        )


def check(circuit: Circuit, biases: Biases, sweeps: Sweeps, s: Array, values: Values, errors: Values) -> Checks:
    y = circuit.admittance(values, sweeps.omega)
    rebuilt = y_to_s(y)
    rms, (noise, misfit) = mean_error(s, rebuilt), noise_and_misfit(rebuilt - s)
    excess = rms - np.sqrt(noise * np.pi / 4) * mean(1 / np.abs(s).reshape(len(s), -1))[:, 0]

    lowest = np.where(np.cumsum(sweeps.good, axis=1) <= 3, 1.0, 0.0)
    leak = mean((sweeps.y - y)[..., 0, 0].real, lowest)[:, 0]
    least = np.maximum(0.05 * mean(np.abs(sweeps.y[..., 0, 0]), lowest)[:, 0], np.sqrt(noise) / Z0 + _LEAST_LEAK)

    bare = biases.bare or sweeps.settings.bare
    chance = 5 * noise / np.sqrt(sweeps.good.sum(axis=1))
    padded = (misfit - noise > np.maximum(chance, _WITH_PADS**2)) & (not bare)
    negative = np.zeros(len(s), dtype=bool)
    for spec in circuit.elements:
        negative |= _unphysical(spec, values[spec.name], errors[spec.name])[:, 0]
    bipolar = not biases.fet and bool(_BIPOLAR.intersection(biases.dc))
    empty = mean(np.abs(s[..., 0, 0] - 1) ** 2)[:, 0] < 10 * noise
    return Checks(rms, excess, leak, leak > least, padded, negative, empty, bipolar)


def _unphysical(spec: ParameterSpec, value: Array, error: Array) -> Mask:
    beyond = np.maximum(spec.physical[0] - value, value - spec.physical[1])
    return np.asarray(beyond > np.maximum(3 * error, 0.1 * spec.scale))


def reasons(checks: Checks, name: str) -> list[Notice]:
    """What speaks against the circuit at the one bias that `checks` has."""
    if checks.empty[0]:
        return [Notice("no-device", "Port 1 differs from an open by little more than the noise. Check the contact.")]
    notices = []
    if checks.bipolar:
        text = f"{name} is biased like a bipolar transistor, and this is the circuit of a MOSFET."
        notices.append(Notice("not-a-mosfet", f"{text} ft-fmax suits both."))
    elif checks.leaks[0]:
        text = f"Port 1 conducts {format_quantity(float(checks.leak[0]), 'S', 2)} at the lowest frequencies"
        causes = "Is it a bipolar transistor or a leaky gate, or are the ports swapped?"
        notices.append(Notice("not-a-mosfet", f"{text}, which an insulated gate does not. {causes}"))
    if not checks.excess[0] <= POOR:
        notices += poor_fit(float(checks.rms[0]), 0.0, _ADVICE)
    if checks.padded[0]:
        text = f"The circuit misses the data by {100 * checks.rms[0]:.2g} %, more than noise explains. Pads do that."
        notices.append(Notice("pads-suspected", f"{text} De-embed them, or set “bare” if there are none."))
    return notices


def judged(
    circuit: Circuit,
    values: Mapping[str, float],
    errors: Mapping[str, float],
    hold: Mapping[str, float],
    suits: bool,
) -> tuple[dict[str, Parameter], list[Notice]]:
    """Where the circuit does not suit the data, no element is ok, and none is blamed for its error."""
    parameters, notices = {}, []
    for spec in circuit.elements:
        value, error, status = values[spec.name], errors[spec.name], Status.UNDETERMINED
        relative = error / max(abs(value), spec.scale, 1e-300)
        if spec.name in hold:
            status, error = Status.FIXED, math.nan
        elif _unphysical(spec, np.array(value), np.array(error)):
            status = Status.UNPHYSICAL
            notices.append(wording.unphysical(spec, value))
        elif suits and relative <= spec.tolerance:
            status = Status.OK
        elif suits:
            notices.append(wording.uncertain(spec, 1.0, relative))
        known = (number if math.isfinite(number) else None for number in (value, error))
        parameters[spec.name] = Parameter(next(known), spec.unit, next(known), status)
    return parameters, notices
