"""The mainframes of the FLEX family, their plug-in units, and what those accept."""

from collections.abc import Mapping
from dataclasses import dataclass

from instruments.emulators.smu import MEDIUM_POWER, Envelope

ERRORS = {
    100: "Undefined GPIB command.",
    102: "Incorrect numeric data syntax.",
    103: "Incorrect terminator position.",
    120: "Incorrect parameter value.",
    121: "Incorrect channel number.",
    123: "Compliance must be set correctly.",
    124: "Incorrect range value for this channel.",
    130: "Command input buffer is full.",
    153: "No module for the specified channel.",
    200: "Channel output switch must be ON.",
    201: "Compliance must be set.",
    202: "Interlock circuit must be closed.",
    204: "Cannot disable channel.",
    214: "Send MM before measurement trigger.",
    220: "Send WV or WI to set primary sweep source.",
    224: "Sweep and sync output modes must be the same.",
    260: "Data output buffer is full.",
}
HIGH_VOLTAGE = 42.0
RANGES = {
    "V": {11: 2.0, 12: 20.0, 13: 40.0, 14: 100.0, 15: 200.0},
    "I": {code: float(f"1e{code - 20}") for code in range(11, 21)},
}
_HIGH_POWER = Envelope(((14.0, 1.0), (20.0, 0.7), (40.0, 0.35), (100.0, 0.125), (200.0, 0.05)))
_VOLTAGE_SOURCE = Envelope(((20.0, 0.1), (40.0, 0.02)))
_SMUS = dict.fromkeys(("HP41421B", "E5281B", "E5287A", "B1511B", "B1517A"), MEDIUM_POWER)
_SMUS |= dict.fromkeys(("HP41420A", "E5280B", "B1510A"), _HIGH_POWER)
_VS_VM = "HP41424A"


class FlexError(Exception):
    def __init__(self, code: int) -> None:
        super().__init__(ERRORS[code])
        self.code = code


@dataclass(frozen=True)
class Mainframe:
    """`buffer` is how many ASCII values wait to be read; `extras` are the queries that not every model has."""

    maker: str
    slots: int
    modules: Mapping[int, str]
    buffer: int
    formats: tuple[int, ...] = (1, 2, 3, 4, 5)
    extras: tuple[str, ...] = ()


MAINFRAMES = {
    "4142B": Mainframe("HEWLETT PACKARD", 8, dict.fromkeys(range(1, 5), "HP41421B") | {5: _VS_VM}, 1023),
    "E5270B": Mainframe("Agilent Technologies", 8, dict.fromkeys(range(1, 7), "E5281B"), 34034, extras=("EMG?",)),
    "B1500A": Mainframe(
        "Agilent Technologies",
        10,
        {1: "B1520A"} | dict.fromkeys(range(2, 8), "B1517A"),
        34034,
        (1, 2, 3, 4, 5, 13, 14),
        ("EMG?", "ERRX?"),
    ),
}


@dataclass
class Unit:
    """One channel. `cable` is the load's terminal at its end."""

    channel: int
    cable: str
    envelope: Envelope
    is_smu: bool
    on: bool = False
    forces: str = "V"
    value: float = 0.0
    limit: float = 100e-6
    current_range: int = 0
    voltage_range: int = 0

    @property
    def letter(self) -> str:
        """Slots are A onwards; a VS/VM module's first and second channels begin at I and Q."""
        group, slot = divmod(self.channel - 1, 10)
        return chr(ord("A") + 8 * group + slot)

    @property
    def high_voltage(self) -> bool:
        return self.on and abs(self.value if self.forces == "V" else self.limit) > HIGH_VOLTAGE

    def zero(self) -> None:
        self.forces, self.value, self.limit = "V", 0.0, 100e-6 if self.is_smu else 0.1

    def ranges(self, quantity: str, code: int = 0) -> tuple[float, ...]:
        """Those that a range code allows: 0 is auto, a positive code the lowest, a negative code the only one."""
        own = {key: top for key, top in RANGES[quantity].items() if top <= self.envelope.most(quantity)}
        if not self.is_smu:
            own.pop(11, None)
        if code and abs(code) not in own:
            raise FlexError(124)
        return (own[-code],) if code < 0 else tuple(top for key, top in own.items() if key >= code)

    def admit(self, forces: str, code: int, peak: float, limit: float | None, interlock_closed: bool) -> float:
        """Checks an output, and returns the compliance that goes with it."""
        if not self.on:
            raise FlexError(200)
        if code < 0:
            raise FlexError(124)
        self.ranges(forces, code)
        if peak > self.envelope.most(forces) or (not self.is_smu and (forces == "I" or limit is not None)):
            raise FlexError(120)
        if not self.is_smu:
            return 0.1 if peak <= 20 else 0.02
        if limit is None and forces != self.forces:
            raise FlexError(201)
        limit = abs(self.limit if limit is None else limit)
        volts, amps = (peak, limit) if forces == "V" else (limit, peak)
        if limit < 1e-12 or not self.envelope.allows(volts, amps):
            raise FlexError(123)
        if volts > HIGH_VOLTAGE and not interlock_closed:
            raise FlexError(202)
        return limit


def fit(modules: Mapping[int, str], cables: Mapping[int, str] | None) -> dict[int, Unit]:
    """The units by channel number. Without a VS/VM module, the fifth and sixth SMUs get the cables VSU1 and VSU2."""
    smus = [slot for slot in sorted(modules) if modules[slot] in _SMUS]
    sources = [group + slot for slot in sorted(modules) if modules[slot] == _VS_VM for group in (10, 20)]
    if cables is None:
        cables = {channel: f"SMU{n}" for n, channel in enumerate(smus, 1)}
        cables |= {channel: f"VSU{n}" for n, channel in enumerate(sources or smus[4:6], 1)}
    units = [Unit(slot, cables.get(slot, f"open {slot}"), _SMUS[modules[slot]], True) for slot in smus]
    units += [Unit(channel, cables.get(channel, f"open {channel}"), _VOLTAGE_SOURCE, False) for channel in sources]
    return {unit.channel: unit for unit in units}
