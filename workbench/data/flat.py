"""A measurement as flat columns of real numbers, for a table."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from workbench.data import Array, Dataset, Flag
from workbench.data.columns import label_of


@dataclass(frozen=True, eq=False)
class Column:
    label: str
    unit: str
    values: Array

    @property
    def heading(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label


def elements(data: Dataset, name: str) -> dict[str, Array]:
    """A column by its label, or each element of a matrix by its own, such as "S21"."""
    values = data[name]
    if values.ndim == 1:
        return {label_of(name): values}
    stem, mark, rest = name.partition("_")
    comma = "," if max(values.shape[1:]) > 9 else ""
    return {
        f"{stem.capitalize()}{comma.join(str(i + 1) for i in at)}{mark}{rest}": values[:, *at]
        for at in np.ndindex(values.shape[1:])
    }


def flat_columns(data: Dataset) -> list[Column]:
    """The sweeps first; complex values as real and imaginary parts. Nothing is copied."""
    found = []
    for name in dict.fromkeys([*data.sweeps, *data.columns]):
        for label, values in elements(data, name).items():
            parts = {f"Re {label}": values.real, f"Im {label}": values.imag}
            for text, part in (parts if np.iscomplexobj(values) else {label: values}).items():
                found.append(Column(text, data.units[name], part))
    return found


def flag_words(flags: int) -> str:
    return Flag(flags).describe()


def cell_text(values: Array) -> Sequence[str]:
    """Numbers with all their digits, and nothing for one that is missing."""
    return ["" if text == "nan" else text for text in map(repr, values.tolist())]
