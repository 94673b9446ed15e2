"""The check that measurements which are extracted together come from one device."""

from collections.abc import Sequence

import numpy as np

from workbench.data import Dataset, UserError


def require_one_device(datasets: Sequence[Dataset], sizes: Sequence[str] = ("W", "L", "AREA")) -> None:
    """Raise UserError unless the datasets agree in the `sizes` that they state, and in temperature to 2 K."""
    for key, slack in (dict.fromkeys(sizes, 0.0) | {"TEMP": 2.0}).items():
        stated = [data.meta[key] for data in datasets if data.meta.get(key) is not None]
        if stated and not np.isclose(min(stated), max(stated), rtol=1e-3, atol=slack):
            raise UserError(f"The measurements differ in {key}. Extract one device at one temperature at a time.")
