"""A device behind a resistance at each terminal."""

from collections.abc import Mapping

import numpy as np

from instruments.emulators.loads import Array, DcLoad

_NUDGE = 1e-7  # volts
_SETTLED = 1e-7  # volts; the last step is taken along the slopes, which leaves its square as the error
_MOST_STEPS = 200


class Leads:
    """`ohms` names the terminals that have a resistance.

    The analyzers' own solver cannot do this job: it finds a current from the drop across the resistance, and a
    femtoampere through an ohm drops less than a float can resolve.
    """

    def __init__(self, device: DcLoad, ohms: Mapping[str, float]) -> None:
        self._device = device
        self.terminals = device.terminals
        self._ohms = np.array([ohms.get(terminal, 0.0) for terminal in self.terminals])

    def currents(self, volts: Mapping[str, Array]) -> dict[str, Array]:
        _, amps = self._solve(np.stack([volts[terminal] for terminal in self.terminals], axis=-1))
        return dict(zip(self.terminals, amps.T, strict=True))

    def inside(self, volts: Mapping[str, float]) -> dict[str, float]:
        """Return the voltages at the device, for these at the probes. A terminal that is not named is at 0 V."""
        inner, _ = self._solve(np.array([[volts.get(terminal, 0.0) for terminal in self.terminals]]))
        return dict(zip(self.terminals, inner[0].tolist(), strict=True))

    def _solve(self, outer: Array) -> tuple[Array, Array]:
        """Return the inner voltages and the currents, shaped (points, terminals), by Newton's method with a line
        search.

        Each point starts with no voltage across the device, where nothing flows, and first tries the outer voltages.
        A step that leaves a larger misfit is shortened, so an exponential is never entered far.
        """
        inner = np.repeat(outer.mean(axis=1, keepdims=True), len(self.terminals), axis=1)
        step, amps = outer - inner, np.zeros_like(outer)
        misfit, reach = np.abs(step).max(axis=1) + _SETTLED, np.ones(len(outer))
        going = np.arange(len(outer))
        for _ in range(_MOST_STEPS):
            trial = inner[going] + reach[going, None] * step[going]
            flowing, slopes = self._linearise(trial)
            excess = trial + self._ohms * flowing - outer[going]
            better = np.abs(excess).max(axis=1) < misfit[going]
            reach[going] = np.where(better, np.minimum(4 * reach[going], 1.0), reach[going] / 4)
            moved, slopes = going[better], slopes[better]
            inner[moved], misfit[moved] = trial[better], np.abs(excess[better]).max(axis=1)
            matrix = np.eye(len(self.terminals)) + self._ohms[:, None] * slopes
            newton = -np.linalg.solve(matrix, excess[better, :, None])
            step[moved], amps[moved] = newton[:, :, 0], flowing[better] + (slopes @ newton)[:, :, 0]
            if not (going := going[np.abs(step[going]).max(axis=1) > _SETTLED]).size:
                break
        return inner + step, amps

    def _linearise(self, volts: Array) -> tuple[Array, Array]:
        """Return the currents, and their slopes as (points, current, voltage), from one call of the device."""
        count = len(self.terminals)
        nudged = volts[:, None, :] + _NUDGE * np.eye(count + 1, count, -1)
        with np.errstate(over="ignore", invalid="ignore"):  # a trial far into an exponential is then refused
            found = self._device.currents(dict(zip(self.terminals, nudged.reshape(-1, count).T, strict=True)))
            amps = np.stack([found[terminal] for terminal in self.terminals], axis=-1).reshape(nudged.shape)
            return amps[:, 0], (amps[:, 1:] - amps[:, :1]).swapaxes(1, 2) / _NUDGE
