"""The device under the probes: what is known of it, and what it may be given."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import model_validator

from workbench.data.errors import SettingError, UserError
from workbench.data.facts import Facts
from workbench.data.named import NamedTables
from workbench.data.quantity import format_quantity
from workbench.data.settings import only_keys, setting
from workbench.measurement.terminals import INSULATED, TERMINALS_OF_KIND

DeviceKind = Literal["soi", "mos", "bjt", "diode", "moscap", "dummy", "standard"]
Structure = Literal["open", "short", "thru", "pad", "load", "reflect", "line", "switch-terms"]
LIMITS = ("vmax", "imax", "igmax")
KIND_TITLES = {
    "soi": "SOI",
    "mos": "MOSFET",
    "bjt": "Bipolar",
    "diode": "Diode",
    "moscap": "MOS capacitor",
    "dummy": "Dummy",
    "standard": "Standard",
}

# What a de-embedding dummy or a calibration standard can be. The other kinds have no structure.
STRUCTURES_OF_KIND: dict[str, tuple[str, ...]] = {
    "dummy": ("open", "short", "thru", "pad"),
    "standard": ("open", "short", "load", "thru", "reflect", "line", "switch-terms"),
}

# The facts that describe each kind of device. Where the type is one of them, it decides every sign.
FACTS_OF_KIND: dict[str, tuple[str, ...]] = {
    "soi": ("TYPE", "W", "L", "TSI", "TEMP"),
    "mos": ("TYPE", "W", "L", "TEMP"),
    "bjt": ("TYPE", "W", "L", "TEMP"),
    "diode": ("AREA", "PERIM", "TEMP"),
    "moscap": ("AREA", "TEMP"),
    "dummy": ("TEMP",),
    "standard": ("TEMP",),
}


class Device(Facts):
    """A measurement that would exceed one of the limits is refused."""

    kind: DeviceKind = setting(
        "soi",
        "Kind",
        help="soi is a five-terminal SOI transistor, mos a bulk MOSFET, bjt a bipolar transistor, diode any junction, "
        "moscap a MOS capacitor, dummy a structure for de-embedding and standard one for calibration.",
    )
    structure: Structure | None = setting(
        None, "Structure", help="Which dummy or standard it is. A line states as L how much longer it is than the thru."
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

    @model_validator(mode="after")
    def _structure_suits_kind(self) -> Self:
        known = STRUCTURES_OF_KIND.get(self.kind, ())
        if self.structure is not None and self.structure not in known:
            reason = f"a {self.kind} is one of {', '.join(known)}" if known else "only a dummy or a standard has one"
            raise SettingError("structure", reason)
        return self

    def facts(self) -> dict[str, Any]:
        """Return the facts that are known, as a Dataset's metadata."""
        facts = {key: value for key, value in self.known().items() if key in Facts.model_fields}
        return facts | ({"STRUCTURE": self.structure} if self.structure else {})

    def limits(self) -> dict[str, float]:
        return {key: getattr(self, key) for key in LIMITS}

    def within(self, limits: Mapping[str, Any]) -> Self:
        """Return the same device, with each of its limits replaced where `limits` has a tighter one."""
        stated = Device.parse({key: limits[key] for key in LIMITS if limits.get(key) is not None})
        return self.model_copy(update={k: min(getattr(self, k), getattr(stated, k)) for k in stated.model_fields_set})

    def current_limit(self, terminal: str) -> float:
        return self.igmax if terminal in INSULATED else self.imax


def device_name(device: Device) -> str:
    """A name that says what the device is, such as "n SOI 10/0.25" or "Open dummy"."""
    kind = KIND_TITLES[device.kind]
    if device.structure == "switch-terms":
        return "Switch terms"
    if device.structure:
        length = f" {device.L * 1e6:.6g} µm" if device.structure == "line" and device.L else ""
        return f"{device.structure.capitalize()} {kind.lower()}{length}"
    size = ""
    if device.W and device.L:
        size = f"{device.W * 1e6:.4g}/{device.L * 1e6:.4g}"
    elif device.AREA:
        size = format_quantity(device.AREA * 1e12, "µm²", 6)
    return " ".join(part for part in (device.TYPE, kind, size) if part)


def limits_of_kind(kind: str) -> tuple[str, ...]:
    """Return the limits that bear on this kind of device. Only one with a gate has a gate current limit."""
    gated = any(terminal in INSULATED for terminal in TERMINALS_OF_KIND.get(kind, ()))
    return LIMITS if gated else ("vmax", "imax")


def parse_limits(table: object) -> dict[str, float]:
    """Return the limits that a file's table states, checked."""
    if not isinstance(table, Mapping):
        raise UserError("it takes lines such as vmax = 1.8.")
    only_keys(table, *LIMITS)
    return {key: getattr(Device.parse({key: value}), key) for key, value in table.items()}


PROCESSES = NamedTables("processes.toml", "process", parse_limits)
"""The limits of each process, so that they are typed only once."""


def describe_limits(limits: Mapping[str, float]) -> str:
    """Return the limits for a sentence, such as "a voltage limit of 1.2 V and a current limit of 5 mA"."""
    specs = (spec for key, spec in Device.specs().items() if key in limits)
    return " and ".join(f"a {spec.label.lower()} of {spec.format(limits[spec.key])}" for spec in specs)


def default_device(kind: str) -> Device:
    """Return the device of this kind that the virtual bench starts with."""
    defaults: dict[str, dict[str, Any]] = {
        "soi": {"TYPE": "n", "W": 10e-6, "L": 0.25e-6, "TSI": 100e-9},
        "mos": {"TYPE": "n", "W": 10e-6, "L": 0.5e-6},
        "bjt": {"TYPE": "n", "W": 0.5e-6, "L": 10e-6},
        "diode": {"AREA": 1e-8, "PERIM": 400e-6, "vmax": 6.0},
        "moscap": {"AREA": 1e-8, "vmax": 6.0},
        "dummy": {"structure": "open"},
        "standard": {"structure": "thru"},
    }
    return Device.parse({"kind": kind, "TEMP": 27.0, **defaults.get(kind, {})})
