"""The routines that hold a bias: the spot and sampling against time, for currents and for capacitance."""

from typing import Any, Literal

from instruments.smu.plan import Integration
from instruments.timing import Timetable
from workbench.data.settings import setting
from workbench.measurement.device import Device
from workbench.measurement.holding import SteadyDc, SteadyImpedance
from workbench.measurement.impedance import ImpedanceProgram
from workbench.measurement.routines.cv import Function, Meter
from workbench.measurement.routines.free_sweep import TerminalLines
from workbench.measurement.routines.iv import integration_setting
from workbench.measurement.routines.routine import RoutineSettings, unused
from workbench.measurement.terminals import TERMINALS_OF_KIND, spoken
from workbench.measurement.timed import SamplingProgram, SpotProgram

_HELP = "Such as “constant 1.2”, “current constant 1u” or “open”. Add “compliance 1m”. Signs are as written."


def _terminal(name: str, default: str = "constant 0V") -> Any:
    return setting(default, spoken(name).capitalize(), group="Terminals", help=_HELP)


class Biases(TerminalLines):
    """A steady bias on each terminal, from the analyzer."""

    role = "analyzer"
    roles = ("constant", "open")
    gate: str = _terminal("gate")
    drain: str = _terminal("drain", "constant 50mV")
    source: str = _terminal("source")
    body: str = _terminal("body")
    backgate: str = _terminal("backgate")
    base: str = _terminal("base")
    collector: str = _terminal("collector", "constant 50mV")
    emitter: str = _terminal("emitter")
    anode: str = _terminal("anode", "constant 500mV")
    cathode: str = _terminal("cathode")
    integration: Integration = integration_setting()
    hold: float = setting(0.0, "Hold time", "s", ge=0, le=600, group="Timing", help="Wait before the first reading.")

    def steady(self, device: Device) -> SteadyDc:
        sources, unconnected, cautions = self.sources(device)
        return SteadyDc(tuple(sources), self.integration, unconnected, cautions)


class _Signal(Meter):
    """A steady bias and a signal, from the LCR meter."""

    bias: float = setting(0.0, "Bias", "V", group="Bias", help="Of the anode or the gate. Its sign is as written.")
    freq: float = setting(100e3, "Frequency", "Hz", gt=0, group="Bias", help="The meter takes the nearest that it has.")
    high: Literal["anode", "cathode"] = setting(
        "anode", "On the high terminal", group="Advanced", help="A gate counts as the anode. The bias keeps its sign."
    )
    function: Function = setting("CPG", "Function", group="Advanced", help="The pair that the meter reads.")

    def steady(self, device: Device) -> SteadyImpedance:
        plan = self.meter_plan([self.bias], [self.freq], function=self.function)
        return SteadyImpedance(ImpedanceProgram(plan, self.high == "cathode", ("bias", "bias")))


class _Spot(RoutineSettings):
    timeout: float | None = setting(
        None,
        "Switch off after",
        "s",
        gt=0,
        le=3600,
        group="Timing",
        help="Keep reading for this long after the last nudge. Blank takes one reading, and switches off.",
    )
    interval: float = setting(0.2, "Interval", "s", ge=0.05, le=10, group="Timing", help="Between two readings.")

    def plan(self: Any, device: Device) -> SpotProgram:
        return SpotProgram(self.steady(device), self.interval, self.timeout, self.hold)


class _Sampling(RoutineSettings):
    interval: float = setting(
        0.25, "Interval", "s", ge=2e-3, group="Timing", help="Between two readings. With log spacing, the first two."
    )
    points: int = setting(41, "Points", ge=1, group="Timing", help="The first is taken as the bias goes on.")
    spacing: Literal["linear", "log"] = setting(
        "linear", "Spacing", group="Timing", help="log spreads the points over decades of time."
    )
    per_decade: int = setting(
        10, "Points per decade", ge=1, le=1000, group="Advanced", help="With log spacing. A 4155 has 10, 25 and 50."
    )
    clock: Literal["automatic", "instrument", "computer"] = setting(
        "automatic",
        "Timed by",
        group="Advanced",
        help="The instrument's clock is the more exact, but shows its points only at the end. automatic takes it for a "
        "run of up to 30 s, or for an interval below 50 ms, if the instrument has one.",
    )

    def plan(self: Any, device: Device) -> SamplingProgram:
        log = self.spacing == "log"
        cautions = () if log else unused(self, ("per_decade",), "the spacing is linear")
        timetable = Timetable(self.interval, self.points, self.per_decade * log)
        return SamplingProgram(self.steady(device), timetable, self.hold, self.clock, cautions)


class SpotSettings(_Spot, Biases):
    pass


class SamplingSettings(_Sampling, Biases):
    pass


class CSpotSettings(_Spot, _Signal):
    pass


class CSamplingSettings(_Sampling, _Signal):
    pass


_DC = {"device_kind": "mos", "other_kinds": tuple(kind for kind in TERMINALS_OF_KIND if kind != "mos"), "method": None}
_AC = {"device_kind": "diode", "other_kinds": ("moscap", "mos"), "method": None}

SPOT = SpotSettings.routine(
    name="spot", title="Spot I-V", summary="Holds a bias, and reads V, I and R while you land the probes.", **_DC
)
SAMPLING = SamplingSettings.routine(
    name="sampling", title="Sampling I-V", summary="Holds a bias, and reads every terminal against time.", **_DC
)
C_SPOT = CSpotSettings.routine(
    name="c-spot", title="Spot C", summary="Holds a bias, and reads C and G while you land the probes.", **_AC
)
C_SAMPLING = CSamplingSettings.routine(
    name="c-sampling", title="Sampling C", summary="Holds a bias, and reads C and G against time.", **_AC
)
