"""The kinds of correction, in the order in which data pass through them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any

from workbench.data.dataset import Dataset
from workbench.data.errors import UserError

Apply = Callable[[Dataset, str, Mapping[str, Dataset], Mapping[str, Any]], Dataset]


@dataclass(frozen=True)
class Stage:
    """`function` is "module:name" of an `apply(data, method, inputs_by_role, settings)`, imported when first needed.

    `result` is the word for the data that come out. Data whose metadata hold `mark` have been through it already.
    """

    title: str
    result: str
    function: str
    mark: str

    @property
    def apply(self) -> Apply:
        function: Apply = resolve_name(self.function)
        return function


SERIES = "series"
STAGES = {
    "calibration": Stage("Calibration", "calibrated", "workbench.rf.calibration:apply", "CALIBRATED"),
    "deembedding": Stage("De-embedding", "de-embedded", "workbench.document.stages:_deembed", "DEEMBEDDED"),
    SERIES: Stage("Series removal", "intrinsic", "workbench.document.series:apply", "SERIES_REMOVED"),
}


def _deembed(data: Dataset, method: str, dummies: Mapping[str, Dataset], settings: Mapping[str, Any]) -> Dataset:
    from workbench.rf.deembedding import deembed

    return deembed(data, method, dummies, resample=bool(settings.get("resample")), warn=False)


def rank(kind: str) -> int:
    if kind not in STAGES:
        raise UserError(f"This version of the program knows no correction of the kind “{kind}”.")
    return list(STAGES).index(kind)


def correct(datasets: Sequence[Dataset], correction: Mapping[str, Any], _: object = None) -> Dataset:
    """The first dataset after a correction. The others are the correction's inputs, in the order of its roles."""
    data, *inputs = datasets
    if not len(data):
        return data
    rank(correction["kind"])
    by_role = dict(zip(correction["roles"], inputs, strict=True))
    done = STAGES[correction["kind"]].apply(data, correction["method"], by_role, correction["settings"])
    return done.with_meta({"VIRTUAL": True}) if not done.virtual and any(d.virtual for d in datasets) else done
