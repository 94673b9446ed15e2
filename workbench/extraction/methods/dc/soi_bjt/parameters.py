"""The settings and parameters of soi-bjt."""

from __future__ import annotations

from typing import Any

from workbench.data.settings import setting
from workbench.extraction.core.curves import window_check
from workbench.extraction.core.method import ParameterSpec
from workbench.extraction.core.start_card import StartCardSettings
from workbench.models.builtin.bsimsoi_bipolar import BIPOLAR as BIPOLAR
from workbench.models.builtin.bsimsoi_bipolar import PARAMETERS as PARAMETERS
from workbench.models.builtin.bsimsoi_bipolar import TEMPERATURE as TEMPERATURE


def _advanced(label: str, unit: str, help: str, default: float | None = None, **limits: Any) -> Any:
    return setting(default, label, unit, group="Advanced", help=help, **limits)


_LEAD = "The bench's known resistance in series with"


class SoiBjtSettings(StartCardSettings):
    """The settings of soi-bjt. Voltages are written for an n device, and a p device mirrors them."""

    vbs_min: float | None = setting(None, "Fit from", "V", help="Lowest forward bias of the body-source junction.")
    vbs_max: float | None = setting(None, "Fit to", "V", help="Highest forward bias of the body-source junction.")
    vgs_max: float | None = setting(
        None,
        "Channel off up to VGS",
        "V",
        help="Fit all points up to this VGS (VSG for a p device). Left empty, the data show where the channel is off.",
    )
    vds_max: float | None = _advanced("Highest VDS", "V", "Leaves out the points above this drain voltage.", gt=0)
    noise_floor: float | None = _advanced(
        "Noise floor", "A", "Rms noise of a small current. Left empty: estimated.", gt=0
    )
    body_lead: float = _advanced(
        "Body lead", "Ω", f"{_LEAD} the body. The fit allows for it; the card leaves it out.", 0.0, ge=0, le=1e7
    )
    source_lead: float = _advanced(
        "Source and drain leads", "Ω", f"{_LEAD} the source, and likewise with the drain.", 0.0, ge=0, le=1e5
    )
    tnom: float | None = _advanced(
        "Nominal temperature",
        "°C",
        "With several temperatures, the one at which the values are stated. Left empty: the one nearest 27 °C.",
        ge=-200,
        le=400,
    )

    _windows = window_check(("vbs_min", "vbs_max"))


_THERMAL = ParameterSpec("RTH0", "K m/W", "Thermal resistance times the width", 0.0, bounds=(0, 1))

SPECS = {spec.name: spec for spec in (*PARAMETERS, _THERMAL)}
"""All that the fit can vary. The thermal resistance corrects the data, and is no part of the result."""
