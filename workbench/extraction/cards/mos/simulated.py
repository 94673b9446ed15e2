"""MOS cards as SPICE text, and the models whose equations are left to ngspice."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from workbench.data.errors import UserError
from workbench.extraction.cards.strategy.model import CardModel, Estimate, Poll, Quantities, Values
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.core.method import ParameterSpec
from workbench.models.engines.mos_ngspice import Simulated, simulate_cards, without_tiny_resistances
from workbench.models.engines.ngspice import SimulatorError
from workbench.models.spice.card import model_card
from workbench.models.spice.reader import Card, read_cards

_KINDS = {1: "nmos", -1: "pmos"}
_MODELS = {1: "mos1", 2: "mos2", 3: "mos3", 4: "bsim1", 5: "bsim2", 8: "bsim3", 49: "bsim3", 14: "bsim4", 54: "bsim4"}
_WITHOUT_TNOM = (4, 5)
_SPICE_TNOM = 27.0
_CAPACITANCES = ("cj", "cgg", "cgd", "cgc")
_WHEN_ABSENT = {"vgs": 0.0, "vds": 0.0, "vbs": 0.0, "m": 1.0, "area": 0.0, "perimeter": 0.0, "temp": _SPICE_TNOM}


def mos_card(level: int, values: Values, points: Points, extra: Values | None = None) -> str:
    """The card `dut`. `values` go over `extra`, and TNOM is the points' main temperature unless either gives it."""
    return model_card(_KINDS[points.polarity], without_tiny_resistances(_complete(level, values, points, extra)))


def read_mos_card(text: str, levels: Collection[int], polarity: int | None = None) -> dict[str, float]:
    """All but the level of the text's one MOS card of these `levels`, whether or not we know the parameters."""
    card = _choose(text, levels, polarity)
    implied = {} if _level(card) in _WITHOUT_TNOM else {"TNOM": _SPICE_TNOM}
    return implied | {key: value for key, value in card.parameters.items() if key != "LEVEL"}


def simulate_card(text: str, points: Points, poll: Poll | None = None) -> Quantities:
    """What ngspice makes of a card's text. Only the card's names and numbers reach it."""
    (result,) = _simulate([_choose(text, None, points.polarity).parameters], points, poll)
    if result.refusal:
        raise SimulatorError(result.refusal)
    return result.quantities


def simulated_model(
    name: str,
    title: str,
    summary: str,
    level: int,
    parameters: Sequence[ParameterSpec],
    start: Callable[[Points], Values],
    estimates: Mapping[str, Estimate] | None = None,
    constants: Values | None = None,
) -> CardModel:
    """A model that ngspice evaluates. `constants`, such as VERSION, are on every card that does not give them."""
    from workbench.extraction.cards.mos.family import MOS

    levels = [other for other, model in _MODELS.items() if model == _MODELS.get(level)] or [level]

    def evaluate(cards: Sequence[Values], points: Points, poll: Poll) -> list[Quantities]:
        complete = [_complete(level, values, points, constants) for values in cards]
        return [result.quantities for result in _simulate(complete, points, poll)]

    return CardModel(
        name=name,
        title=title,
        summary=summary,
        family=MOS,
        parameters=tuple(parameters),
        evaluate=evaluate,
        start=start,
        card=lambda values, points: mos_card(level, values, points, constants),
        read=lambda text: read_mos_card(text, levels),
        simulate=simulate_card,
        estimates=estimates or {},
        step=1e-4,
    )


def _complete(level: int, values: Values, points: Points, extra: Values | None) -> dict[str, float]:
    card = {"LEVEL": float(level), **{key.upper(): value for key, value in (extra or {}).items()}, **values}
    if level not in _WITHOUT_TNOM and points.facts.get("tnom") is not None:
        card.setdefault("TNOM", points.facts["tnom"])
    return card


def _simulate(cards: Sequence[Values], points: Points, poll: Poll | None) -> list[Simulated]:
    """A capacitance is simulated where it was measured, and the current at all the other points."""
    columns = {name: np.where(np.isnan(points[name]), value, points[name]) for name, value in _WHEN_ABSENT.items()}
    columns |= {"w": points["w"], "l": points["l"]}
    sized = np.isfinite(points["w"] * points["l"])
    measured = {name: np.isfinite(points[name]) for name in _CAPACITANCES}
    wanted = {name: chosen & (sized | (name == "cj")) for name, chosen in measured.items() if chosen.any()}
    wanted["id"] = sized & (np.isfinite(points["id"]) | ~np.any(list(measured.values()), axis=0))
    return simulate_cards(cards, points.polarity, columns, wanted, poll)


def _level(card: Card) -> float:
    return card.parameters.get("LEVEL", 1)


def _choose(text: str, levels: Collection[int] | None, polarity: int | None) -> Card:
    everything = read_cards(text)
    kinds = [_KINDS[polarity]] if polarity else list(_KINDS.values())
    if not (cards := [card for card in everything if card.kind in kinds]):
        found = ", ".join(f"{card.name} is {card.kind}" for card in everything[:4])
        raise UserError(f"This needs a card of kind {' or '.join(kinds)}, but {found}.")
    if not (fitting := [card for card in cards if levels is None or _level(card) in levels]):
        level = _level(cards[0])
        advice = f" It is a card for {_MODELS[int(level)]}." if level in _MODELS else ""
        needed = " or ".join(map(str, levels or ()))
        raise UserError(f"Card {cards[0].name} is of level {level:g}, and this model is level {needed}.{advice}")
    if len(fitting) > 1:
        names = ", ".join(card.name for card in fitting[:6])
        raise UserError(f"The text holds {len(fitting)} MOS cards ({names}). Copy one into a file of its own.")
    return fitting[0]
