"""Every extraction method, by name."""

from __future__ import annotations

from functools import partial

from instruments.registry import Registry
from workbench.data.errors import UserError
from workbench.data.settings import Settings
from workbench.extraction.cards.registry import CARD_MODELS
from workbench.extraction.core.method import Method, Provides


def _card_method(name: str) -> Method:
    from workbench.extraction.cards.card_method import make_method

    return make_method(CARD_MODELS[name])


METHODS: Registry[Method] = Registry(
    "methods",
    "workbench.extraction.core.method:Method",
    {
        "soi-bjt": "workbench.extraction.methods.dc.soi_bjt:METHOD",
        "junction-cv": "workbench.extraction.methods.cv.junction_cv:METHOD",
        "mos-cv": "workbench.extraction.methods.cv.mos_cv:METHOD",
        "interface-traps": "workbench.extraction.methods.cv.interface_traps:METHOD",
        "diode-iv": "workbench.extraction.cards.diode.handover:METHOD",
        "diode-admittance": "workbench.extraction.methods.cv.diode_admittance:METHOD",
        "bjt-dc": "workbench.extraction.methods.dc.bjt_dc:METHOD",
        "mos-dc": "workbench.extraction.methods.dc.mos_dc:METHOD",
        "ldmos-dc": "workbench.extraction.methods.dc.ldmos_dc:METHOD",
        "drift": "workbench.extraction.methods.dc.drift:METHOD",
        "ft-fmax": "workbench.extraction.methods.rf.ft_fmax:METHOD",
        "mosfet-nqs": "workbench.extraction.methods.rf.mosfet_nqs:METHOD",
        "mosfet-quasistatic": "workbench.extraction.methods.rf.mosfet_quasistatic:METHOD",
        "ldmos-small-signal": "workbench.extraction.methods.rf.ldmos_small_signal:METHOD",
        "series-parasitics": "workbench.extraction.methods.rf.series_parasitics:METHOD",
        "cold-fet": "workbench.extraction.methods.rf.cold_fet:METHOD",
        "four-terminal": "workbench.extraction.methods.rf.four_terminal:METHOD",
        "hicum-low-current": "workbench.extraction.methods.dc.hicum_low_current:METHOD",
        "library": "workbench.extraction.cards.foreign.methods:LIBRARY",
        "veriloga": "workbench.extraction.cards.foreign.methods:VERILOGA",
        "psp": "workbench.extraction.cards.foreign.methods:PSP",
    },
    derived=lambda: {name: partial(_card_method, name) for name in CARD_MODELS},
)


def method_named(name: str) -> Method:
    if name not in METHODS:
        raise UserError(f"There is no method “{name}”. The methods are {', '.join(METHODS)}. A plug-in may add others.")
    return METHODS[name]


def described(name: str) -> Method:
    """Return the method that a project names, for showing its results.

    If it is of a plug-in that is not installed, the stand-in has only a name, and accepts no data.
    """
    if name in METHODS:
        return METHODS[name]
    return Method(name, name, "", Settings, (), (), lambda data: False, lambda request: method_named(name).run(request))


def provides(name: str, wanted: Provides) -> bool:
    return wanted in described(name).provides
