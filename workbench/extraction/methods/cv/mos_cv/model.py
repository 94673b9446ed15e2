"""The model that mos-cv fits: its settings and parameters, the curve that they give, and the effects that bend it.

`workbench.models.builtin.mos_capacitor` has the physics of gate, oxide and silicon. This module adds the bench: stray
capacitance, series resistance, a step between two ranges of the meter, and hysteresis.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from operator import itemgetter
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from workbench.data import Array
from workbench.data.constants import EPS_OX, K_OVER_Q
from workbench.data.settings import Settings, setting
from workbench.extraction.core.curves import PointTable
from workbench.extraction.core.diagnosis import RANGE_STEP
from workbench.extraction.core.fitting import Flaw, Nuisance
from workbench.extraction.core.flaws import STRAY_CAPACITANCE
from workbench.extraction.core.method import ParameterSpec, Request
from workbench.extraction.core.result import Cause
from workbench.extraction.methods.cv import series_resistance
from workbench.extraction.methods.cv.series_resistance import Corrected, Correction, inner_capacitance
from workbench.extraction.methods.cv.sweeps import untold
from workbench.models.builtin import mos_capacitor as mos
from workbench.models.builtin.mos_capacitor import Response


class MosCvSettings(Settings):
    vmin: float | None = setting(None, "Fit from", "V", help="Lowest measured voltage in the fit; blank for no limit.")
    vmax: float | None = setting(None, "Fit to", "V", help="Highest measured voltage in the fit; blank for no limit.")
    estimate: Literal["fit", "cmax"] = setting(
        "fit", "Estimate", help="Fit the whole curve, or take COX as the largest C and NSUB from the smallest."
    )
    response: Literal["auto", "high", "low", "deep"] = setting(
        "auto", "Kind of curve", help="High frequency, low frequency (also a MOSFET's gate), or deep depletion."
    )
    wiring: Literal["auto", "gate", "substrate"] = setting(
        "auto", "Bias is on", help="The terminal that takes the bias; auto takes the gate unless “Substrate” denies it."
    )
    substrate: Literal["auto", "p", "n"] = setting("auto", "Substrate", help="The doping type under the oxide.")
    correction: Correction = setting(
        "auto", "Correction", help="For series resistance alone, or from two frequencies for leakage as well."
    )
    freq: float | None = setting(
        None, "Frequency", "Hz", gt=0, help="Which of several frequencies to fit; blank for the one nearest 1 MHz."
    )
    freq2: float | None = setting(
        None, "Second frequency", "Hz", gt=0, help="For the two-frequency correction; blank for a fifth of the first."
    )
    epsox: float = setting(3.9, "Oxide permittivity", ge=1, help="Relative; 3.9 makes TOX the equivalent SiO₂.")
    quantisation: Literal["auto", "on", "off"] = setting(
        "auto", "Quantisation", group="Advanced", help="Of the carriers under the oxide; auto lets the curve decide."
    )
    doping: Literal["auto", "even"] = setting(
        "auto", "Doping", group="Advanced", help="Whether it may change with depth; auto lets the curve decide."
    )
    gate: Literal["auto", "metal", "poly"] = setting(
        "auto", "Gate material", group="Advanced", help="A polysilicon gate can deplete; auto lets the curve decide."
    )

    @model_validator(mode="after")
    def _window(self) -> Self:
        self.require_below("vmin", "vmax")
        return self


_ACCUMULATION = "further into accumulation"
_THROUGH = "from accumulation through depletion, with more averaging"
PARAMETERS = (
    ParameterSpec("COX", "F", "Oxide capacitance.", 1e-10, (1e-18, 1), log=True, tolerance=0.05, settle=_ACCUMULATION),
    ParameterSpec(
        "TOX", "m", "Oxide thickness, from COX and the area.", 1e-8, (1e-11, 1e-3), (3e-10, 2e-5), log=True,
        tolerance=0.05, settle=_ACCUMULATION,
    ),
    ParameterSpec(
        "TOXE", "m", "Electrical thickness in accumulation, for models without quantisation and gate depletion.", 1e-8,
        (1e-11, 1e-3), log=True, tolerance=0.05,
    ),
    ParameterSpec(
        "VFB", "V", "Flat-band voltage, gate to substrate; the mean of both directions.", 0.0, scale=1.0, tolerance=0.1,
        settle=_THROUGH,
    ),
    ParameterSpec(
        "NSUB", "m⁻³", "Mean doping of the depleted layer: 1e22 m⁻³ is 1e16 cm⁻³.", 1e22, (1e10, 1e34), (1e17, 1e27),
        log=True, settle=_THROUGH,
    ),
    ParameterSpec(
        "PHI", "V", "Band bending at which inversion takes over.", 0.8, (0.05, 5), settle="further into inversion",
        typical=(0.4, 1.3),
    ),
    ParameterSpec(
        "HYST", "V", "VFB with falling gate voltage, less VFB with rising gate voltage.", 0.0, scale=1.0, tolerance=0.1,
        settle="the whole curve in both directions",
    ),
    series_resistance.RS,
    ParameterSpec(
        "CPAR", "F", "Capacitance in parallel: pads, wiring, overlap. Zero where the curve shows none.", 0.0,
        (-1, 1), settle="an open structure to find CPAR", typical=(0, 1e-11),
    ),
    ParameterSpec(
        "DIT", "m⁻² eV⁻¹", "Mean density of interface traps: 1e15 m⁻² eV⁻¹ is 1e11 cm⁻² eV⁻¹.", 0.0, (0, 1e19),
        scale=1e16, settle="C and G at many frequencies, and extract the interface traps", typical=(0, 2e16),
    ),
    ParameterSpec(
        "NGATE", "m⁻³", "Doping of a polysilicon gate, where the curve shows it to deplete.", 1e26, (1e23, 1e28),
        log=True, tolerance=0.35, settle="a transistor's gate, further into inversion", typical=(1e25, 1e27),
    ),
)  # fmt: skip
SPECS = {spec.name: spec for spec in PARAMETERS}


# The curve

_CLOSING = 0.25  # V, over which the branches of a hysteresis join
SHAPE = tuple(f"SHAPE{k}" for k in range(len(mos.TRAP_LEVELS)))
IDEAL = {
    **dict.fromkeys(("HYST", "CPAR", "RS", "LOSS", "WARMER", "ONSET", "CREEP", "GRADIENT", "DIT", *SHAPE), 0.0),
    **dict.fromkeys(("QUANTUM", "MINORITY", "PRESSING", "GATE", "SCREENING", "STEP", "LEVEL"), 0.0),
    "DEPTH": 8.0,
    "FILLED": 1e3,
    "EMPTIED": 1e3,
    "OUTSIDE": 1.0,
    "FOLLOW": -60.0,
    "BLUR": 1.0,
    "SIDE": 1.0,
}
"""The terms of the model besides COX, VFB and NSUB, with the values that they have in an ideal capacitor.

- The bench: CPAR is a stray capacitance, of which the share OUTSIDE lies across the series resistance RS. LOSS is
  (ω RS COX)², for data without G. The meter's gain is off by STEP below the capacitance LEVEL. WARMER is in K.
- Inversion sets in ONSET volts later than at 2 φF, and the depletion layer then goes on growing by the share CREEP.
- The branches of a hysteresis of HYST volts join at the biases FILLED and -EMPTIED.
- `mos_capacitor.Stack` explains the rest.
"""


@dataclass(frozen=True, eq=False)
class Curve(PointTable):
    """A measured curve, with an assumption on its kind: which side is accumulation, and how inversion responds.

    - `v` is the gate's voltage against the substrate, and `direction` is +1 where it rises. The measured voltage is
      `wiring` times `v`.
    - `c` is corrected for the expected series resistance. `y` is the admittance as read at `omega`, or zero if no
      correction applies.
    - Misfits are divided by `scale`.
    - `sign` is +1 for a p substrate and -1 for n.
    """

    v: Array
    c: Array
    y: Array
    direction: Array
    scale: Array
    omega: float
    area: float
    vt: float
    sign: int = 1
    response: Response = "deep"
    wiring: int = 1

    @property
    def read(self) -> Array:
        """The capacitance as the meter gave it."""
        return self.y.imag / self.omega if self.y.any() else self.c

    def bias(self, values: Mapping[str, float]) -> Array:
        """Return each point's voltage from flat band, positive towards inversion."""
        return np.asarray(self._bias(_columns([values]))[0])

    def bias_at(self, u: float, values: Mapping[str, float]) -> float:
        """Return the bias that depletes the silicon to the band bending `u`, which is in kT/q."""
        table = self.table(values)
        return float(np.interp(u * self.vt, table.psi[0], table.bias[0]))

    def phi(self, values: Mapping[str, float]) -> float:
        """Return the band bending at which inversion sets in."""
        vt = self.vt + K_OVER_Q * values["WARMER"]
        return values.get("PHI") or max(2 * mos.fermi_potential(values["NSUB"], vt) + values["ONSET"], 0.05)

    def resistance(self, values: Mapping[str, float]) -> float:
        """Return the true series resistance. Behind a stray capacitance it is larger than RS, which the meter sees."""
        return float(self._resistance(values["RS"], values["CPAR"] * values["OUTSIDE"]))

    def table(self, values: Mapping[str, float]) -> mos.Table:
        """Return the capacitor's curves against its band bending, as a table with one row."""
        return self._table(_columns([values]), [self.phi(values)])

    def model(self, values: Mapping[str, float]) -> Array:
        return np.asarray(self._model(_columns([values]), [self.phi(values)])[0])

    def corrected(self, values: Mapping[str, float]) -> Array:
        """Return the measured capacitance, CPAR included, freed of series resistance and of a range step."""
        return np.asarray(np.atleast_2d(self._corrected(_columns([values])))[0])

    def misfits(self, trials: Sequence[Mapping[str, float]]) -> Array:
        """Return a row of residuals for each set of values. Many sets cost little more than one."""
        p = _columns(trials)
        return np.asarray((self._model(p, [self.phi(values) for values in trials]) - self._corrected(p)) / self.scale)

    def residuals(self, values: Mapping[str, float]) -> Array:
        return np.asarray(self.misfits([values])[0])

    def rms(self, values: Mapping[str, float]) -> float:
        return float(np.sqrt(np.mean(self.residuals(values) ** 2)))

    def reweighted(self, values: Mapping[str, float]) -> Curve:
        """Return the curve with the likeliest mix of noise that is proportional to C and noise that is constant."""
        model, misfit = self.model(values), self.residuals(values) * self.scale
        size = np.maximum(model, 1e-4 * self.c.max())
        scales = [(size + floor * size.max()) / (1 + floor) for floor in (0, 0.01, 0.03, 0.1, 0.3, 1, 10)]
        costs = [np.log(np.std(misfit / s) + 1e-4) + np.log(s).mean() for s in scales]
        return replace(self, scale=scales[int(np.argmin(costs))])

    @cached_property
    def smoothed(self) -> tuple[Array, Array]:
        """`sign` times `v`, and `c`, from accumulation to inversion, as at most about 60 local medians."""
        order = np.argsort(self.sign * self.v, kind="stable")
        size = max(len(order) // 60, 1)
        groups = order[: len(order) // size * size].reshape(-1, size)
        middle = [(size - 1) // 2, size // 2]
        return self.sign * self.v[groups[:, middle]].mean(axis=1), np.sort(self.c[groups])[:, middle].mean(axis=1)

    # In the equations, `p` has a column of values for each term, with one row for each trial.

    def _table(self, p: Mapping[str, Array], phi: Sequence[float]) -> mos.Table:
        facts = {"AREA": np.array(self.area), "PHI": np.array(phi)[:, None], "VT": self.vt + K_OVER_Q * p["WARMER"]}
        return mos.tabulate({**p, **facts}, self.sign, self.response)

    def _bias(self, p: Mapping[str, Array]) -> Array:
        """Each branch of a hysteresis joins the other at its far end, where the slow traps have filled or emptied."""
        bias = self.sign * (self.v - p["VFB"])
        if not p["HYST"].any():
            return np.asarray(bias)
        way = self.sign * self.direction
        beyond = way * bias - np.where(way > 0, p["FILLED"], p["EMPTIED"])
        return np.asarray(bias - way * p["HYST"] / 2 * np.tanh(beyond / _CLOSING))

    def _model(self, p: Mapping[str, Array], phi: Sequence[float]) -> Array:
        table = self._table(p, phi)
        c = self.area * np.exp(mos.read_off(table.bias, np.log(np.abs(table.c)), self._bias(p)))
        return np.asarray(c / (1 + p["LOSS"] * (c / p["COX"]) ** 2) + p["CPAR"])

    def _corrected(self, p: Mapping[str, Array]) -> Array:
        gain = 1 + p["STEP"] * (self.read < p["LEVEL"]) if p["STEP"].any() else 1.0
        if not self.y.any():
            return np.asarray(self.c / gain)
        stray = p["CPAR"] * p["OUTSIDE"]
        inner = inner_capacitance(self.y, self.omega, self._resistance(p["RS"], stray), stray)
        return np.asarray((inner + stray) / gain)

    def _resistance(self, seen: float | Array, stray: float | Array) -> Array:
        return np.asarray(seen / np.maximum(1 - stray / self.c.max(), 0.05) ** 2)


_NAMES = ("COX", "NSUB", "VFB", *(name for name in IDEAL if name not in SHAPE))
_ALL_VALUES = itemgetter(*_NAMES, *SHAPE)


def _columns(trials: Sequence[Mapping[str, float]]) -> dict[str, Array]:
    """Return each term's values as a column. Those of the traps' shape stand side by side, under "SHAPE"."""
    rows = np.array([_ALL_VALUES(values) for values in trials])
    return dict(zip(_NAMES, rows.T[..., None], strict=False), SHAPE=rows[:, len(_NAMES) :])


# The flaws of the bench, and the effects that an ideal capacitor lacks

STRAY = replace(
    STRAY_CAPACITANCE,
    remedy="Run the meter's open correction with the probes just above the pads, or measure an open structure and "
    "hold CPAR.",
)
TRAPS = untold(
    "interface-traps",
    "interface traps",
    "Extract the interface traps, which C and G at many frequencies give best, and hold DIT.",
)
RESISTANCE = Flaw(
    "series-resistance",
    "series resistance",
    "Improve the contact to the substrate, or measure C and G at a lower frequency as well.",
)
QUANTISATION = untold(
    "quantisation", "quantisation of the carriers under the oxide", "If you know the oxide's thickness, hold TOX."
)
GATE = untold(
    "gate-depletion", "depletion of a polysilicon gate", "Hold NGATE if you know it, or set “Gate material” to metal."
)
UNEVEN = Flaw("uneven-doping", "uneven doping", "Read the doping from the profile.", Cause.MODEL_MISFIT)
SLOW_TRAPS = Flaw(
    "slow-traps",
    "slow traps that fill and empty during the sweep",
    "Wait at the first bias, or sweep a narrower range.",
    Cause.MODEL_MISFIT,
)
TEMPERATURE = Flaw("temperature", "the temperature of the device", "State TEMP as the chuck has it.")
ONSET = untold(
    "onset-uncertain", "the way in which inversion sets in", "Sweep in finer steps through depletion, or hold PHI."
)
_WIDE_OXIDE = 3e-8  # m; under a thicker oxide, quantisation and the gate change COX by less than 1 %


@dataclass(frozen=True)
class Effect:
    """One way in which a flaw can act. A fit has at most one effect of each `family`.

    - While the effect is present, its `terms` are fitted from `start`, and the values in `fixed` are set. The first
      term tells how strong it is. While it is absent, the errors allow for `doubts`.
    - It can be present only together with the family that it `needs`, and only if it lowers χ² by `price`.
    - The model describes it to no better than the rms `rough`. For an effect of `thin` oxides, that is the figure for
      the thinnest.
    """

    name: str
    family: str
    terms: tuple[Nuisance, ...]
    doubts: tuple[Nuisance, ...] = ()
    start: Mapping[str, float] = field(default_factory=dict)
    fixed: Mapping[str, float] = field(default_factory=dict)
    needs: str = ""
    price: float = 9.0
    rough: float = 0.0
    thin: bool = False

    @property
    def flaw(self) -> Flaw:
        return self.terms[0].flaw


@dataclass(frozen=True)
class Effects:
    """The effects that a curve may have. The terms in `always` are fitted in any case.

    Of each family in `forced`, one effect must be present.
    """

    optional: tuple[Effect, ...]
    always: tuple[Nuisance, ...]
    forced: frozenset[str]


def possible_effects(
    curve: Curve, corrected: Corrected, request: Request, hold: Mapping[str, float], sized: bool, dated: bool
) -> Effects:
    """Return the effects that this curve may have. `sized` says that its area is stated, and `dated` its TEMP."""
    settings: MosCvSettings = request.settings
    top = float(curve.c.max())
    stray = _term("CPAR", STRAY, min(0.2 * top, 1e-12 + 0.02 * top), -top, float(curve.c.min()))
    optional = [
        Effect("stray", "stray", (stray,), (stray,), price=6.0),
        *_traps(curve),
        Effect("step", "step", (_term("STEP", RANGE_STEP, 0.01, -0.2, 0.2),), price=22.0),
    ]
    if settings.doping == "auto":
        profile = (_term("GRADIENT", UNEVEN, 0.4, -3, 0.98), _term("DEPTH", UNEVEN, 8, 0.3, 100))
        optional.append(
            Effect("uneven", "uneven", profile, (replace(profile[0], typical=0.1),), price=14.0, rough=5e-4)
        )
    if hold.get("HYST") != 0:
        ends = tuple(_term(name, SLOW_TRAPS, 1.0, 0.3, 50, at) for name, at in (("EMPTIED", 1.0), ("FILLED", 2.0)))
        optional.append(Effect("loop", "loop", ends))
    always = [_term("WARMER", TEMPERATURE, 1.0 if dated else 4.0, -100, 200)]
    if curve.response != "deep" and "PHI" not in hold:
        always.append(_term("ONSET", ONSET, 0.02 if sized else 0.3, -1, 0.6 if sized else 3))
    if curve.response == "high":
        always.append(_term("CREEP", ONSET, 1.0, -5, 20))
    if curve.y.any():
        always.append(_term("OUTSIDE", RESISTANCE, 0.5, 0, 1))
    if corrected.rs is not None and not corrected.rs.held:
        rs = corrected.rs.value or 0.0
        always.append(_term("RS", RESISTANCE, corrected.rs.error + 1e-9, -math.inf, math.inf, rs))
    elif corrected.most:
        rs_term = _term("RS", RESISTANCE, corrected.most / 2, 0, 1.1 * corrected.most)
        optional.append(Effect("resistance", "resistance", (rs_term,), (rs_term,), price=6.0))
    elif corrected.unknown:
        loss = _term("LOSS", RESISTANCE, 0.05, 0, 1)
        optional.append(Effect("resistance", "resistance", (loss,), (replace(loss, typical=0.01),)))

    thin = not sized or EPS_OX * curve.area / top < _WIDE_OXIDE
    if settings.quantisation == "on" or (settings.quantisation == "auto" and thin):
        optional.append(_quantisation(sized, request.quick))
    if settings.gate == "poly" or "GATE" in hold or (settings.gate == "auto" and thin):
        optional += _gates()
    forced = {"quantisation"} if settings.quantisation == "on" else set()
    forced |= {"gate"} if settings.gate == "poly" else set()
    held = {e.family: hold[name] for e in optional if (name := e.terms[0].spec.name) in hold}
    idle = {family for family, value in held.items() if not value}
    kept = tuple(e for e in optional if e.family not in idle and e.needs not in idle)
    return Effects(kept, tuple(always), frozenset((forced | set(held)) - idle))


@lru_cache(maxsize=128)
def _term(name: str, flaw: Flaw, typical: float, low: float, high: float, expected: float | None = None) -> Nuisance:
    """Declare a term between `low` and `high`, which usually lies within `typical` of `expected` or its ideal value."""
    spec = SPECS.get(name) or ParameterSpec(name, "", flaw.name, 0.0)
    spec = replace(spec, default=IDEAL[name] if expected is None else expected, bounds=(low, high), scale=typical)
    return Nuisance(spec, flaw, typical, harmless=math.inf)


def _traps(curve: Curve) -> list[Effect]:
    """Traps stretch the curve. They add to its capacitance too where they follow the signal: first near flat band."""
    density = _term("DIT", TRAPS, 5e15, 0, 1e19)
    follow = (_term("FOLLOW", TRAPS, 6, -20, 60, 4.0), _term("BLUR", TRAPS, 0.5, 0.7, 4, 1.3))
    shape = tuple(_term(name, TRAPS, 0.6, -5, 5) for name in SHAPE)
    start, doubts = {"DIT": 2e14}, (replace(density, typical=2e15),)
    found = [
        Effect("slow traps", "traps", (density,), doubts, start, price=6.0),
        Effect("partly following traps", "traps", (density, *follow), (), start, price=10.0, rough=3e-4),
        Effect("uneven traps", "shape", shape, shape, needs="traps", price=12.0, rough=4e-4),
    ]
    if curve.response != "high":
        found.append(Effect("fast traps", "traps", (density,), doubts, start, {"FOLLOW": 90.0}, price=6.0))
    return found


def _quantisation(sized: bool, live: bool) -> Effect:
    strength = _term("QUANTUM", QUANTISATION, 0.15 if sized else 2.0, 0, 30, 1.0)
    shape = (
        _term("PRESSING", QUANTISATION, 0.3 if sized else 2.0, -6, 6),
        _term("MINORITY", QUANTISATION, 0.15, -3, 3),
    )
    doubts = (_term("QUANTUM", QUANTISATION, 1.0, 0, 30),) if live else ()  # else the search itself has tried it
    return Effect("quantisation", "quantisation", (strength, *shape), doubts, price=4.0, rough=2.5e-3, thin=True)


def _gates() -> list[Effect]:
    """A gate of the other type than the substrate depletes in inversion, and one of the same type in accumulation."""
    terms = (_term("GATE", GATE, 1e-26, 1e-28, 1.5e-25), _term("SCREENING", GATE, 0.4, 0, 2, 1.0))
    start = {"GATE": 5e-27}
    return [
        Effect("opposite gate", "gate", terms, (), start, price=8.0, rough=5e-4, thin=True),
        Effect("like gate", "gate", terms, (), start, {"SIDE": -1.0}, price=10.0, rough=5e-4, thin=True),
    ]
