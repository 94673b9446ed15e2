"""The Rohde & Schwarz ZNB and ZVA."""

from typing import ClassVar

from instruments.catalog import Model
from instruments.vna.limits import Limits
from instruments.vna.plan import NetworkPlan
from instruments.vna.scpi import NamedTraceVna


class ZNB(NamedTraceVna):
    title = "Rohde & Schwarz ZNB"
    models = r"ZNBT?\d+(-\d+Port)?"
    limits = Limits(frequency=(9e3, 43.5e9), power=(-85, 15), bandwidth=(1, 10e6), points=100_001, averages=1000)
    _off_commands = (":OUTP OFF",)
    _kept: ClassVar[tuple[str, ...]] = (
        ":SOUR1:POW",
        ":SOUR1:POW:SLOP",
        ":SOUR1:POW1:OFFS",
        ":SOUR1:POW2:OFFS",
        ":SENS1:SWE:COUN",
        ":TRIG1:SOUR",
        ":INIT1:CONT",
    )
    _hold: ClassVar[tuple[str, ...]] = (":INIT:CONT:ALL OFF",)
    _axis_query = ":CALC1:DATA:STIM?"
    _trigger = ":INIT1:IMM"
    _catalog_query = ":CALC1:PAR:CAT?"
    _define = ":CALC1:PAR:SDEF"

    def _prepare(self, undo: list[str]) -> None:
        self._command(*self._hold)  # Another channel would sweep the device at its own power.
        self._make_traces(undo)

    def _model_settings(self, plan: NetworkPlan) -> tuple[str, ...]:
        return (
            ":SOUR1:POW:SLOP 0",
            ":SOUR1:POW1:OFFS 0,CPAD",
            ":SOUR1:POW2:OFFS 0,CPAD",
            f":SENS1:SWE:COUN {plan.averages}",
            ":TRIG1:SOUR IMM",
        )


class ZVA(ZNB):
    title = "Rohde & Schwarz ZVA"
    models = r"ZV[ABT]\d+(-\d+Port)?"
    limits = Limits(frequency=(150e3, 110e9), power=(-85, 18), bandwidth=(1, 30e6), points=60_001, averages=1000)
    _kept = (*ZNB._kept, ":INIT1:SCOP")
    _hold = (":INIT1:CONT OFF", ":INIT1:SCOP SING")


ZNB_ENTRY = Model.of("znb", ZNB, "instruments.emulators.znb:ZnbEmulator")
ZVA_ENTRY = Model.of("zva", ZVA, "instruments.emulators.znb:ZvaEmulator")
