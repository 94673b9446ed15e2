"""What a real probe station adds to a device: resistance, leakage, offsets, stray capacitance and bad points."""

import random
from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from instruments.emulators.emulator import Misread
from instruments.emulators.loads import GROUND, AcLoad, Array, ComplexArray, DcLoad, Resistors
from workbench.measurement.bench import DEFAULT_WIRING
from workbench.measurement.virtual.cards import read_card
from workbench.measurement.virtual.rf import Tips, contacted, shunted

_UNITS = tuple(DEFAULT_WIRING[terminal] for terminal in ("source", "gate", "drain", "body"))


class Flaws:
    """The flaws of `resources/devices/station.toml`, as this seed draws them."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._nominal, self._spread = read_card("station")

    def offsets(self) -> dict[str, float]:
        """Return each SMU's zero error in amperes."""
        return {unit: self._chance(unit).choice((-1, 1)) * self._draw("IOFFSET", unit) for unit in _UNITS}

    def misreading(self, model: str, smus: Sequence[str] = _UNITS) -> Misread:
        """Return what adds the bad points to one instrument's readings, and the offsets to its first four `smus`."""
        offsets = dict(zip(smus, self.offsets().values(), strict=False))
        which, size = self._chance(f"which {model}"), self._chance(f"size {model}")

        def misread(unit: str, values: Array) -> Array:
            read = values + offsets.get(unit, 0.0)
            for index in range(len(read)):
                if which.random() < self._nominal["BAD_SHARE"]:
                    off_by = self._nominal["BAD_SIZE"] * size.lognormvariate(0, self._spread["BAD_SIZE"])
                    read[index] *= (1 + off_by) ** size.choice((-1, 1))
            return read

        return misread

    def resistances(self, kind: str, terminals: tuple[str, ...], count: float) -> dict[str, float]:
        """Return the ohms in series with each terminal of `count` devices in parallel.

        Only MOS and SOI transistors get any: the other devices' cards count the probes among their own resistances.
        """
        if kind not in ("mos", "soi"):
            return {}
        ohms = {terminal: self._draw("RPROBE", terminal) for terminal in terminals if terminal != "backgate"}
        if kind == "soi":
            ohms["body"] += self._draw("RBODY") / count
        return ohms

    def leakage(self, terminals: tuple[str, ...]) -> dict[tuple[str, str], float]:
        """Return the siemens between two terminals, or between one and GROUND."""
        paths = {(terminal, GROUND): self._draw("GGROUND", terminal) for terminal in terminals}
        return paths | {pair: self._draw("GBETWEEN", " ".join(pair)) for pair in combinations(terminals, 2)}

    def stray(self, kind: str) -> float:
        """Return the farads across the LCR meter's probes that are there only once the probes are down."""
        return self._draw("CPROBES") + (kind != "diode") * self._draw("CPADS")

    def landed(self, tips: Tips, place: str) -> Tips:
        """Return `tips` under RF probes that land a little differently in each place."""
        ohms, farads = ([self._draw(name, f"{place} {port}") for port in (1, 2)] for name in ("RCONTACT", "CPLACED"))
        return contacted(shunted(tips, *farads), *ohms)

    def _chance(self, what: str) -> random.Random:
        return random.Random(f"station {what} {self._seed}")

    def _draw(self, name: str, where: str = "") -> float:
        return self._nominal[name] * self._chance(f"{name} {where}").lognormvariate(0, self._spread[name])


class Leaky:
    """A device with leakage paths beside it, in siemens."""

    def __init__(self, device: DcLoad, paths: Mapping[tuple[str, str], float]) -> None:
        self._device, self._paths = device, Resistors({ends: 1 / siemens for ends, siemens in paths.items()})
        self.terminals = device.terminals

    def currents(self, volts: Mapping[str, Array]) -> dict[str, Array]:
        extra = self._paths.currents(volts)
        return {terminal: amps + extra.get(terminal, 0.0) for terminal, amps in self._device.currents(volts).items()}


class Shunted:
    """A device with a conductance and a capacitance beside it."""

    def __init__(self, device: AcLoad, siemens: float = 0.0, farads: float = 0.0) -> None:
        self._device, self._siemens, self._farads = device, siemens, farads

    def admittance(self, frequency: Array, bias: Array) -> ComplexArray:
        beside = self._siemens + 2j * np.pi * frequency * self._farads
        return np.asarray(self._device.admittance(frequency, bias) + beside)


_NUDGE = 1e-7  # volts
_SETTLED = 1e-7  # volts; the last step is taken along the slopes, which leaves its square as the error
_MOST_STEPS = 200


class Leads:
    """A device behind a resistance at each of the terminals that `ohms` names.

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
