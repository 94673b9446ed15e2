"""The settings and parameters of series-parasitics and cold-fet."""

import math
from typing import Literal, Self

from pydantic import model_validator

from workbench.data.settings import Settings, setting
from workbench.extraction.core.method import ParameterSpec
from workbench.extraction.methods.rf.network_data import bare_setting, column_setting
from workbench.rf.biases import Column


class BandSettings(Settings):
    f_low: float | None = setting(None, "Band from", "Hz", gt=0, help="Blank starts at the lowest frequency.")
    f_high: float | None = setting(None, "Band to", "Hz", gt=0, help="Blank ends at the highest frequency.")
    column: Column = column_setting("Advanced")
    bare: bool = bare_setting("Advanced")

    @model_validator(mode="after")
    def _band(self) -> Self:
        self.require_below("f_low", "f_high")
        return self


class SeriesSettings(BandSettings):
    solution: Literal["fit", "paper"] = setting(
        "fit", "Solution", help="Fit all sweeps to a distributed channel, or use Jang's closed form (8.23, 8.26)."
    )
    vgs_min: float | None = setting(
        None, "Least |Vgs|", "V", ge=0, help="Blank takes the sweeps at which the channel conducts well."
    )
    channel: Literal["auto", "free", "ideal"] = setting(
        "auto",
        "Channel resistance",
        group="Advanced",
        help="Free at each bias, or ideal: falling as 1/(Vgs − Vth). Auto is ideal only where that fits and is needed.",
    )
    power: float | None = setting(
        None, "Exponent P", group="Advanced", gt=0, le=4, help="Of the closed form's extrapolation. Blank fits it."
    )


class ColdSettings(BandSettings):
    solution: Literal["fit", "paper"] = setting(
        "fit", "Solution", help="Refine by a fit to S, or keep the band's means of Re Z (Jang's 8.1 to 8.3)."
    )
    vgs: float | None = setting(None, "Vgs", "V", help="The nearest sweep at Vds = 0 is used. Blank is 0 V.")


_SETTLE = "at Vds = 0 at five or more gate voltages well above threshold, and to a higher frequency"
_POSITIVE = (0.0, math.inf)
_ARMS = {"G": "gate", "S": "source", "D": "drain"}
SERIES = (
    *(
        ParameterSpec(
            f"R{k}", "Ω", f"Series resistance of the {arm}.", 2.0, physical=(-0.05, 1e5), scale=0.3, settle=_SETTLE
        )
        for k, arm in _ARMS.items()
    ),
    *(
        ParameterSpec(
            f"L{k}",
            "H",
            f"Series inductance of the {arm}.",
            1e-11,
            physical=(-1e-12, 1e-7),
            scale=2e-12,
            settle=_SETTLE,
        )
        for k, arm in _ARMS.items()
    ),
)
NAMES = tuple(spec.name for spec in SERIES)


def _capacitance(name: str, text: str) -> ParameterSpec:
    return ParameterSpec(name, "F", text, 0.0, scale=1e-14, settle=_SETTLE)


CHANNEL = (
    ParameterSpec(
        "RCH", "Ω", "Channel resistance at the strongest gate bias.", 10.0, _POSITIVE, log=True, settle=_SETTLE
    ),
    ParameterSpec("CCH", "F", "Gate-to-channel capacitance at that bias.", 1e-13, _POSITIVE, log=True, settle=_SETTLE),
)
AROUND = (
    _capacitance("COV", "Overlap capacitance: the mean of the source's and the drain's."),
    _capacitance("DCOV", "By how much the drain's overlap exceeds that mean."),
    _capacitance("CJ", "Junction capacitance of the drain, and of the source."),
    ParameterSpec("RB", "Ω", "Substrate resistance.", 0.0, _POSITIVE, scale=30.0, settle=_SETTLE),
    ParameterSpec("CB", "F", "Capacitance across RB.", 0.0, _POSITIVE, scale=1e-14, settle=_SETTLE),
    _capacitance("CGB", "Capacitance from the gate to the body's contact."),
)
RG_CHANNEL = ParameterSpec(
    "RG_CHANNEL", "Ω", "RCH/12: what the channel adds to the gate's apparent resistance.", 1.0, settle=_SETTLE
)
COLD = tuple(
    ParameterSpec(f"C{pins}", "F", f"{text} capacitance.", 1e-14, physical=(-1e-16, 1e-6), scale=1e-15)
    for pins, text in (("GS", "Gate-source"), ("GD", "Gate-drain"), ("DS", "Drain-source"))
)
