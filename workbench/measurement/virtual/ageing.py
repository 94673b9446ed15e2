"""How a virtual MOS transistor ages under gate stress: its threshold moves away from zero by a power law of time."""

from collections.abc import Mapping
from dataclasses import dataclass

from instruments.emulators.loads import Array, DcLoad
from workbench.data.dataset import Dataset

EXPONENT = 0.25
_AT_2_VOLTS = 4e-3  # The shift after one second, in volts. It grows with the cube of the voltage.


@dataclass
class Wear:
    """All the stress that one device has had. It never recovers."""

    dose: float = 0.0

    def add(self, stress: Dataset) -> None:
        volts = abs(float(stress.voltage("vg")[0] - stress.voltage("vs")[0]))
        self.dose += (_AT_2_VOLTS * (volts / 2) ** 3) ** (1 / EXPONENT) * float(stress["time"][-1])

    @property
    def shift(self) -> float:
        return float(self.dose**EXPONENT)


class Aged:
    """A transistor whose gate needs `volts` more for the same currents."""

    def __init__(self, device: DcLoad, volts: float) -> None:
        self._device, self._volts, self.terminals = device, volts, device.terminals

    def currents(self, volts: Mapping[str, Array]) -> Mapping[str, Array]:
        return self._device.currents({**volts, "gate": volts["gate"] - self._volts})
