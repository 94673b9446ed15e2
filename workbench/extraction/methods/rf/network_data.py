"""What the methods that take S-parameters share: which data suit, their spikes, two settings, and common advice."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from workbench.data import Array, Dataset
from workbench.data.quantity import format_quantity
from workbench.data.settings import setting
from workbench.data.words import first_few
from workbench.extraction.core.diagnosis import outliers
from workbench.extraction.core.diagnosis.screening import outlier_notice
from workbench.extraction.core.diagnosis.smoothness import even_axis
from workbench.extraction.core.fitting import Evidence, Flaw
from workbench.extraction.core.result import Cause, Notice
from workbench.rf.biases import Biases, Column, stack

CLOSED_FORM = Flaw(
    "closed-form-error", "the closed form's distance from the fit", "Set “solution” to fit.", Cause.MODEL_MISFIT
)
_LEAST_SPIKE = 2e-3  # in S


def screened(datasets: Sequence[Dataset], column: Column) -> tuple[Biases, list[Notice]]:
    """The stacked sweeps without their spikes. Only a trace with one point far rougher than most is searched."""
    biases = stack(datasets, column)
    traces = biases.s.reshape(len(biases), -1, 4)
    wild = np.zeros(traces.shape[:2], dtype=bool)
    if traces.shape[1] > 4:
        rough = np.abs(np.diff(traces, 3, axis=1))
        worst = rough.max(axis=1)
        rough.sort(axis=1)
        # A trace with gaps compares false, and is searched too.
        calm = (worst < _LEAST_SPIKE) | (worst < 4.5 * rough[:, rough.shape[1] // 2])
        for k, entry in np.argwhere(~calm):
            on = biases.good[k]
            if on.sum() > 4 and np.abs(np.diff(traces[k, on, entry], 3)).max() >= _LEAST_SPIKE:
                wild[k, on] |= outliers(even_axis(biases.freq[on]), traces[k, on, entry], 0.002)
    if not wild.any():
        return biases, []
    where = first_few([format_quantity(float(f), "Hz", 3) for f in biases.freq[wild.any(axis=0)]], 3)
    notice = outlier_notice(f"{biases.name} (S at {where})", int(wild.sum()), wild.size)
    return biases.without(wild), [notice]


def with_band_advice(evidence: Evidence, freq: Array, low: float | None, high: float | None) -> Evidence:
    """Where the band leaves measured frequencies out, the advice is to use them, and not to measure them."""
    sides = [side for side, cut in (("below", low and freq[0] < low), ("above", high and freq[-1] > high)) if cut]
    if not sides:
        return evidence
    widen = f"nothing yet, but widen the band to the frequencies {' and '.join(sides)} it that the data already have"
    return evidence.advised(dict.fromkeys(evidence, widen))


def is_device(data: Dataset) -> bool:
    """Whether these are a two-port's S-parameters, and not stated to be a dummy's or a standard's."""
    matrices = any(name in data and data[name].shape[1:] == (2, 2) for name in ("s", "s_deemb"))
    return matrices and "freq" in data and not data.meta.get("STRUCTURE")


def is_bipolar(data: Dataset) -> bool:
    """Whether the columns name a collector or a base-emitter voltage, and neither gate nor drain."""
    named = set(data.columns)
    return bool(named & {"vc", "vce", "vbe", "vcb", "vbc", "ic"}) and not named & {"vg", "vd", "vgs", "vds", "id", "ig"}


def may_be_fet(data: Dataset) -> bool:
    return not is_bipolar(data)


def column_setting(group: str) -> Any:
    text = "For files with both: auto takes their de-embedded s_deemb. Data de-embedded here always use s."
    return setting("auto", "S-parameter column", group=group, help=text)


def bare_setting(group: str) -> Any:
    text = "The data were de-embedded elsewhere or have no pads, so do not warn of them."
    return setting(False, "Pads already removed", group=group, help=text)


def source_notices(biases: Biases, bare: bool, effect: str) -> list[Notice]:
    """Which column was read, and whether the pads may still be in it; `effect` follows "Pads"."""
    notices = [Notice(*note, "note") for note in biases.notes]
    if not (biases.bare or bare):
        text = f"{biases.name} does not seem to be de-embedded. Pads {effect}."
        notices.append(
            Notice(
                "pads-included",
                f"{text} De-embed with an open and a short, or set “bare” if done.",
                cause=Cause.FLAWED_DATA,
            )
        )
    return notices
