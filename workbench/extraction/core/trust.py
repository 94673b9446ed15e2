"""What a card with many parameters can be trusted for, as a result keeps it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple


class Prediction(NamedTuple):
    """The relative rms error of the card on a device that the fit has not seen.

    `fitted` is None if the device was really left out. Otherwise it is the error with the device in the fit, and
    `error` is estimated from the fit's slopes.
    """

    device: str
    error: float
    fitted: float | None = None


@dataclass(frozen=True)
class Trust:
    """The data settle `settled` combinations of the `fitted` parameters.

    The members of each of the `groups` make up for one another, and the `idle` parameters hardly move any curve.
    `nearby` are random changes of the whole card that the data allow, each of about one standard error.
    """

    fitted: int = 0
    settled: float = 0.0
    groups: tuple[tuple[str, ...], ...] = ()
    idle: tuple[str, ...] = ()
    predictions: tuple[Prediction, ...] = ()
    nearby: tuple[Mapping[str, float], ...] = ()

    def partners(self, name: str) -> tuple[str, ...]:
        """Return the other parameters of the group that has this one."""
        return tuple(other for group in self.groups if name in group for other in group if other != name)

    def to_json(self) -> dict[str, Any]:
        """Return the form that scripts get, which lacks `nearby`."""
        return {
            "fitted": self.fitted,
            "settled": self.settled,
            "groups": [list(group) for group in self.groups],
            "idle": list(self.idle),
            "predictions": [each._asdict() for each in self.predictions],
        }

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Trust:
        groups, predictions = map(tuple, data["groups"]), (Prediction(**each) for each in data["predictions"])
        nearby = tuple(data.get("nearby", ()))
        return cls(data["fitted"], data["settled"], tuple(groups), tuple(data["idle"]), tuple(predictions), nearby)
