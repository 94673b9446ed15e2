"""The kinds of node: where each may sit, and how the derived ones are computed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from workbench.data.dataset import Dataset
from workbench.document.stages import correct
from workbench.extraction import extract
from workbench.extraction.core.method import Progress
from workbench.extraction.core.result import Result

Compute = Callable[[Sequence[Dataset], Mapping[str, Any], Progress | None], Dataset | Result]


@dataclass(frozen=True)
class Kind:
    """A kind of node. `parents` are the kinds that it may sit under, where None is the project itself.

    A derived kind has `compute(datasets, attrs, progress)`, where the datasets are those of `attrs["inputs"]`.
    It returns a Dataset if the kind `gives_data`, and can then be an input itself; otherwise it returns a Result.
    A correction `holds_inputs` but has no value: corrected items are computed from its inputs and attributes.
    """

    parents: tuple[str | None, ...]
    gives_data: bool = False
    compute: Compute | None = None
    holds_inputs: bool = False

    @property
    def has_inputs(self) -> bool:
        return self.holds_inputs or self.compute is not None


def _extract(datasets: Sequence[Dataset], attrs: Mapping[str, Any], progress: Progress | None) -> Result:
    if "runs" in attrs:
        from workbench.document.staged import kept_result

        return kept_result(datasets, attrs, progress)
    return extract(attrs["method"], datasets, attrs.get("settings"), hold=attrs.get("hold"), progress=progress)


KINDS = {
    "wafer": Kind((None,)),
    "die": Kind((None, "wafer")),
    "device": Kind((None, "wafer", "die")),
    "measurement": Kind(("device",), gives_data=True),
    "extraction": Kind((None, "wafer", "die", "device", "measurement"), compute=_extract),
    "correction": Kind((None,), holds_inputs=True),
    "corrected": Kind(("device",), gives_data=True, compute=correct),
}
