"""A driver, with its emulator, for the SM-2. That source meter is made up, and this is its whole manual.

It has the channels A and B, for up to 20 V and 100 mA each, and the ground LO.

    SOURce CHANNEL,VOLTage|CURRent,LEVEL,LIMIT     sets a channel and switches it on
    MEASure? CHANNEL                               gives its reading, and 1 if it is at its limit
    OUTPut?                                        gives 1 while any channel is on
    *RST                                           switches both channels off
"""

import threading
from collections.abc import Iterator

import numpy as np

from workbench.extend import (
    NR3,
    Analyzer,
    Choice,
    DriverEntry,
    EmulatedOutput,
    Flag,
    Number,
    ScpiDriver,
    ScpiEmulator,
    ScpiError,
    SweepBlock,
    SweepPlan,
    Unit,
    Units,
    driven,
    solve_load,
)


class Sm2(ScpiDriver, Analyzer):
    title = "Example SM-2"
    models = "SM-2"  # what *IDN? must name
    units = Units({"A": Unit.smu((20, 0.1)), "B": Unit.smu((20, 0.1)), "LO": Unit.ground()})
    _off_commands = ("*RST",)

    @classmethod
    def estimate(cls, plan: SweepPlan) -> float:
        return plan.curves * (plan.hold + plan.sweep.values().size * (plan.delay + 0.005))

    def run(self, plan: SweepPlan, stop: threading.Event) -> Iterator[SweepBlock]:
        self.check(plan)
        channels = driven(plan, self.units)
        with self._ending_off():  # every way out of this block ends with the outputs off
            self._force_off()
            for curve, point in np.ndindex(plan.curves, plan.sweep.values().size):
                if stop.is_set():
                    return
                for each in channels:
                    mode, level = "VOLT" if each.forces == "V" else "CURR", plan.forced(each)[curve, point]
                    self._command(f"SOUR {each.unit},{mode},{level:.9G},{each.compliance:.9G}")
                if stop.wait(plan.delay + (plan.hold if point == 0 else 0)):
                    return
                read = {each.unit: self._numbers(f"MEAS? {each.unit}", 2, NR3) for each in channels}
                flag = Flag.COMPLIANCE if any(limited for _, limited in read.values()) else 0
                measured = {each.unit: read[each.unit][:1] for each in channels if each.measure}
                yield SweepBlock(curve, point, measured, np.array([flag], dtype=np.uint16))

    def _force_off(self) -> None:
        self._send_off()
        if self._switch("OUTP?"):
            raise self._bad_reply("OUTP?", "1", "a channel that is still on")


class Sm2Emulator(ScpiEmulator):
    """It follows the manual, and takes nothing from the driver."""

    def __init__(self, load: object, time_scale: float, seed: int) -> None:
        super().__init__("EXAMPLE,SM-2,0,VIRTUAL", time_scale, seed)
        self.load = load
        self._reset()
        self.command("SOURce", self._source)
        self.command("MEASure?", self._measure)
        self.query("OUTPut?", self._biased)

    def held_voltages(self) -> dict[str, float]:
        return {name: float(each.volts[0]) for name, each in solve_load(self.load, self._outputs).items()}

    def _reset(self) -> None:
        self._outputs = {"LO": EmulatedOutput("V", np.zeros(1), np.ones(1))}

    def _biased(self) -> bool:
        return len(self._outputs) > 1

    def _source(self, arguments: list[str]) -> None:
        if len(arguments) != 4:
            raise ScpiError(-109)
        channel, mode = Choice("A", "B").parse(arguments[0]), Choice("VOLTage", "CURRent").parse(arguments[1])
        most, most_limit = (20, 0.1) if mode == "VOLT" else (0.1, 20)
        level, limit = Number(-most, most).parse(arguments[2]), Number(0, most_limit).parse(arguments[3])
        self._outputs[channel] = EmulatedOutput("V" if mode == "VOLT" else "I", np.array([level]), np.array([limit]))

    def _measure(self, arguments: list[str]) -> str:
        if len(arguments) != 1 or arguments[0] not in self._outputs.keys() - {"LO"}:
            raise ScpiError(-221)
        found = solve_load(self.load, self._outputs)[arguments[0]]
        reading = found.amps if self._outputs[arguments[0]].mode == "V" else found.volts
        return f"{reading[0]:+.6E},{int(found.limited[0]):+.1E}"


DRIVER = DriverEntry.of("sm2", Sm2, Sm2Emulator)
