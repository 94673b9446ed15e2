"""The device under the probes: what is known of it, and what it may be given."""

from typing import Any, Literal

from workbench.data.facts import Facts
from workbench.data.settings import setting
from workbench.measurement.terminals import INSULATED

DeviceKind = Literal["soi", "mos", "bjt", "diode", "moscap"]

# The facts that describe each kind of device. Where the type is one of them, it decides every sign.
FACTS_OF_KIND: dict[str, tuple[str, ...]] = {
    "soi": ("TYPE", "W", "L", "TSI", "TEMP"),
    "mos": ("TYPE", "W", "L", "TEMP"),
    "bjt": ("TYPE", "W", "L", "TEMP"),
    "diode": ("AREA", "PERIM", "TEMP"),
    "moscap": ("AREA", "TEMP"),
}


class Device(Facts):
    """A measurement that would exceed one of the limits is refused."""

    kind: DeviceKind = setting(
        "soi",
        "Kind",
        help="soi is a five-terminal SOI transistor, mos a bulk MOSFET, bjt a bipolar transistor, diode any junction "
        "and moscap a MOS capacitor.",
    )
    vmax: float = setting(
        3.6, "Voltage limit", "V", gt=0, group="Limits", help="The most that may lie between any two terminals."
    )
    imax: float = setting(
        0.02, "Current limit", "A", gt=0, group="Limits", help="The most that may flow into any terminal but a gate."
    )
    igmax: float = setting(
        1e-5, "Gate current limit", "A", gt=0, group="Limits", help="The most that may flow into the gate or back gate."
    )

    def facts(self) -> dict[str, Any]:
        """The facts that are known, as a Dataset's metadata."""
        return {key: value for key, value in self.known().items() if key in Facts.model_fields}

    def current_limit(self, terminal: str) -> float:
        return self.igmax if terminal in INSULATED else self.imax


def default_device(kind: str) -> Device:
    """The device of this kind that the virtual bench starts with."""
    defaults: dict[str, dict[str, Any]] = {
        "soi": {"TYPE": "n", "W": 10e-6, "L": 0.25e-6, "TSI": 100e-9},
        "mos": {"TYPE": "n", "W": 10e-6, "L": 0.5e-6},
        "bjt": {"TYPE": "n", "W": 0.5e-6, "L": 10e-6},
        "diode": {"AREA": 1e-8, "PERIM": 400e-6, "vmax": 6.0},
        "moscap": {"AREA": 1e-8, "vmax": 6.0},
    }
    return Device.parse({"kind": kind, "TEMP": 27.0, **defaults.get(kind, {})})
