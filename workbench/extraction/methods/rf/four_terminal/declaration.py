"""The settings and parameters of four-terminal."""

import math
from typing import Literal, Self

from pydantic import model_validator

from workbench.data.errors import SettingError
from workbench.data.settings import Settings, setting
from workbench.extraction.core.method import ParameterSpec

PINS = "gdsb"
G, D, S, B = range(4)
PAIRS = {row + column: (j, k) for j, row in enumerate(PINS) for k, column in enumerate(PINS)}
TRANSFERS = {"GM": (D, G), "GMB": (D, B), "GMX": (B, G)}
AMPLIFIED = ("ds", "db", "dg", "sd")  # the capacitances of Jang's 4.18 to 4.20 and 5.13

_BIAS = "Report the bias nearest to this. Blank takes the one with the largest gm."
_LONG = "Long-channel overlay"


class FourTerminalSettings(Settings):
    ports: str = setting(
        "auto", "Port order", help="The terminals at ports 1 to 4, such as gdsb or dgsb; auto tells them from the data."
    )
    at_vgs: float | None = setting(None, "Report at Vgs", "V", help=_BIAS)
    at_vds: float | None = setting(None, "Report at Vds", "V", help=_BIAS)
    at_vbs: float | None = setting(None, "Report at Vbs", "V", help=_BIAS)
    at_sweep: int | None = setting(None, "Report sweep", ge=1, help="Its number, for data that state no bias.")
    f0: float | None = setting(
        None, "Spot frequency", "Hz", gt=0, help="Report the nearest frequency; blank gives the low-frequency limit."
    )
    f_low: float | None = setting(None, "Band from", "Hz", gt=0, help="Blank starts at the lowest frequency.")
    f_high: float | None = setting(None, "Band to", "Hz", gt=0, help="Blank ends at the highest frequency.")
    tox: float | None = setting(
        None, "Oxide thickness", "m", gt=0, le=1e-5, group=_LONG, help="With W and L. Blank scales the overlay to Cgg."
    )
    vt: float | None = setting(
        None, "Threshold", "V", group=_LONG, help="Blank takes the degree of saturation from the conductances."
    )
    delta: float | None = setting(None, "Bulk-charge factor", ge=0, le=5, group=_LONG, help="Blank takes gmb / gm.")
    vfb: float | None = setting(None, "Flat-band voltage", "V", group=_LONG, help="For the overlay below threshold.")
    gamma: float | None = setting(None, "Body effect", gt=0, group=_LONG, help="In √V, for the overlay in depletion.")
    signs: Literal["auto", "jang", "matrix"] = setting(
        "auto",
        "Signs in a table",
        group="Advanced",
        help="jang: a plain capacitor gives a positive cgd. matrix: a negative one, as in Y. auto tells from the data.",
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.order and sorted(self.order) != sorted(PINS):
            raise SettingError("ports", "must be auto, or the letters g, d, s and b in the order of the ports")
        self.require_below("f_low", "f_high")
        return self

    @property
    def order(self) -> str:
        """The terminals' letters by port, or "" if they are to be found."""
        letters = "".join(c for c in self.ports.lower() if c not in " ,;-")
        return "" if letters == "auto" else letters


def _element(letter: str, pair: str) -> ParameterSpec:
    sign = "" if pair[0] == pair[1] else "−"
    if letter == "C":
        return ParameterSpec(f"C{pair.upper()}", "F", f"{sign}Im(Y{pair}) / ω.", 0.0, scale=1e-14)
    return ParameterSpec(f"G{pair.upper()}", "S", f"{sign}Re(Y{pair}).", 0.0, scale=1e-3)


PARAMETERS = (
    ParameterSpec("GM", "S", "Gate transconductance, Re(Ydg − Ygd).", 0.0, scale=1e-3),
    ParameterSpec("GMB", "S", "Bulk transconductance, Re(Ydb − Ybd).", 0.0, scale=1e-3),
    ParameterSpec("GMX", "S", "Transconductance from gate to bulk, Re(Ybg − Ygb).", 0.0, scale=1e-3),
    *(_element(letter, pair) for letter in "CG" for pair in PAIRS),
    ParameterSpec("RSUB", "Ω", "Resistance in series with the bulk terminal.", 0.0, (0, math.inf), scale=100),
    ParameterSpec("F_BULK", "Hz", "Corner of the bulk-resistance effect, 1 / (2π RSUB Cbb).", 1e10, log=True),
    *(
        ParameterSpec(f"C{p.upper()}_INT", "F", f"C{p} without the bulk resistance.", 0.0, scale=1e-14)
        for p in AMPLIFIED
    ),
    ParameterSpec(
        "SUM_RULE", "", "Largest sum of a row or column of Y, as a share of its largest element.", 0.0, scale=1.0
    ),
)
SPECS = {spec.name: spec for spec in PARAMETERS}
