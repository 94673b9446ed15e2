"""What can bend a real MOS capacitor's curve: the flaws of the bench, and the effects that an ideal capacitor lacks."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from workbench.data.constants import EPS_OX
from workbench.extraction.core.diagnosis import RANGE_STEP
from workbench.extraction.core.fitting import Flaw, Nuisance
from workbench.extraction.core.method import ParameterSpec, Request
from workbench.extraction.core.result import Cause
from workbench.extraction.methods.cv.mos_cv.correction import Corrected
from workbench.extraction.methods.cv.mos_cv.curve import IDEAL, SHAPE, Curve
from workbench.extraction.methods.cv.mos_cv.declaration import SPECS, MosCvSettings

STRAY = Flaw(
    "parallel-capacitance",
    "stray capacitance",
    "Run the meter's open correction with the probes just above the pads, or measure an open structure and hold CPAR.",
)
TRAPS = Flaw(
    "interface-traps",
    "interface traps",
    "Extract the interface traps, which C and G at many frequencies give best, and hold DIT.",
    Cause.CANNOT_TELL,
)
RESISTANCE = Flaw(
    "series-resistance",
    "series resistance",
    "Improve the contact to the substrate, or measure C and G at a lower frequency as well.",
)
QUANTISATION = Flaw(
    "quantisation",
    "quantisation of the carriers under the oxide",
    "If you know the oxide's thickness, hold TOX.",
    Cause.CANNOT_TELL,
)
GATE = Flaw(
    "gate-depletion",
    "depletion of a polysilicon gate",
    "Hold NGATE if you know it, or set the gate material to metal.",
    Cause.CANNOT_TELL,
)
UNEVEN = Flaw("uneven-doping", "uneven doping", "Read the doping from the profile.", Cause.MODEL_MISFIT)
SLOW_TRAPS = Flaw(
    "slow-traps",
    "slow traps that fill and empty during the sweep",
    "Wait at the first bias, or sweep a narrower range.",
    Cause.MODEL_MISFIT,
)
TEMPERATURE = Flaw("temperature", "the temperature of the device", "State TEMP as the chuck has it.")
ONSET = Flaw(
    "onset-uncertain",
    "the way in which inversion sets in",
    "Sweep in finer steps through depletion, or hold PHI.",
    Cause.CANNOT_TELL,
)
_WIDE_OXIDE = 3e-8  # m; under a thicker oxide, quantisation and the gate change COX by less than 1 %


@dataclass(frozen=True)
class Effect:
    """One way in which a flaw can act. A fit has at most one effect of each `family`, and only with the one it `needs`.

    `terms` are fitted when it is present, and `fixed` are then set. The first term tells how strong it is.
    Where it is absent, the errors allow for `doubts`. It must lower χ² by `price` to count as present.
    The model has it only to the rms `rough`; if it is an effect of `thin` oxides, that holds for the thinnest.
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
    """`always` are fitted in every case. One effect of each family in `forced` is present."""

    optional: tuple[Effect, ...]
    always: tuple[Nuisance, ...]
    forced: frozenset[str]


def _term(name: str, flaw: Flaw, typical: float, low: float, high: float, expected: float | None = None) -> Nuisance:
    spec = SPECS.get(name) or ParameterSpec(name, "", flaw.name, 0.0)
    spec = replace(spec, default=IDEAL[name] if expected is None else expected, bounds=(low, high), scale=typical)
    return Nuisance(spec, flaw, typical, harmless=math.inf)


def effects(
    curve: Curve, corrected: Corrected, request: Request, hold: Mapping[str, float], sized: bool, dated: bool
) -> Effects:
    """The effects that this reading of the curve may have. `sized` says that its area is known, `dated` its TEMP."""
    settings: MosCvSettings = request.settings
    top = float(curve.c.max())
    stray = _term("CPAR", STRAY, min(0.2 * top, 1e-12 + 0.02 * top), -top, float(curve.c.min()))
    uneven = _term("GRADIENT", UNEVEN, 0.4, -3, 0.98)
    optional = [
        Effect("stray", "stray", (stray,), (stray,), price=6.0),
        *_traps(curve),
        Effect("step", "step", (_term("STEP", RANGE_STEP, 0.01, -0.2, 0.2),), price=22.0),
    ]
    if settings.doping == "auto":
        optional.append(
            Effect(
                "uneven",
                "uneven",
                (uneven, _term("DEPTH", UNEVEN, 8, 0.3, 100)),
                (replace(uneven, typical=0.1),),
                price=14.0,
                rough=5e-4,
            )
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
