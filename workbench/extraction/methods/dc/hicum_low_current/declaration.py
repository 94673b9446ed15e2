"""The settings and parameters of hicum-low-current."""

from __future__ import annotations

from typing import Literal, Self

from pydantic import model_validator

from workbench.data.errors import SettingError
from workbench.data.settings import Settings, setting
from workbench.extraction.core.method import ParameterSpec
from workbench.extraction.methods.rf.network_data import bare_setting, column_setting
from workbench.rf.biases import Column

LEAST_CHARGE = 1e-20  # C; HICUM divides by QP0, so a fit stops here
RATIOS = ("C10_HJEI", "QP0_HJEI", "IS")
_WINDOW = "Vbe of the straight line, positive for a pnp too; blank to stay clear of noise and series resistance."
_BAND = "The band of cold S-parameters over which C is averaged; both blank for 1 to 10 GHz."


class HicumSettings(Settings):
    vmin: float | None = setting(None, "Fit from", "V", help=_WINDOW)
    vmax: float | None = setting(None, "Fit to", "V", help=_WINDOW)
    rj: float | None = setting(
        None, "Junction depth", "m", ge=0, le=1e-4, help="Splits the capacitance, with the emitter's W and L."
    )
    workaround: Literal["none", "split", "mcf"] = setting(
        "none",
        "Workaround",
        help="For a negative intercept: split fits VDEI and ZEI of a tenth of the capacitance to Ic; mcf fits MCF.",
    )
    cv_vmin: float | None = setting(
        None, "C-V from", "V", group="Advanced", help="Lowest Vbe in the capacitance fit; blank for no limit."
    )
    cv_vmax: float | None = setting(
        None, "C-V to", "V", group="Advanced", help="Highest Vbe in the capacitance fit; blank to stop before Ic flows."
    )
    f_low: float | None = setting(None, "Average from", "Hz", gt=0, group="Advanced", help=_BAND)
    f_high: float | None = setting(None, "Average to", "Hz", gt=0, group="Advanced", help=_BAND)
    column: Column = column_setting("Advanced")
    bare: bool = bare_setting("Advanced")

    @model_validator(mode="after")
    def _windows(self) -> Self:
        for low, high in (("vmin", "vmax"), ("cv_vmin", "cv_vmax")):
            ends = getattr(self, low), getattr(self, high)
            if None not in ends and ends[0] >= ends[1]:
                raise SettingError(low, f"must be below {high}, which is {ends[1]:g} V")
        return self


_TETRODE = "QP0 on a tetrode"
_CHUCK = "Ic over more decades on a regulated chuck"


def _positive(
    name: str, unit: str, help: str, default: float, settle: str = "", *aliases: str, least: float = 1e-60
) -> ParameterSpec:
    return ParameterSpec(name, unit, help, default, (least, 1), (0, 1), log=True, settle=settle, aliases=aliases)


def _potential(name: str, help: str, *aliases: str) -> ParameterSpec:
    return ParameterSpec(
        name, "V", help, 0.9, (0.1, 10), (0.1, 3.5), settle=_CHUCK, typical=(0.4, 1.5), aliases=aliases
    )


def _grading(name: str, help: str, *aliases: str) -> ParameterSpec:
    return ParameterSpec(name, "", help, 0.3, (1e-3, 0.999), settle=_CHUCK, typical=(0.02, 0.99), aliases=aliases)


def _per_kelvin(name: str, unit: str) -> ParameterSpec:
    return ParameterSpec(f"{name}_PER_K", f"{unit}/K", f"Change of {name} if the device was 1 K warmer than TEMP.", 0.0)


PARAMETERS = (
    _positive("C10_HJEI", "A·C", "C10/HJEI, the slope of the line.", 2e-30, _CHUCK, "C10/HJEI"),
    _positive("QP0_HJEI", "C", "QP0/HJEI, minus its intercept.", 2e-14, _CHUCK, "QP0/HJEI", least=1e-30),
    _positive("IS", "A", "Saturation current, C10/QP0.", 1e-16, _CHUCK),
    _per_kelvin("C10_HJEI", "A·C"),
    _per_kelvin("QP0_HJEI", "C"),
    _per_kelvin("IS", "A"),
    _positive("C10", "A·C", "Constant of the transfer current.", 2e-30, _TETRODE),
    # A base holds more than six holes.
    ParameterSpec(
        "QP0", "C", "Hole charge at zero bias.", 2e-14, (LEAST_CHARGE, 1), (1e-18, 1), log=True, settle=_TETRODE
    ),
    ParameterSpec("HJEI", "", "Weight of Qjei.", 1.0, (1e-12, 1e12), (1e-3, 100), log=True, settle=_TETRODE),
    ParameterSpec(
        "MCF",
        "",
        "Non-ideality of Ic: 1, unless the workaround mcf fits it.",
        1.0,
        (0.5, 3),
        (0.9, 1.3),
        tolerance=0.02,
        settle=_CHUCK,
        typical=(0.95, 1.1),
    ),
    _positive("CJE0", "F", "Base-emitter depletion capacitance at 0 V.", 2e-14, "", "CJE", "CJ0"),
    _potential("VDE", "Its built-in potential.", "VJE", "VJ", "VDEP"),
    _grading("ZE", "Its grading exponent.", "MJE", "ZEP"),
    ParameterSpec("AJE", "", "Its peak over CJE0.", 2.5, (1.01, 1e3), held=True, typical=(1.1, 5), aliases=("AJEP",)),
    ParameterSpec(
        "CPAR", "F", "Constant capacitance beside it.", 0.0, (0, 1), typical=(0, 5e-14), aliases=("CPE", "CBEPAR")
    ),
    ParameterSpec("XJBE", "", "The intrinsic share of CJE0.", 1.0, (1e-3, 1), typical=(0.05, 1)),
    _positive("CJEI0", "F", "Intrinsic part, XJBE × CJE0.", 2e-14),
    ParameterSpec("CJEP0", "F", "Peripheral part, the rest.", 0.0, (0, 1), typical=(0, 5e-14)),
    _potential("VDEI", "Potential in Qjei: VDE, unless the workaround split fits it."),
    _grading("ZEI", "Exponent in Qjei: ZE, unless the workaround split fits it."),
    ParameterSpec(
        "AJEI", "", "Peak in Qjei: AJE, or 10 with the workaround split.", 2.5, (1.01, 1e3), typical=(1.1, 20)
    ),
    ParameterSpec("RE", "Ω", "Series resistance as Ic sees it, if known.", 0.0, (0, 1e6), held=True, typical=(0, 50)),
    ParameterSpec("T0", "s", "Low-current transit time, if known.", 0.0, (0, 1e-3), held=True, typical=(0, 1e-11)),
)
SPECS = {spec.name: spec for spec in PARAMETERS}
