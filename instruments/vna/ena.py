"""The Keysight ENA, with numbered traces."""

import re

from instruments.catalog import Model
from instruments.errors import InstrumentError
from instruments.vna.limits import Limits
from instruments.vna.plan import NetworkPlan
from instruments.vna.scpi import PARAMETERS, ScpiVna

_DEFINITIONS = {name: f":CALC1:PAR{trace}:DEF" for trace, name in enumerate(PARAMETERS, 1)}


class ENA(ScpiVna):
    title = "Keysight ENA"
    models = r"E50(61B|63A|7[01][BC]|72A)"
    limits = Limits(frequency=(5, 20e9), power=(-85, 20), bandwidth=(1, 1.5e6), points=20_001, averages=999)
    _off_commands = (":OUTP OFF", ":ABOR")
    _kept = (
        ":SOUR1:POW",
        ":SOUR1:POW:PORT:COUP",
        ":SOUR1:POW:SLOP:STAT",
        ":TRIG:AVER",
        ":TRIG:SOUR",
        ":INIT1:CONT",
        ":DISP:SPL",
    )
    _binary = ":FORM:DATA REAL;:FORM:BORD SWAP"
    _axis_query = ":SENS1:FREQ:DATA?"
    _trace_query = ":CALC1:DATA:SDAT?"
    _trigger = ":TRIG:SING"

    def _prepare(self, undo: list[str]) -> None:
        # Only displayed channels sweep, and another would do so at its own power.
        self._command(":TRIG:SOUR BUS", ":DISP:SPL D1", ":INIT1:CONT ON")
        count = int(self._reliably(":CALC1:PAR:COUN?", re.compile(r"\+?\d+")))
        undo.append(f":CALC1:PAR:COUN {count}")
        self._command(f":CALC1:PAR:COUN {max(count, len(PARAMETERS))}")
        for name, header in _DEFINITIONS.items():
            undo.insert(-1, f"{header} {self._reliably(header + '?')}")
            self._command(f"{header} {name}")
            if self._reliably(f"{header}?") != name:
                raise InstrumentError(f"The {self.title} did not create the trace for {name}.")

    def _model_settings(self, plan: NetworkPlan) -> tuple[str, ...]:
        return (":SOUR1:POW:PORT:COUP ON", ":SOUR1:POW:SLOP:STAT OFF", ":TRIG:AVER ON")

    def _select(self, parameter: str) -> str:
        return f":CALC1:PAR{PARAMETERS.index(parameter) + 1}:SEL"


ENA_ENTRY = Model.of("ena", ENA, "instruments.emulators.ena:EnaEmulator")
