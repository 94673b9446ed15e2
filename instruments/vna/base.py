"""The interface of every network analyzer, and the check of a plan against the limits of a family."""

import threading
from abc import abstractmethod
from collections.abc import Generator
from dataclasses import dataclass

from instruments.driver import Driver, require_within
from instruments.errors import OutOfRange
from instruments.vna.plan import NetworkBlock, NetworkPlan


class NetworkAnalyzer(Driver):
    """Its output is the RF power."""

    role = "vna"

    @classmethod
    @abstractmethod
    def check(cls, plan: NetworkPlan) -> list[str]:
        """Raises OutOfRange unless the model can run the plan, and returns cautions. Talks to nothing."""

    @classmethod
    @abstractmethod
    def estimate(cls, plan: NetworkPlan) -> float:
        """Return the seconds that one sweep is expected to take."""

    @abstractmethod
    def run(self, plan: NetworkPlan, stop: threading.Event, sweeps: int = 1) -> Generator[NetworkBlock, None, None]:
        """Sets up once, and makes each sweep only when it is asked for, so that the bias can change in between.

        It starts from any state, but keeps the instrument's calibration. Once `stop` is set it ends without the sweep
        in progress. However it ends, the power is off or OutputsUnconfirmed is raised.
        """


@dataclass(frozen=True)
class Limits:
    """The widest of the family. What one instrument can do shows when its settings are read back."""

    frequency: tuple[float, float]
    power: tuple[float, float]
    bandwidth: tuple[float, float]
    points: int
    averages: int

    def check(self, plan: NetworkPlan) -> list[str]:
        if plan.spacing not in ("linear", "log"):
            raise OutOfRange(f"The spacing is linear or log, not {plan.spacing!r}.")
        if plan.correction not in ("keep", "off"):
            raise OutOfRange(f"The correction is keep or off, not {plan.correction!r}.")
        require_within("The start frequency", plan.start, *self.frequency, "Hz")
        require_within("The stop frequency", plan.stop, *self.frequency, "Hz")
        if plan.stop <= plan.start:
            raise OutOfRange(f"The stop frequency, {plan.stop:g} Hz, must be above the start, {plan.start:g} Hz.")
        require_within("The sweep", plan.points, 2, self.points, "points")
        require_within("The RF power", plan.power, *self.power, "dBm")
        require_within("The IF bandwidth", plan.bandwidth, *self.bandwidth, "Hz")
        require_within("The averaging", plan.averages, 1, self.averages, "sweeps")
        if plan.points % 1 or plan.averages % 1:
            raise OutOfRange("The numbers of points and of averages must be whole.")
        return []
