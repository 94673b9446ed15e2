"""Which methods to offer for some data: those that they look made for, and the others that can read them.

The second kind is only set back, never withheld, so a wrong guess here costs the user one click.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from workbench.data.columns import unit_of
from workbench.data.dataset import Array, Dataset
from workbench.extraction import METHODS
from workbench.extraction.cards.registry import CARD_MODELS
from workbench.extraction.methods.dc import bipolar_data
from workbench.extraction.methods.rf.network_data import is_device
from workbench.rf.cold import has_cold_points
from workbench.rf.dummies import named_role

_HIGH_VOLTAGE = 8.0  # V across the channel, beyond any logic or I/O transistor
_JUNCTION_ON = 0.55  # V; forward body bias of a MOSFET stays below it
_ZERO = 5e-3  # V


class Offered(NamedTuple):
    likely: list[str]
    others: list[str]


def offered_methods(datasets: Sequence[Dataset]) -> Offered:
    """Dummies among devices suggest nothing. If no method stands out, all that can read the data count as likely."""
    filled = [data for data in datasets if len(data)]
    devices = [data for data in filled if not is_dummy(data)] or filled
    likely: list[str] = []
    others: list[str] = []
    for name, method in METHODS.items():
        rule = _LIKELY.get(CARD_MODELS[name].family.name if name in CARD_MODELS else name, _always)
        if any(method.offered(data) and rule(data) for data in devices):
            likely.append(name)
        elif any(map(method.offered, filled)):
            others.append(name)
    return Offered(likely, others) if likely else Offered(others, [])


def _always(data: Dataset) -> bool:
    return True


def is_dummy(data: Dataset) -> bool:
    """Named like one, unbiased and without gain. A transistor may be called "short_channel"."""
    if not is_device(data) or named_role(data) is None:
        return False
    return has_cold_points(data) and not any(data[name].any() for name in data.columns if unit_of(name) == "V")


def _from_source(data: Dataset, terminal: str) -> Array:
    name = f"v{terminal}"
    return np.nan_to_num((data[f"{name}s"] if f"{name}s" in data else data.voltage(name) - data.voltage("vs")).real)


def _body_conducts(data: Dataset) -> bool:
    vds, vbs = _from_source(data, "d"), _from_source(data, "b")
    return bool((np.sign(vds.sum()) * vbs > _JUNCTION_ON).any())


def _channel_conducts(data: Dataset) -> bool:
    return not _body_conducts(data)


def _high_voltage(data: Dataset) -> bool:
    return bool(np.abs(_from_source(data, "d")).max() > _HIGH_VOLTAGE)


def _states_bias(data: Dataset) -> bool:
    return any(name in data for name in ("vg", "vd", "vgs", "vds"))


def _amplifies(data: Dataset) -> bool:
    return not _states_bias(data) or bool((np.abs(_from_source(data, "d")) > _ZERO).any())


def _cold(data: Dataset, gate_on: bool) -> bool:
    drain, gate = (np.abs(_from_source(data, terminal)) > _ZERO for terminal in "dg")
    return _states_bias(data) and bool((~drain & (gate == gate_on)).any())


def _frequencies(data: Dataset) -> int:
    return len(np.unique(data["freq"])) if "freq" in data else 0


def _not_from(*routines: str) -> Callable[[Dataset], bool]:
    return lambda data: data.meta.get("ROUTINE") not in routines


_LIKELY: dict[str, Callable[[Dataset], bool]] = {
    "soi-bjt": lambda data: _body_conducts(data) or data.sweeps[:1] not in (("vg",), ("vd",)),
    "junction-cv": lambda data: _not_from("mos-cv", "gate-cv", "mos-cgf")(data) and not _states_bias(data),
    "mos-cv": _not_from("junction-cv", "admittance"),
    "interface-traps": lambda data: _not_from("junction-cv", "admittance", "gate-cv")(data) and _frequencies(data) > 2,
    "diode-iv": lambda data: not bipolar_data.accepts(data),
    "diode-admittance": lambda data: _not_from("mos-cv", "mos-cgf")(data) and _frequencies(data) > 3,
    "mos-dc": _channel_conducts,
    "ldmos-dc": _high_voltage,
    "ft-fmax": _amplifies,
    "mosfet-nqs": _amplifies,
    "mosfet-quasistatic": _amplifies,
    "ldmos-small-signal": _high_voltage,
    "series-parasitics": lambda data: _cold(data, gate_on=True),
    "cold-fet": lambda data: _cold(data, gate_on=False),
    "MOS": _channel_conducts,
}
"""By method, or by the family of a card model."""
