"""Whether the circuit suits the data, for both methods."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from workbench.data.dataset import Array
from workbench.extraction.fitting import poor_fit
from workbench.extraction.result import Notice, Parameter, Status
from workbench.extraction.series_parasitics.sweeps import Sweeps
from workbench.rf.twoport import relative_error

_POOR = 0.02


def rebuilt_error(sweeps: Sweeps, s: Array) -> float:
    """Jang's 7.43, as a fraction, over the used points of all sweeps."""
    return float(np.mean(relative_error(sweeps.biases.s[sweeps.used], s[sweeps.used], floor=1e-9)))


def objections(sweeps: Sweeps, error: float, parameters: Mapping[str, Parameter]) -> list[Notice]:
    """Reasons to trust none of the numbers."""
    found = list(poor_fit(error, _POOR, "Check the de-embedding, and that this is a MOSFET at Vds = 0."))
    if not sweeps.biases.fet and {"vc", "vce", "vbe", "ic"} & set(sweeps.biases.dc):
        found.append(Notice("unsuitable-data", "These data name a base or a collector, but the circuit is a MOSFET's."))
    s = sweeps.biases.s[sweeps.used]
    if np.mean(np.abs(s[:, 1, 0] - s[:, 0, 1])) > 0.1 * np.mean(np.abs(s[:, 0, 1])) + 2e-3:
        text = "S21 differs from S12, which it cannot at Vds = 0. Check the drain bias and the calibration."
        found.append(Notice("not-reciprocal", text))
    negative = [
        name
        for name, p in parameters.items()
        if p.status is Status.UNPHYSICAL and p.value is not None and p.value < -3 * (p.stderr or 0) and name[0] != "L"
    ]
    if negative:
        text = f"With {', '.join(negative)} negative, the circuit does not suit these data. Check the de-embedding."
        found.append(Notice("unsuitable-data", text))
    return found


def doubted(parameters: Mapping[str, Parameter], reasons: Sequence[Notice]) -> dict[str, Parameter]:
    return {
        name: replace(p, status=Status.UNDETERMINED) if reasons and p.status is Status.OK else p
        for name, p in parameters.items()
    }
