"""Every extraction method, by name."""

from __future__ import annotations

from workbench.data.errors import UserError
from workbench.extraction import bjt_dc, diode_admittance, diode_iv, ft_fmax, junction_cv, ldmos_dc, mos_cv, mos_dc
from workbench.extraction.card_models import CARD_MODELS
from workbench.extraction.four_terminal import METHOD as FOUR_TERMINAL
from workbench.extraction.hicum_low_current import METHOD as HICUM_LOW_CURRENT
from workbench.extraction.ldmos_small_signal import METHOD as LDMOS_SMALL_SIGNAL
from workbench.extraction.method import Method
from workbench.extraction.mosfet_nqs import METHOD as MOSFET_NQS
from workbench.extraction.mosfet_quasistatic import METHOD as MOSFET_QUASISTATIC
from workbench.extraction.series_parasitics import COLD_FET, SERIES_PARASITICS
from workbench.extraction.soi_bjt import SOI_BJT
from workbench.extraction.strategy.method import make_method

_ALL: list[Method] = [
    SOI_BJT,
    junction_cv.METHOD,
    mos_cv.METHOD,
    diode_iv.METHOD,
    diode_admittance.METHOD,
    bjt_dc.METHOD,
    mos_dc.METHOD,
    ldmos_dc.METHOD,
    ft_fmax.METHOD,
    MOSFET_NQS,
    MOSFET_QUASISTATIC,
    LDMOS_SMALL_SIGNAL,
    SERIES_PARASITICS,
    COLD_FET,
    FOUR_TERMINAL,
    HICUM_LOW_CURRENT,
    *map(make_method, CARD_MODELS.values()),
]
METHODS: dict[str, Method] = {method.name: method for method in _ALL}


def method_named(name: str) -> Method:
    if name not in METHODS:
        raise UserError(f"There is no method “{name}”. The methods are {', '.join(METHODS)}.")
    return METHODS[name]
