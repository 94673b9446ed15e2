"""RG and RS from a sweep at Vgs = Vds = 0, where the channel is off (Jang's figure 9.12)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from workbench.data.columns import unit_of
from workbench.data.dataset import Array, Dataset, Mask
from workbench.data.plot import Axis, Plot, Series
from workbench.extraction.fitting import fit
from workbench.extraction.ldmos_small_signal.model import ELEMENTS, admittance
from workbench.extraction.method import ParameterSpec, Request
from workbench.extraction.result import Parameter, Status
from workbench.rf.biases import stack
from workbench.rf.twoport import entries, s_to_y, s_to_z, y_to_s

SHARED = ("RG", "RS")
_OFF = {"RI": 0.0, "GM": 0.0, "TAU": 0.0}
_LEAK = ParameterSpec("GDS", "S", "What conducts between drain and source with the channel off.", 0.0, scale=1e-4)
_NO_LEAK = 1e-12  # S
_ZERO = 1e-3  # V
_WORST_RMS = 0.02
_FEWEST = 3


@dataclass(frozen=True, eq=False)
class ZeroBias:
    """`shared` has those of RG and RS that the user does not hold; `off` the elements that are absent at zero bias.

    Both are empty, and `drain` is None, if the sweep does not tell the resistances.
    """

    shared: Mapping[str, Parameter]
    drain: Parameter | None = None
    plots: tuple[Plot, ...] = ()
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
    """The real parts of Z give the three resistances; unless Jang's own way is chosen, a fit to S refines them."""
    settings = request.settings
    if not any(data.good.any() for data in datasets):
        return ZeroBias({})
    biases = stack(datasets, settings.column)
    freq = np.broadcast_to(biases.freq, biases.good.shape)
    used = biases.good & (freq >= (settings.f_low or 0.0)) & (freq <= (settings.f_high or np.inf))
    if used.sum() < _FEWEST:
        return ZeroBias({})
    freq, s = freq[used], biases.s[used]
    omega = 2 * np.pi * freq
    z11, z12, z21, z22 = entries(s_to_z(s))
    y11, y12, _, y22 = entries(s_to_y(s))
    common = (z12 + z21).real / 2
    each = {"RG": z11.real - common, "RS": common, "RD": z22.real - common}
    capacitances = {"CGS": y11 + y12, "CGD": -y12, "CDS": y22 + y12}
    start = {name: float(np.median(values)) for name, values in each.items()}
    start |= {name: float(np.median((y.imag / omega)[: max(len(y) // 4, 1)])) for name, y in capacitances.items()}

    def misfit(values: Mapping[str, float]) -> Array:
        return _scattering({**values, **_OFF, "RDS": 1 / (values["GDS"] or _NO_LEAK)}, omega) - s

    specs = [*(spec for spec in ELEMENTS if spec.name in start), _LEAK]
    hold = {name: value for name, value in request.hold.items() if name in SHARED}
    found = fit(misfit, specs, start, hold, profile=False, progress=lambda _, text: request.progress(0.0, text))
    parameters = dict(found.parameters)
    if settings.solution == "paper":
        for name in each.keys() - hold.keys():
            error = float(np.hypot(parameters[name].stderr or 0.0, start[name] - found.values[name]))
            parameters[name] = replace(parameters[name], value=start[name], stderr=error)
    series = [Series(freq, values, name, color=k) for k, (name, values) in enumerate(each.items())]
    ends = np.array([freq.min(), freq.max()])
    series += [Series(ends, np.full(2, parameters[name].value), kind="model", color=k) for k, name in enumerate(each)]
    plot = Plot("Resistances at zero bias", Axis("Frequency", "Hz"), Axis("Resistance", "Ω"), tuple(series))
    shared = {name: parameters[name] for name in SHARED if name not in hold}
    if found.rms > _WORST_RMS or any(each.status != Status.OK for each in shared.values()):
        return ZeroBias({}, None, (plot,))
    leak = found.values["GDS"] if found.values["GDS"] > 3 * (parameters["GDS"].stderr or np.inf) else 0.0
    return ZeroBias(shared, parameters["RD"], (plot,), _OFF | {"RDS": 1 / (leak or _NO_LEAK)})


def inherited_errors(
    parameters: Mapping[str, Parameter], shared: Mapping[str, Parameter], omega: Array
) -> dict[str, float]:
    """How far each fitted element moves when the `shared` ones, which its fit held, move by their standard errors."""
    values = {spec.name: parameters[spec.name].value or spec.default for spec in ELEMENTS}
    free = [name for name in values if parameters[name].status != Status.FIXED]
    at = _scattering(values, omega)

    def slope(name: str) -> Array:
        change = (_scattering(values | {name: values[name] * (1 + 1e-6)}, omega) - at).ravel() / 1e-6
        return np.nan_to_num(np.concatenate([change.real, change.imag]))

    if not free:
        return {}
    pushes = np.column_stack([slope(name) * (each.stderr or 0.0) / values[name] for name, each in shared.items()])
    moves = np.linalg.lstsq(np.column_stack([slope(name) for name in free]), pushes, rcond=None)[0]
    return {name: float(np.linalg.norm(move) * abs(values[name])) for name, move in zip(free, moves, strict=True)}


def _scattering(values: Mapping[str, float], omega: Array) -> Array:
    return np.asarray(y_to_s(admittance({name: np.full((1, 1), v) for name, v in values.items()}, omega))[0])
