"""Every extraction method, by name."""

from __future__ import annotations

from functools import partial

from workbench.data.errors import UserError
from workbench.extraction.card_models import CARD_MODELS
from workbench.extraction.catalog import Catalog
from workbench.extraction.method import Method


def _card_method(name: str) -> Method:
    from workbench.extraction.strategy.method import make_method

    return make_method(CARD_MODELS[name])


METHODS: Catalog[Method] = Catalog(
    {
        "soi-bjt": "soi_bjt.method:SOI_BJT",
        "junction-cv": "junction_cv.method:METHOD",
        "mos-cv": "mos_cv.method:METHOD",
        "interface-traps": "interface_traps.method:METHOD",
        "diode-iv": "diode_iv.method:METHOD",
        "diode-admittance": "diode_admittance.method:METHOD",
        "bjt-dc": "bjt_dc.method:METHOD",
        "mos-dc": "mos_dc.method:METHOD",
        "ldmos-dc": "ldmos_dc.method:METHOD",
        "ft-fmax": "ft_fmax.method:METHOD",
        "mosfet-nqs": "mosfet_nqs.method:METHOD",
        "mosfet-quasistatic": "mosfet_quasistatic.method:METHOD",
        "ldmos-small-signal": "ldmos_small_signal.method:METHOD",
        "series-parasitics": "series_parasitics.method:SERIES_PARASITICS",
        "cold-fet": "series_parasitics.method:COLD_FET",
        "four-terminal": "four_terminal.method:METHOD",
        "hicum-low-current": "hicum_low_current.method:METHOD",
        **{name: partial(_card_method, name) for name in CARD_MODELS},
    }
)


def method_named(name: str) -> Method:
    if name not in METHODS:
        raise UserError(f"There is no method “{name}”. The methods are {', '.join(METHODS)}.")
    return METHODS[name]
