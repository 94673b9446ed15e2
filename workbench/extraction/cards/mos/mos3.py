"""The level 3 card: its parameters, and where their fit starts."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from workbench.data.dataset import Array
from workbench.data.errors import UserError
from workbench.extraction.cards.mos.family import MOS
from workbench.extraction.cards.mos.simulated import mos_card, read_mos_card, simulate_card
from workbench.extraction.cards.strategy.engine import run_step
from workbench.extraction.cards.strategy.format import Step
from workbench.extraction.cards.strategy.model import CardModel, Poll, Quantities, Values
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.core.method import ParameterSpec
from workbench.models.builtin.mos3 import complete, drain_current
from workbench.models.spice.reader import read_cards

_LONG = "a wide, long device in the linear region"
_SHORT = "wide devices of two more lengths in the linear region"
_BODY = "gate sweeps at three or more body voltages"
_OUTPUT = "output curves of a short device"
_OXIDE = "the oxide thickness by C-V"
_FIELD = 3e8
"""The supply over the oxide thickness of a usual process, in V/m."""

# fmt: off
PARAMETERS = (
    ParameterSpec("VTO", "V", "Threshold of a wide, long device", 0.7, (-30, 30), scale=0.1, settle=_LONG,
                  aliases=("VT0",)),
    ParameterSpec("UO", "cm²/Vs", "Low-field mobility", 400, (1, 2e4), (20, 1500), log=True,
                  settle=f"{_LONG}, and {_OXIDE}", aliases=("U0",)),
    ParameterSpec("THETA", "1/V", "Loss of mobility with gate voltage", 0.05, (0, 10), (0, 2), scale=0.02,
                  settle=f"{_LONG}, up to a high gate voltage", typical=(0, 1)),
    ParameterSpec("TOX", "m", "Oxide thickness", 1e-8, (3e-10, 1e-5), (8e-10, 1e-6), log=True, settle=_OXIDE),
    ParameterSpec("LD", "m", "Length lost at each end", 0, (-2e-5, 2e-5), scale=1e-8, settle=_SHORT,
                  typical=(-1e-7, 3e-7)),
    ParameterSpec("WD", "m", "Width lost at each side", 0, (-2e-5, 2e-5), scale=2e-8,
                  settle="a narrow, long device in the linear region", typical=(-2e-7, 5e-7)),
    ParameterSpec("RS", "Ω", "Source resistance, the same at every width", 5, (0, 1e6), scale=5, settle=_SHORT,
                  typical=(0, 200)),
    ParameterSpec("RD", "Ω", "Drain resistance, the same at every width", 5, (0, 1e6), scale=5, settle=_SHORT,
                  typical=(0, 200)),
    ParameterSpec("NSUB", "1/cm³", "Doping: sets the depletion depth, and GAMMA and PHI unless they are given", 3e16,
                  (1e13, 1e20), (1e14, 1e19), log=True, settle=f"{_BODY} on a long and a short device"),
    ParameterSpec("GAMMA", "√V", "Body factor", 0.5, (0, 10), scale=0.1, settle=_BODY, typical=(0, 1.5)),
    ParameterSpec("PHI", "V", "Surface potential in strong inversion", 0.7, (0.3, 1.5), settle=_BODY),
    ParameterSpec("XJ", "m", "Short-channel correction to the body effect", 1e-7, (1e-10, 1e-5), log=True,
                  settle=f"{_BODY} on a short device"),
    ParameterSpec("DELTA", "", "Rise of the threshold in a narrow device", 0, (-5, 30), scale=0.3,
                  settle=f"{_BODY} on a narrow device", typical=(-1, 4)),
    ParameterSpec("VMAX", "m/s", "Saturation velocity; hold it at 0 for none", 1.5e5, (0, 1e8), (0, 1e6),
                  scale=1e4, settle=_OUTPUT, typical=(3e4, 5e5)),
    ParameterSpec("KAPPA", "", "Channel-length modulation", 0.2, (0, 1e3), scale=0.05, settle=_OUTPUT,
                  typical=(0, 3)),
    ParameterSpec("ETA", "", "Fall of the threshold with drain voltage", 0, (0, 100), scale=1e-3,
                  settle="gate sweeps of a short device at a low and a high drain voltage", typical=(0, 0.3)),
    ParameterSpec("NFS", "1/(cm²V)", "Fast surface states, which set the subthreshold slope", 5e11, (0, 1e14),
                  scale=1e11, settle="gate sweeps that reach well below threshold", typical=(0, 5e12)),
)
# fmt: on

_SWITCHES = {"VMAX": 1.0, "NFS": 1e6}
"""Below these a parameter counts as absent, so that a slope taken at zero does not cross into the other equations."""
_EXACT = 2e-3
"""An rms error that no other start is tried against."""
_ALIASES = {alias: spec.name for spec in PARAMETERS for alias in spec.aliases}
_TRIAL = Step(
    targets={"id": 1, "log-id": 0.02},
    free=tuple(spec.name for spec in PARAMETERS if spec.name != "TOX"),
    bounds={"VMAX": (1e3, 1e8), "NFS": (1e8, 1e14)},
    most_points=300,
    iterations=20,
)


def _settled(values: Values, points: Points) -> Values:
    """The card as it is both computed and written."""
    absent = {name: 0.0 for name, least in _SWITCHES.items() if values.get(name, least) < least}
    return {"TNOM": points.facts.get("tnom", 27.0), **values, **absent}


def _current(values: Values, points: Points) -> Array:
    """NaN at the points of capacitance sweeps."""
    columns = [points[name] for name in ("vgs", "vds", "vbs", "w", "l", "m", "temp")]
    card = _settled(values, points)
    known = np.isfinite(sum(columns))
    current = np.full(len(points), np.nan)
    vgs, vds, vbs, w, l, m, temp = columns if known.all() else (column[known] for column in columns)
    with np.errstate(all="ignore"):
        current[known] = drain_current(card, vgs, vds, vbs, w, l, m, temp, points.polarity)
    return current


def _evaluate(cards: Sequence[Values], points: Points, poll: Poll) -> list[Quantities]:
    poll()
    return [{"id": _current(values, points)} for values in cards]


def _start(points: Points) -> Values:
    thresholds = points["vth"][points.groups["wide-long"] & points.regions["vb0"] & np.isfinite(points["vth"])]
    supply = points.facts["supply"]
    return {
        "TOX": points.facts.get("tox") or supply / _FIELD,
        "VTO": points.polarity * (float(np.median(thresholds)) if thresholds.size else supply / 5),
        "UO": 400.0 if points.polarity > 0 else 150.0,
        "NSUB": min(4e17 / supply**1.5, 1e18),
    }


def _threshold(points: Points, values: Values) -> Values:
    """The mobility that gives the measured currents their level."""
    model = _current(values, points)
    usable = (model > 0) & (points["id"] > 0)
    if "KP" in values or not usable.any():
        return {}
    mobility = complete(values)["UO"] * np.median(points["id"][usable] / model[usable])
    return {"UO": float(np.clip(mobility, 2, 1e4))}


def _with_body(values: Values, points: Points) -> Values:
    implied = complete(_settled(values, points), points.polarity)
    return {**values, "GAMMA": implied["GAMMA"], "PHI": implied["PHI"]}


def _form(points: Points, values: Values) -> Values:
    """Prepares the last step: gives GAMMA and PHI values of their own, and tries what small steps cannot reach.

    VMAX = 0 and NFS = 0 select other equations, and strong short-channel effects can lead the first steps astray.
    A trial replaces the card only if it is clearly better.
    """

    def attempt(start: Values) -> tuple[float, Values]:
        absent = {name: 0.0 for name in _SWITCHES if start.get(name) == 0}
        result = run_step(MODEL, points, _TRIAL, _with_body(start, points), absent)
        return np.inf if result.rms_after is None else result.rms_after, result.values

    least, best = attempt(values)
    chosen = _with_body(values, points)
    kept = {name: value for name, value in values.items() if name in ("TOX", "UO") or name not in _TRIAL.free}
    fresh = {**_start(points), **kept, "XJ": float(np.min(points["l"])) / 4}
    trials: list[tuple[Callable[[], Values], float]] = [
        (lambda: {**best, "VMAX": 0.0, "KAPPA": 0.2, "ETA": 0.0}, 0.8),
        (lambda: {**fresh, "NSUB": 5e15}, 0.5),
        (lambda: {**fresh, "NSUB": 5e15, "VMAX": 0.0}, 0.5),
        (lambda: {**fresh, "NSUB": 1e17}, 0.5),
        (lambda: {**best, "NFS": 0.0}, 0.8),
    ]
    for start, gain in trials:
        if least < _EXACT and start().get("NFS") != 0:
            continue
        rms, found = attempt(start())
        if rms < gain * least:
            least, best, chosen = rms, found, found
    return chosen


def _rivals(values: Values) -> list[Values]:
    """NSUB, XJ and KAPPA nearly cancel if all change by one factor, and the misfit has two minima along that line."""
    return [{n: factor * values[n] for n in ("NSUB", "XJ", "KAPPA") if n in values} for factor in (0.25, 4.0)]


def _read(text: str) -> Values:
    """With what the card leaves to SPICE spelt out, so that no step starts a parameter from somewhere else."""
    values = {_ALIASES.get(name, name): value for name, value in read_mos_card(text, [3]).items()}
    if values.get("TOX", 1) <= 0 or values.get("PHI", 1) <= 0 or values.get("UO", 1) <= 0:
        raise UserError("TOX, PHI and UO must be above zero on a level 3 card.")
    kind = next(c.kind for c in read_cards(text) if c.kind in ("nmos", "pmos") and c.parameters.get("LEVEL") == 3)
    whole = complete(values, 1 if kind == "nmos" else -1)
    if "KP" in values and not whole["VMAX"]:  # then UO has no other use, and the steps fit UO
        values["UO"] = values.pop("KP") / complete({"TOX": whole["TOX"], "UO": 1.0})["KP"]
    return {name: whole[name] for name in ("VTO", "TOX", "RS", "RD")} | values


MODEL = CardModel(
    name="mos3",
    title="MOS level 3 card",
    summary="Fits one SPICE level 3 card to devices of several sizes, in nine steps and a closing refinement.",
    family=MOS,
    parameters=PARAMETERS,
    evaluate=_evaluate,
    start=_start,
    card=lambda values, points: mos_card(3, _settled(values, points), points),
    read=_read,
    simulate=simulate_card,
    estimates={"threshold": _threshold, "form": _form},
    rivals=_rivals,
)
