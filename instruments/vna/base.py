"""The interface of every network analyzer."""

import threading
from abc import abstractmethod
from collections.abc import Generator

from instruments.driver import Driver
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
