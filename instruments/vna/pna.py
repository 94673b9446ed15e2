"""The Keysight PNA, PNA-L and PNA-X."""

from instruments.catalog import Model
from instruments.vna.limits import Limits
from instruments.vna.plan import NetworkPlan
from instruments.vna.scpi import NamedTraceVna


class PNA(NamedTraceVna):
    title = "Keysight PNA"
    models = r"(N52[2-9]\d|E836\d)[A-C]"
    limits = Limits(frequency=(900, 125e9), power=(-90, 20), bandwidth=(1, 15e6), points=100_001, averages=65536)
    _off_commands = (":OUTP OFF", ":ABOR")
    _kept = (
        ":SOUR1:POW:COUP",
        ":SOUR1:POW1",
        ":SOUR1:POW2",
        ":SOUR1:POW:SLOP:STAT",
        ":SENS1:AVER:MODE",
        ":SENS1:SWE:GRO:COUN",
        ":TRIG:SOUR",
    )
    _axis_query = ":SENS1:X?"
    _trigger = ":SENS1:SWE:MODE GRO"
    _catalog_query = ":CALC1:PAR:CAT:EXT?"
    _define = ":CALC1:PAR:EXT"

    def _prepare(self, undo: list[str]) -> None:
        undo.append(":SYST:CHAN:RES")
        self._command(":SYST:CHAN:HOLD")  # Another channel would sweep the device at its own power.
        self._make_traces(undo)

    def _model_settings(self, plan: NetworkPlan) -> tuple[str, ...]:
        return (
            ":SOUR1:POW:COUP ON",
            ":SOUR1:POW:SLOP:STAT OFF",
            ":SENS1:AVER:MODE SWEEP",
            f":SENS1:SWE:GRO:COUN {plan.averages}",
            ":TRIG:SOUR IMM",
        )


PNA_ENTRY = Model.of("pna", PNA, "instruments.emulators.pna:PnaEmulator")
