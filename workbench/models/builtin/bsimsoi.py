"""BSIMSOI 4 (level 10) for a partially depleted film, whose equations are left to ngspice.

Its channel has BSIM3's parameters. The terminals are drain, gate, source, back gate and body. A body floats if its
current is forced to zero, or if an instance leaves that terminal out.
"""

from __future__ import annotations

from dataclasses import replace

from workbench.models.builtin import bsim3, bsim4, bsimsoi_bipolar, mosfet
from workbench.models.model import Model, Values
from workbench.models.parameters import ParameterSpec, decades, linear
from workbench.models.spice.card import comment

_IONISATION = "the body current along Id-Vd curves up to the supply, or Id-Vd with a floating body"
_HEATING = "Id-Vd at full gate voltage on a short device, and Id-Vg at another temperature"
_BIPOLAR = "INT_BJT and IC/VCE curves on body-contacted devices of three lengths"
_WARM_BIPOLAR = "INT_BJT at another temperature"
_REVERSE = "the body current with both junctions in reverse, on a device wide enough to show it"
_GIDL = "Id-Vg with the body current, at the supply on the drain and the gate well below 0 V"
_JUNCTION = "the capacitance from body to drain of a very wide device, over several volts"
_FILM = "The process tells it: set it."

_CHANNEL = (
    "TOX XJ NCH VTH0 K1 K2 K3 K3B W0 LPE0 LPEB DVT0 DVT1 DVT2 LINT WINT DWG U0 UA UB UC RDSW PRWG PRWB VOFF NFACTOR "
    "MINV CDSC CDSCD ETA0 ETAB DSUB VSAT A0 AGS KETA A2 DELTA PCLM PDIBLC1 PDIBLC2 PDIBLCB DROUT PVAG "
    "LVTH0 LK1 LK2 LU0 LUA LUB LUC LVOFF LNFACTOR LETA0 LVSAT LA0 LAGS LKETA LPCLM LPDIBLC2 "
    "WVTH0 WK2 WU0 WUA WVOFF WVSAT WRDSW PVTH0 PU0 KT1 KT1L KT2 UTE UA1 UB1 UC1 AT PRT "
    "CGSO CGDO CGSL CGDL CKAPPA CF DLC NOFF ACDE"
)
_OWN_DEFAULTS = {"KETA": -0.6, "ETAB": -0.07, "LPE0": 1.74e-7, "DVT0": 2.2, "RDSW": 100.0, "XJ": 1e-7}
_OWN_BOUNDS = {"KETA": (-1.0, 2.0), "VSAT": (1e4, 1e7), "LPE0": (0.0, 5e-6)}
"""BSIMSOI's KETA acts in another way than BSIM3's. A device simulator may have no velocity saturation."""


def _channel() -> list[ParameterSpec]:
    known = {spec.name: spec for spec in (*bsim4.PARAMETERS, *bsim3.PARAMETERS)}
    return [
        replace(spec, default=_OWN_DEFAULTS.get(name, spec.default), bounds=_OWN_BOUNDS.get(name, spec.bounds))
        for name in _CHANNEL.split()
        for spec in [known[name]]
    ]


def _bipolar() -> list[ParameterSpec]:
    warm = bsimsoi_bipolar.TEMPERATURE
    return [replace(spec, settle=_WARM_BIPOLAR if spec in warm else _BIPOLAR) for spec in bsimsoi_bipolar.PARAMETERS]


PARAMETERS = (
    ParameterSpec("TSI", "m", "Thickness of the silicon film", 1e-7, (5e-9, 1e-5), log=True, settle=_FILM),
    ParameterSpec("TBOX", "m", "Thickness of the buried oxide", 3e-7, (5e-9, 1e-5), log=True, settle=_FILM),
    *_channel(),
    linear("KETAS", "V", "Rise of the surface potential in the bulk charge", 0, -0.4, 5, 0.5, bsim3.BODY),
    decades("ALPHA0", "", "Share of the current that ionises at Vds = Vdsatii", 1e-5, 1e-20, 1, _IONISATION),
    linear("BETA0", "1/V", "Second-order flattening of ionisation with Vds", 0, 0, 1, 0.02, _IONISATION),
    linear("BETA1", "", "First-order flattening of ionisation with Vds", 0, 0, 1, 0.05, _IONISATION),
    decades("BETA2", "V", "Rise of Vds that multiplies ionisation by e", 0.1, 0.005, 3, _IONISATION),
    linear("VDSATII0", "V", "Vdsatii of a long device at its threshold", 0.9, 0, 20, 0.3, _IONISATION),
    linear("LII", "V·m", "Fall of Vdsatii with 1/Leff", 0, -2e-6, 2e-6, 5e-8, _IONISATION),
    decades("ESATII", "1/m", "Inverse of the length that halves SII0", 1e7, 1e4, 1e9, _IONISATION),
    linear("SII0", "", "Rise of Vdsatii with the gate voltage", 0.5, 0, 5, 0.4, _IONISATION),
    linear("SII1", "1/V", "Flattening of that rise with the gate voltage", 0.1, 0, 10, 0.3, _IONISATION),
    linear("SIID", "1/V", "Flattening of that rise with the drain voltage", 0, 0, 5, 0.2, _IONISATION),
    linear("TII", "", "Relative change of VDSATII0 per unit of T/TNOM", 0, -3, 3, 0.3, f"{_IONISATION}, when warm"),
    linear("FBJTII", "", "Share of the bipolar current that ionises too", 0, 0, 3, 0.5, "Id-Vd with a floating body"),
    linear("RTH0", "K·m/W", "Thermal resistance times the width", 0, 0, 2, 0.03, _HEATING),
    *_bipolar(),
    decades("ISTUN", "A/m²", "Density of the junctions' reverse leakage", 1e-3, 1e-12, 1e9, _REVERSE),
    decades("NTUN", "", "Ideality of the reverse leakage", 10, 1, 1e3, _REVERSE),
    decades("VTUN0", "V", "Reverse voltage at which that leakage levels off", 3, 0.05, 100, _REVERSE),
    decades("AGIDL", "A/V", "Size of the gate-induced drain leakage", 1e-9, 1e-22, 1, _GIDL),
    decades("BGIDL", "V/m", "Field scale of the gate-induced drain leakage", 2.3e9, 1e7, 3e10, _GIDL),
    linear("EGIDL", "V", "Drain-gate voltage at which that leakage begins", 1.2, 0, 2, 0.4, _GIDL),
    decades("CJSWG", "F/m", "Junction capacitance at 0 V, per width and 100 nm of film", 1e-10, 1e-13, 1e-7, _JUNCTION),
    linear("PBSWG", "V", "Built-in potential of the junctions", 0.7, 0.2, 2, 0.1, _JUNCTION),
    linear("MJSWG", "", "Grading exponent of the junctions", 0.5, 0.01, 0.95, 0.1, _JUNCTION),
    linear("DELVT", "V", "Offset of the threshold, for capacitance", 0, -0.5, 0.5, 0.05, "the gate's C-V"),
    linear("DLCB", "m", "Further shortening of the body's charge", 0, -1e-6, 1e-6, 2e-8, "C-V at two lengths"),
)  # fmt: skip

_TWINS = bsimsoi_bipolar.DRAIN_SIDE | {"ISTUN": "IDTUN", "AGIDL": "AGISL", "BGIDL": "BGISL", "EGIDL": "EGISL"}
_TWINS |= {name: f"{name}D" for name in ("NTUN", "VTUN0", "CJSWG", "PBSWG", "MJSWG")}
_USAGE = (
    "With a body contact: M1 drain gate source backgate body dut W=... L=...",
    "With a floating body: M1 drain gate source backgate dut W=... L=...",
)


def _completed(values: Values) -> Values:
    """Make source and drain alike where a card does not tell them apart, and switch heating on if it has an RTH0."""
    twins = {twin: values[name] for name, twin in _TWINS.items() if name in values and twin not in values}
    return {**bsim3.symmetric(values), **twins, "SHMOD": float(values.get("RTH0", 0) > 0)}


def _read(text: str) -> Values:
    """Leave out what `_completed` would add, so that it goes on following the fitted values."""
    values = dict(bsim3.without_twins(MODEL.values_of(MODEL.spice.find(text))))
    if not values.pop("SHMOD", 0) and "RTH0" in values:
        values["RTH0"] = 0.0
    alike = [twin for name, twin in _TWINS.items() if name in values and values.get(twin) == values[name]]
    return {name: value for name, value in values.items() if name not in alike}


class _WithUsage(Model):
    def card(self, values: Values, polarity: int = 1) -> str:
        return comment(_USAGE) + super().card(values, polarity)


_TOLERANCES = (("reltol=1e-6 gmin=1e-15", 1e-14), ("reltol=1e-4 gmin=1e-13 itl1=300 itl2=200", 1e-12))
NGSPICE = replace(mosfet.NGSPICE, tolerances=_TOLERANCES, aided=True)
"""Newton's method alone can miss a floating body's voltage where it steps through the kink."""
_SPICE = replace(
    mosfet.SPICE,
    levels=(10, 58, 70, 70450),
    read=_read,
    constants={"VERSION": 4.4, "SOIMOD": 0, "BINUNIT": 1},
    resistances=("RSH", "RBSH", "RBODY"),
    aliases={"NLX": "LPE0", "NGIDL": "EGIDL", "TREF": "TNOM"},
)
MODEL: Model = _WithUsage("bsimsoi", ("d", "g", "s", "e", "b"), PARAMETERS, NGSPICE, _SPICE, _completed)
