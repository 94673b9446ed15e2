"""A driver as a plug-in would write it: an invented box with two SMUs and a low terminal, and its emulator."""

import numpy as np

from instruments.catalog import Model
from instruments.emulators.scpi import ScpiInstrument
from instruments.emulators.smu import held
from instruments.emulators.solver import Source, solve
from instruments.flags import Flag
from instruments.scpi import NR3, ScpiDriver, number
from instruments.smu.base import Analyzer, driven
from instruments.smu.plan import SweepBlock
from instruments.units import Unit, Units


class Box(ScpiDriver, Analyzer):
    title = "Acme Box"
    models = "BOX"
    # The names mislead on purpose, where anything is inferred from them.
    units = Units({"left": Unit.smu((10, 0.05)), "GNDU": Unit.smu((10, 0.05)), "SMU.lo": Unit.ground()})
    _off_commands = ("*RST",)

    @classmethod
    def estimate(cls, plan):
        return 0.02 * plan.curves * plan.sweep.values().size

    def run(self, plan, stop):
        self.check(plan)
        with self._ending_off():
            self._force_off()
            channels = driven(plan, self.units)
            for curve, point in np.ndindex(plan.curves, plan.sweep.values().size):
                if stop.is_set():
                    return
                for each in channels:
                    value = number(plan.forced(each)[curve, point])
                    self._command(f"FORC {each.unit},{each.forces},{value},{number(each.compliance)}")
                read = {each.unit: self._numbers(f"READ? {each.unit}", 2, NR3) for each in channels if each.measure}
                flags = Flag.COMPLIANCE * any(limited for _, limited in read.values())
                yield SweepBlock(curve, point, {unit: pair[:1] for unit, pair in read.items()}, np.uint16([flags]))

    def _force_off(self):
        self._send_off()
        if self._switch("OUTP?"):
            raise self._bad_reply("OUTP?", "1")


class BoxEmulator(ScpiInstrument):
    def __init__(self, load=None, time_scale=0.0, seed=0):
        super().__init__("ACME,BOX,0,VIRTUAL", time_scale, seed)
        self.load = load
        self._reset()
        self.command("FORCe", self._force)
        self.command("READ?", self._read)
        self.query("OUTPut?", self._biased)

    def held_voltages(self):
        return held(self.load, self._sources)

    def _reset(self):
        self._sources = {"SMU.lo": Source("V", np.zeros(1), np.ones(1))}

    def _force(self, arguments):
        unit, mode, value, limit = arguments
        self._sources[unit] = Source(mode, np.array([float(value)]), np.array([float(limit)]))

    def _read(self, arguments):
        found = solve(self.load, self._sources)[arguments[0]]
        value = found.amps if self._sources[arguments[0]].mode == "V" else found.volts
        return f"{value[0]:+.6E},{int(found.limited[0]):+.1E}"

    def _biased(self):
        return len(self._sources) > 1


BOX = Model.of("box", Box, BoxEmulator)
