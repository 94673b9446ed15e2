"""Whether the circuit suits the data, for both methods."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from workbench.data.dataset import Array
from workbench.extraction.core.fitting import Evidence, Verdict, judge, poor_fit
from workbench.extraction.core.method import Request
from workbench.extraction.core.result import Cause, Notice
from workbench.extraction.methods.rf.network_data import with_band_advice
from workbench.extraction.methods.rf.network_flaws import CONTACT, LEADS, excess_error, suspects_but
from workbench.extraction.methods.rf.series_parasitics.sweeps import Sweeps
from workbench.rf.twoport import relative_error

SUSPECTS = suspects_but(LEADS, CONTACT)
"""What is left of the leads and the contacts counts into the six series elements."""

_POOR = 0.025


def rebuilt_error(sweeps: Sweeps, s: Array) -> float:
    """Jang's 7.43, as a fraction, over the used points of all sweeps."""
    return float(np.mean(relative_error(sweeps.biases.s[sweeps.used], s[sweeps.used], floor=1e-9)))


def objections(sweeps: Sweeps, rebuilt: Array, evidence: Evidence) -> list[Notice]:
    """Reasons to trust none of the numbers."""
    found: list[Notice] = []
    if not np.mean(excess_error(sweeps.biases.s[:, sweeps.band], rebuilt[:, sweeps.band])) <= _POOR:
        found += poor_fit(rebuilt_error(sweeps, rebuilt), 0.0, "Check that this is a MOSFET at Vds = 0.")
    if not sweeps.biases.fet and {"vc", "vce", "vbe", "ic"} & set(sweeps.biases.dc):
        found.append(
            Notice(
                "unsuitable-data",
                "These data name a base or a collector, but the circuit is a MOSFET's.",
                cause=Cause.MODEL_MISFIT,
            )
        )
    s = sweeps.biases.s[sweeps.used]
    gap = s[:, 1, 0] - s[:, 0, 1]
    if np.mean(np.abs(gap)) > 0.1 * np.mean(np.abs(s[:, 0, 1])) + np.mean(np.abs(np.diff(gap))) + 0.01:
        text = "S21 differs from S12, which it cannot at Vds = 0. Check the drain bias and the calibration."
        found.append(Notice("not-reciprocal", text, cause=Cause.FLAWED_DATA))
    negative = [
        name
        for name, e in evidence.items()
        if (e.objection or (e.value or 0.0) < min(e.spec.physical[0], -3 * e.error)) and name[0] != "L" and not e.held
    ]
    if negative:
        text = f"With {', '.join(negative)} negative, the circuit does not suit these data. Check the de-embedding."
        found.append(Notice("unsuitable-data", text, cause=Cause.FLAWED_DATA))
    return found


def judged(evidence: Evidence, reasons: Sequence[Notice], sweeps: Sweeps, request: Request) -> Verdict:
    evidence = with_band_advice(evidence, sweeps.biases.freq, request.settings.f_low, request.settings.f_high)
    return judge(evidence.doubted(evidence, reasons[0] if reasons else None))
