"""What the methods that take S-parameters share: which data suit, two settings, and the warnings about pads."""

from typing import Any

from workbench.data import Dataset
from workbench.data.settings import setting
from workbench.extraction.result import Notice
from workbench.rf.biases import Biases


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
        notices.append(Notice("pads-included", f"{text} De-embed with an open and a short, or set “bare” if done."))
    return notices
