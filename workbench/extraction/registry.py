"""Every extraction method, by name."""

from __future__ import annotations

from workbench.data.errors import UserError
from workbench.extraction.bjt_dc.method import METHOD as BJT_DC
from workbench.extraction.card_models import CARD_MODELS
from workbench.extraction.diode_admittance.method import METHOD as DIODE_ADMITTANCE
from workbench.extraction.diode_iv.method import METHOD as DIODE_IV
from workbench.extraction.four_terminal.method import METHOD as FOUR_TERMINAL
from workbench.extraction.ft_fmax.method import METHOD as FT_FMAX
from workbench.extraction.hicum_low_current.method import METHOD as HICUM_LOW_CURRENT
from workbench.extraction.junction_cv.method import METHOD as JUNCTION_CV
from workbench.extraction.ldmos_dc.method import METHOD as LDMOS_DC
from workbench.extraction.ldmos_small_signal.method import METHOD as LDMOS_SMALL_SIGNAL
from workbench.extraction.method import Method
from workbench.extraction.mos_cv.method import METHOD as MOS_CV
from workbench.extraction.mos_dc.method import METHOD as MOS_DC
from workbench.extraction.mosfet_nqs.method import METHOD as MOSFET_NQS
from workbench.extraction.mosfet_quasistatic.method import METHOD as MOSFET_QUASISTATIC
from workbench.extraction.series_parasitics.method import COLD_FET, SERIES_PARASITICS
from workbench.extraction.soi_bjt.method import SOI_BJT
from workbench.extraction.strategy.method import make_method

_ALL: list[Method] = [
    SOI_BJT,
    JUNCTION_CV,
    MOS_CV,
    DIODE_IV,
    DIODE_ADMITTANCE,
    BJT_DC,
    MOS_DC,
    LDMOS_DC,
    FT_FMAX,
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
