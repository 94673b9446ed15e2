"""Joins the recipe for a PSP card to the model's Verilog-A source, which the user supplies."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from workbench.data.dataset import Dataset
from workbench.data.errors import SettingError, UserError
from workbench.extraction.cards.foreign import veriloga
from workbench.extraction.cards.foreign.recipe import ForeignModel
from workbench.extraction.cards.foreign.settings import PSP_SOURCE, PspSettings, VerilogaSettings
from workbench.extraction.cards.foreign.subject import Subject
from workbench.extraction.cards.mos import psp as recipe
from workbench.extraction.cards.mos.family import WHOLE_MOS
from workbench.extraction.cards.strategy.points import Points
from workbench.models.builtin import mosfet, psp
from workbench.models.engines.wired import Wired
from workbench.models.model import Model, Values

NAME = "psp"
TITLE = "PSP 103 card"
SUMMARY = (
    "One PSP 103 card for all sizes and temperatures, with capacitances, junctions and leakage where they were "
    "measured. It needs the model's Verilog-A source."
)
_VERSION = 103


def subject_of(settings: PspSettings) -> Subject:
    """Return the user's module with the recipe's parameters, or raise UserError if it is not PSP 103."""
    if len(settings.sources) != 1:
        raise SettingError("source", PSP_SOURCE)
    found = veriloga.subject_of(VerilogaSettings(source=settings.source, module=settings.module))
    own = {spec.name: spec.default for spec in found.model.parameters}
    if own.get("LEVEL") != _VERSION or "SWGEO" not in own or len(found.model.terminals) != len(mosfet.TERMINALS):
        raise SettingError("source", f"The module {found.title} is not PSP {_VERSION}. {PSP_SOURCE}")
    lacking = frozenset(spec.name for spec in psp.PARAMETERS) - {*own}
    spice = replace(found.model.spice, read=partial(_read, found.model, own["TR"]), write=partial(_write, found.model))
    settle = partial(_settled, lacking)
    model = replace(found.model, name=NAME, parameters=psp.PARAMETERS, spice=spice, settle=settle)
    return replace(found, model=model, instance=(), readable=(), lacking=lacking)


def _settled(lacking: Collection[str], values: Values) -> Values:
    return psp.settle({name: value for name, value in values.items() if name not in lacking})


def _write(module: Model, values: Values, polarity: int) -> str:
    return module.card(psp.in_order(values), polarity)


def _read(module: Model, reference: float, text: str) -> Values:
    values = module.read(text)
    if values.get("SWGEO", 1) != 1:
        raise UserError(f"The card has SWGEO = {values['SWGEO']:g}. Only a global card, with SWGEO = 1, can be fitted.")
    return {"TYPE": 1.0, "TR": reference, **psp.unsettled(values)}


def card_model(subject: Subject) -> ForeignModel:
    own = subject.model
    wired = Wired(own, dict(zip(own.terminals, mosfet.TERMINALS, strict=True)), subject.sizes)
    family = replace(WHOLE_MOS, gather=partial(_gathered, subject.lacking), assumed=recipe.assumed)
    model = replace(own, terminals=mosfet.TERMINALS, engine=wired)
    plain = ForeignModel(model, TITLE, SUMMARY, family, recipe.start, subject=subject, stated={})
    return replace(plain, estimates=recipe.estimates(plain), expected=recipe.expected, admits=recipe.admits)


def _gathered(lacking: Collection[str], datasets: Sequence[Dataset], settings: Any) -> Points:
    """No step frees a parameter that this release of the model lacks."""
    points = recipe.prepared(WHOLE_MOS.gather(datasets, settings))
    return replace(points, facts={**points.facts, "unseen": (*points.facts["unseen"], *sorted(lacking))})
