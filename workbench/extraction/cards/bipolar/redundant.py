"""Finds the files in a folder that a fit should not count: copies, derived files, and those with a stale column."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import combinations

import numpy as np

from workbench.data import Dataset, UserError
from workbench.extraction.cards.bipolar.sweeps import amplifying, is_hot, is_network
from workbench.rf.biases import Biases, stack
from workbench.rf.network import nearest

_ROUNDING = 2e-5  # of S in a file; two measurements differ by more
_OTHER_GAIN = 1.25  # pads and leads change a small transconductance by much less than this ratio


def copies(inputs: Mapping[int, Dataset]) -> dict[int, int]:
    """Return, for each input that has the same readings and facts as an earlier one, that one's number."""
    found: dict[int, int] = {}
    for (first, a), (second, b) in combinations(inputs.items(), 2):
        # Nothing but its name says which junction a plain `c` belongs to.
        alike = len(a) == len(b) and set(a.columns) == set(b.columns) and ("c" not in a or a.name == b.name)
        alike = alike and all(a.meta.get(fact) == b.meta.get(fact) for fact in ("TEMP", "STRUCTURE"))
        if alike and all(np.array_equal(a[name], b[name], equal_nan=True) for name in a.columns):
            found.setdefault(second, first)
    return found


def repeated_networks(stacks: Mapping[int, Biases], raw: Mapping[int, Biases]) -> dict[int, int]:
    """Return, for each stack whose readings are all in another, that one's number.

    `raw` holds what was measured, for the stacks that were read from a de-embedded column. The de-embedded and the
    larger stacks are the ones to stay.
    """
    found: dict[int, int] = {}
    ranked = sorted(stacks, key=lambda k: (not stacks[k].bare, -int(stacks[k].good.sum())))
    for whole, part in combinations(ranked, 2):
        forms = [stacks[whole], *([raw[whole]] if whole in raw else [])]
        if whole not in found and part not in found and any(_holds(form, stacks[part]) for form in forms):
            found[part] = whole
    return found


def is_repeat(data: Dataset, others: Sequence[Dataset]) -> bool:
    """Tell whether these are S-parameters that one of the `others` holds too."""
    with suppress(UserError):
        return is_network(data) and any(_holds(stack([each]), stack([data])) for each in others if is_network(each))
    return False


def _holds(whole: Biases, part: Biases) -> bool:
    at, known = nearest(whole.freq, part.freq)
    temps = {each.meta.get("TEMP") for each in (whole, part)} - {None}
    if not known.all() or len(temps) > 1:
        return False
    levels = np.column_stack(whole.voltages)
    for bias, s in zip(np.column_stack(part.voltages), part.s, strict=True):
        candidates = whole.s[np.abs(levels - bias).max(axis=1) < 1e-4][:, at]
        if not ((np.abs(candidates - s) < _ROUNDING) | np.isnan(s)).all(axis=(1, 2, 3)).any():
            return False
    return True


def of_another_device(deembedded: Biases, raw: Biases) -> bool:
    """Tell whether a file's de-embedded column cannot have come from its measured one.

    At the lowest frequencies and currents, pads and leads leave the transconductance as it is.
    """
    on = amplifying(raw) & amplifying(deembedded)
    if len(raw.freq) != len(deembedded.freq) or raw.freq[-1] < 10 * raw.freq[0] or not on.any():
        return False
    low = raw.freq <= raw.freq[-1] / 10
    ours, theirs = (np.abs(each.y[on][:, low, 1, 0] - each.y[on][:, low, 0, 1]) for each in (raw, deembedded))
    weak = theirs < 0.02  # S; 10 Ω of leads would change it by a fifth
    weak &= ours > 1e-3
    return bool(weak.any() and abs(np.median(np.log(theirs[weak] / ours[weak]))) > np.log(_OTHER_GAIN))


def padded_among_bare(stacks: Mapping[int, Biases]) -> list[int]:
    """Return the hot stacks that still have their pads, where other hot ones have none. No card can follow both."""
    hot = {k: biases for k, biases in stacks.items() if is_hot(biases)}
    return [k for k, biases in hot.items() if not biases.bare] if any(each.bare for each in hot.values()) else []
