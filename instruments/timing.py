"""When the readings of a measurement against time are taken, and the clock that times them."""

import itertools
import threading
import time
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Timetable:
    """`points` readings, at whole multiples of `interval` seconds. The first is taken at once.

    With `per_decade`, only those multiples are kept that lie nearest to that many equal steps in each decade of time.
    """

    interval: float
    points: int
    per_decade: int = 0

    def times(self) -> NDArray[np.float64]:
        if not self.per_decade:
            return self.interval * np.arange(self.points, dtype=float)
        nearest = (round(10 ** (step / self.per_decade)) for step in itertools.count())
        distinct = (multiple for multiple, _ in itertools.groupby(nearest))
        return self.interval * np.array([0, *itertools.islice(distinct, self.points - 1)], dtype=float)


class Clock:
    """The computer's clock, in seconds."""

    def now(self) -> float:
        return time.monotonic()

    def wait_until(self, moment: float, stop: threading.Event) -> bool:
        """Wait for a moment. Return False if `stop` is set before it."""
        return not stop.wait(max(moment - self.now(), 0.0))
