"""The interface of every LCR meter."""

from __future__ import annotations

import threading
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import ClassVar, Literal, Protocol

from instruments.driver import Driver
from instruments.errors import InstrumentError, OutOfRange
from instruments.lcr.plan import ImpedanceBlock, ImpedancePlan

Column = tuple[str, str]

_CP, _CS, _LP, _LS = ("c", "F"), ("cs", "F"), ("lp", "H"), ("ls", "H")
_D, _Q, _G, _RP, _RS = ("d", ""), ("q", ""), ("g", "S"), ("rp", "Ω"), ("rs", "Ω")
_Z, _Y, _DEGREES, _RADIANS = ("z", "Ω"), ("y", "S"), ("theta", "°"), ("theta", "rad")

FUNCTIONS: dict[str, tuple[Column, Column]] = {
    "CPG": (_CP, _G),
    "CPD": (_CP, _D),
    "CPQ": (_CP, _Q),
    "CPRP": (_CP, _RP),
    "CSD": (_CS, _D),
    "CSQ": (_CS, _Q),
    "CSRS": (_CS, _RS),
    "LPD": (_LP, _D),
    "LPQ": (_LP, _Q),
    "LPG": (_LP, _G),
    "LPRP": (_LP, _RP),
    "LSD": (_LS, _D),
    "LSQ": (_LS, _Q),
    "LSRS": (_LS, _RS),
    "RX": (("r", "Ω"), ("x", "Ω")),
    "ZTD": (_Z, _DEGREES),
    "ZTR": (_Z, _RADIANS),
    "GB": (_G, ("b", "S")),
    "YTD": (_Y, _DEGREES),
    "YTR": (_Y, _RADIANS),
}
"""Column name and unit of each function's two readings."""


class HeldSignal(Protocol):
    """An LCR meter inside `LcrMeter.holding`."""

    def move(self, bias: float) -> None:
        """Apply another bias. The caller must have checked it."""

    def read(self) -> ImpedanceBlock:
        """Take one reading."""


class LcrMeter(Driver):
    role = "lcr"
    FUNCTIONS: ClassVar[dict[str, tuple[Column, Column]]] = FUNCTIONS

    @classmethod
    @abstractmethod
    def check(cls, plan: ImpedancePlan) -> list[str]:
        """Raises OutOfRange unless the model can run the plan, and returns cautions. Talks to nothing."""

    @classmethod
    @abstractmethod
    def estimate(cls, plan: ImpedancePlan) -> float:
        """Return the seconds that a plan which passed `check` is expected to take."""

    @classmethod
    @abstractmethod
    def nearest_frequency(cls, frequency: float) -> float:
        """Return the frequency that the meter makes when it is asked for this one."""

    @abstractmethod
    def run(self, plan: ImpedancePlan, stop: threading.Event) -> Iterator[ImpedanceBlock]:
        """Yields points as they are read, until the plan ends or `stop` is set. It ends as `Analyzer.run` does."""

    @classmethod
    def check_holding(cls, plan: ImpedancePlan) -> list[str]:
        """Raise OutOfRange unless `holding` can apply the plan, and return cautions."""
        if cls.holding is LcrMeter.holding:
            raise OutOfRange(f"The {cls.title} cannot hold a bias.")
        return cls.check(plan)

    def holding(self, plan: ImpedancePlan) -> AbstractContextManager[HeldSignal]:
        """Apply the plan's first bias and frequency, for the caller to take readings. It ends as `run` does."""
        raise NotImplementedError

    @abstractmethod
    def correct(self, kind: Literal["open", "short"], stop: threading.Event, cable: float | None = None) -> None:
        """Measures the open or shorted probes without bias, and switches that correction on.

        If it is stopped or fails, that correction is left off.
        """

    def switch_correction_off(self, kind: Literal["open", "short"]) -> None:
        """Later runs go without this correction, until it is measured again."""
        raise InstrumentError(f"The driver of the {self.title} cannot switch a correction off.")

    @abstractmethod
    def correction_state(self) -> dict[str, bool]:
        """Return whether the "open" and the "short" correction are on, and so apply to a plan that asks for them."""
