"""RG and RS from a sweep at Vgs = Vds = 0, where the channel is off (Jang's figure 9.12)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from workbench.data.columns import unit_of
from workbench.data.dataset import Array, Dataset, Mask
from workbench.data.plot import Axis, Plot, Series
from workbench.extraction import fitting
from workbench.extraction.core.method import ParameterSpec, Request
from workbench.extraction.core.result import Notice
from workbench.extraction.methods.rf.ldmos_small_signal.model import ELEMENTS, admittance
from workbench.extraction.methods.rf.network_data import screened
from workbench.extraction.methods.rf.network_flaws import Modelled, residuals_of
from workbench.extraction.methods.rf.small_signal.circuit import Companion
from workbench.rf.twoport import entries, s_to_y, s_to_z

SHARED = ("RG", "RS")
DRAIN = ParameterSpec(
    "RD0",
    "Ω",
    "Drain resistance at Vgs = Vds = 0, if that was measured.",
    10.0,
    physical=(0.0, np.inf),
    tolerance=0.1,
    settle="to a higher frequency",
)
_OFF = {"RI": 0.0, "GM": 0.0, "TAU": 0.0}
_LEAK = ParameterSpec("GDS0", "S", "What conducts between drain and source with the channel off.", 0.0, scale=1e-4)
_NO_LEAK, _LEAST_LEAK = 1e-12, 1e-5  # S
_ZERO = 1e-3  # V
_WORST_RMS = 0.03
_FEWEST = 3


@dataclass(frozen=True, eq=False)
class ZeroBias:
    """`off` has the elements that are absent at zero bias. It is empty, and `companion` None, if the channel is on."""

    companion: Companion | None = None
    plots: tuple[Plot, ...] = ()
    notices: Sequence[Notice] = ()
    off: Mapping[str, float] = field(default_factory=dict)


def split(datasets: Sequence[Dataset]) -> tuple[tuple[Dataset, ...], tuple[Dataset, ...]]:
    """The sweeps at zero bias, and the others. A sweep that states no bias is among the others."""
    off: list[Dataset] = []
    on: list[Dataset] = []
    for data in datasets:
        unbiased = _unbiased(data)
        for part, mask in ((off, unbiased), (on, ~unbiased)):
            if mask.any():
                part.append(data if mask.all() else data.select(mask))
    return tuple(off), tuple(on)


def _unbiased(data: Dataset) -> Mask:
    voltages = [data[name].real for name in data.columns if unit_of(name) == "V"]
    return np.asarray((np.abs(voltages) < _ZERO).all(axis=0)) if voltages else np.zeros(len(data), dtype=bool)


def solve(datasets: Sequence[Dataset], request: Request) -> ZeroBias:
    """The real parts of Z give the three resistances, and a fit to S refines them.

    The elements that belong to this sweep alone have a 0 after their names.
    """
    settings = request.settings
    if not any(data.good.any() for data in datasets):
        return ZeroBias()
    biases, spikes = screened(datasets, settings.column)
    freq = np.broadcast_to(biases.freq, biases.good.shape)
    used = biases.good & (freq >= (settings.f_low or 0.0)) & (freq <= (settings.f_high or np.inf))
    if used.sum() < _FEWEST:
        return ZeroBias()
    freq, s = freq[used], biases.s[used]
    omega = 2 * np.pi * freq
    z11, z12, z21, z22 = entries(s_to_z(s))
    y11, y12, _, y22 = entries(s_to_y(s))
    common = (z12 + z21).real / 2
    each = {"RG": z11.real - common, "RS": common, "RD": z22.real - common}
    capacitances = {"CGS": y11 + y12, "CGD": -y12, "CDS": y22 + y12}
    start = {name: float(np.median(values)) for name, values in each.items()}
    start |= {name: float(np.median((y.imag / omega)[: max(len(y) // 4, 1)])) for name, y in capacitances.items()}

    shared = SHARED if settings.resistances == "zero-bias" else ()
    names = {name: name if name in shared else f"{name}0" for name in start}
    paper = {names[name]: start[name] for name in (*shared, "RD") if name not in request.hold}

    def switched_off(v: Mapping[str, float], omega: Array) -> Array:
        values = {name: v[own] for name, own in names.items()} | _OFF | {"RDS": 1 / (v[_LEAK.name] or _NO_LEAK)}
        return admittance({name: np.full((1, 1), value) for name, value in values.items()}, omega)

    specs = [DRAIN if e.name == "RD" else replace(e, name=names[e.name]) for e in ELEMENTS if e.name in names] + [_LEAK]
    sweeps = Modelled(2 * np.pi * biases.freq, biases.s, switched_off)
    misfit = residuals_of([sweeps.within(settings.f_low, settings.f_high)])
    hold = {names[name]: value for name, value in request.hold.items() if name in SHARED}
    first = {names[name]: value for name, value in start.items()}
    found = fitting.solve(misfit, specs, first, hold, progress=lambda _, text: request.progress(0.0, text))
    series = [Series(freq, values, name, color=k) for k, (name, values) in enumerate(each.items())]
    ends, drawn = np.array([freq.min(), freq.max()]), first if settings.solution == "paper" else found
    series += [Series(ends, np.full(2, drawn[names[name]]), kind="model", color=k) for k, name in enumerate(each)]
    plot = Plot("Resistances at zero bias", Axis("Frequency", "Hz"), Axis("Resistance", "Ω"), tuple(series))
    if np.sqrt(np.mean(misfit(found) ** 2)) > _WORST_RMS:
        return ZeroBias(None, (plot,))
    companion = Companion(sweeps, tuple(spec for spec in specs if spec.name not in shared), shared, found, paper)
    leak = found[_LEAK.name] if found[_LEAK.name] > _LEAST_LEAK else _NO_LEAK
    return ZeroBias(companion, (plot,), spikes, _OFF | {"RDS": 1 / leak})
