"""The instrument models that have a driver."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from instruments.lcr.base import LcrMeter
from instruments.lcr.e4980a import E4980A
from instruments.lcr.hp4284a import HP4284A
from instruments.matrix.base import Matrix
from instruments.matrix.e5250 import B2200, E5250A
from instruments.matrix.keithley707 import Keithley707A, Keithley707B
from instruments.prober.base import Prober
from instruments.prober.sentio import Sentio
from instruments.prober.suss import ProberBench
from instruments.prober.velox import Velox
from instruments.smu.base import Analyzer
from instruments.smu.hp4142 import B1500, E5270, HP4142
from instruments.smu.hp4145 import HP4145, HP4145A
from instruments.smu.hp4155 import HP4155, HP4156
from instruments.vna.base import NetworkAnalyzer
from instruments.vna.ena import ENA
from instruments.vna.hp8753 import HP8720, HP8753
from instruments.vna.pna import PNA
from instruments.vna.znb import ZNB, ZVA


@dataclass(frozen=True)
class Model:
    """`key` names the model in bench files; `units` are what a terminal can be wired to."""

    key: str
    title: str
    role: Literal["analyzer", "lcr", "vna", "prober", "matrix"]
    units: tuple[str, ...]
    driver: type[Analyzer] | type[LcrMeter] | type[NetworkAnalyzer] | type[Prober] | type[Matrix]

    @property
    def inputs(self) -> int:
        """How many a matrix has."""
        return self.driver.inputs if issubclass(self.driver, Matrix) else 0


MODELS: dict[str, Model] = {
    model.key: model
    for model in (
        Model("hp4155", HP4155.title, "analyzer", HP4155.units, HP4155),
        Model("hp4156", HP4156.title, "analyzer", HP4156.units, HP4156),
        Model("hp4145", HP4145.title, "analyzer", HP4145.units, HP4145),
        Model("hp4145a", HP4145A.title, "analyzer", HP4145A.units, HP4145A),
        Model("hp4142", HP4142.title, "analyzer", HP4142.units, HP4142),
        Model("e5270", E5270.title, "analyzer", E5270.units, E5270),
        Model("b1500", B1500.title, "analyzer", B1500.units, B1500),
        Model("hp4284a", HP4284A.title, "lcr", (), HP4284A),
        Model("e4980a", E4980A.title, "lcr", (), E4980A),
        Model("pna", PNA.title, "vna", (), PNA),
        Model("ena", ENA.title, "vna", (), ENA),
        Model("znb", ZNB.title, "vna", (), ZNB),
        Model("zva", ZVA.title, "vna", (), ZVA),
        Model("hp8753", HP8753.title, "vna", (), HP8753),
        Model("hp8720", HP8720.title, "vna", (), HP8720),
        Model("velox", Velox.title, "prober", (), Velox),
        Model("proberbench", ProberBench.title, "prober", (), ProberBench),
        Model("sentio", Sentio.title, "prober", (), Sentio),
        Model("e5250a", E5250A.title, "matrix", (), E5250A),
        Model("b2200", B2200.title, "matrix", (), B2200),
        Model("k707a", Keithley707A.title, "matrix", (), Keithley707A),
        Model("k707b", Keithley707B.title, "matrix", (), Keithley707B),
    )
}
