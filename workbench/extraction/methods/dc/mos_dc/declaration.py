"""The settings and parameters of mos-dc."""

from typing import Literal

from workbench.data.settings import Settings, setting
from workbench.extraction.core.diagnosis.bench import leads_setting
from workbench.extraction.core.method import ParameterSpec

_SIZE = "From the source; the sign does not matter."


class MosDcSettings(Settings):
    threshold: Literal["max-gm", "constant-current"] = setting(
        "max-gm", "Threshold by", help="The tangent at maximum gm, minus Vd/2; or the gate voltage at a set current."
    )
    current: float = setting(
        1e-7, "Current per square", "A", gt=0, help="The constant-current threshold is taken at this times M × W / L."
    )
    vb: float | None = setting(
        None, "Body bias", "V", help="From the source, with its sign; blank for the one nearest zero."
    )
    vd_lin: float | None = setting(
        None, "Low drain voltage", "V", help=f"For VTH, GM_MAX, SS and RON; blank for the lowest. {_SIZE}"
    )
    vdd: float | None = setting(
        None, "High drain voltage", "V", help=f"For ION, IOFF and DIBL; blank for the highest. {_SIZE}"
    )
    vg_on: float | None = setting(
        None, "Gate voltage when on", "V", help=f"For ION and RON; blank to equal the high drain voltage. {_SIZE}"
    )
    leads: float | None = leads_setting("source and drain")
    ve: float | None = setting(
        None, "Back gate", "V", group="Advanced", help="From the source, with its sign; blank for the one nearest zero."
    )


PARAMETERS = (
    ParameterSpec("VTH", "V", "Threshold at the low drain voltage, with its sign.", 0.5, scale=0.5, tolerance=0.1),
    ParameterSpec("GM_MAX", "S", "Largest transconductance at the low drain voltage.", 1e-4, (0, 1e4), log=True),
    ParameterSpec("SS", "V/dec", "Subthreshold swing over the steepest decade.", 0.08, (0, 100), tolerance=0.1),
    ParameterSpec("DIBL", "V/V", "Fall of the threshold's size per volt on the drain.", 0.0, scale=0.04),
    ParameterSpec("ION", "A", "Size of the drain current with gate and drain high.", 1e-3, (0, 1e4), log=True),
    ParameterSpec("IOFF", "A", "Size of the drain current with the gate at the source.", 1e-12, (0, 1e4), log=True),
    ParameterSpec("RON", "Ω", "Vds / Id with the gate high and the drain low.", 1e3, (0, 1e18), log=True),
    ParameterSpec("GAMMA", "√V", "Body factor: slope of the threshold's size against √(PHI + Vsb).", 0.4, scale=0.1),
    ParameterSpec("PHI", "V", "Surface potential that GAMMA assumes.", 0.7, (0.1, 5), held=True, typical=(0.4, 1.2)),
)  # fmt: skip
SPECS = {spec.name: spec for spec in PARAMETERS}
