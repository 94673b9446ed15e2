"""mosfet-quasistatic: the charge-conserving small-signal circuit of Kwon, Je, Lee and Shin."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from workbench.data.dataset import Array
from workbench.data.plot import Axis, Plot, Series
from workbench.data.quantity import format_quantity
from workbench.extraction.core.method import ParameterSpec
from workbench.extraction.core.result import Cause, Notice
from workbench.extraction.methods.rf.mosfet_quasistatic import solutions
from workbench.extraction.methods.rf.small_signal import Circuit, Extras, Solution, Sweeps, Values, make_method
from workbench.extraction.methods.rf.small_signal.plots import bias_plot
from workbench.rf.biases import families

_POSITIVE = (0.0, math.inf)
_HIGHER, _LOWER = "to higher frequencies", "from lower frequencies, with more averaging"
_SUBSTRATE = "across the substrate's corner frequency, 1 / (2π RSUBD CJD)"
_VALID = 0.1  # of (ω Cgg Rg)²

ELEMENTS = (
    ParameterSpec("RG", "Ω", "Gate resistance, with the channel's share.", 10.0, physical=_POSITIVE, settle=_HIGHER),
    ParameterSpec("CGS", "F", "Gate charge per Vgs, at constant Vgd.", 1e-13, physical=_POSITIVE, settle=_HIGHER),
    ParameterSpec("CGD", "F", "Gate charge per Vgd, at constant Vgs.", 3e-14, physical=_POSITIVE, settle=_HIGHER),
    ParameterSpec("CDG", "F", "Drain charge per Vdg, at constant Vds.", 5e-14, physical=_POSITIVE, settle=_HIGHER),
    ParameterSpec("CDS", "F", "Drain charge per Vds; it may be negative.", 2e-14, scale=2e-15, settle=_SUBSTRATE),
    ParameterSpec("GM", "S", "Transconductance.", 0.02, physical=_POSITIVE, scale=1e-4, settle=_LOWER),
    ParameterSpec("GDS", "S", "Output conductance.", 1e-3, physical=_POSITIVE, scale=1e-5, settle=_LOWER),
    ParameterSpec("CJD", "F", "Capacitance of the drain junction.", 5e-14, physical=_POSITIVE, settle=_SUBSTRATE),
    ParameterSpec("RSUBD", "Ω", "Substrate resistance under the drain.", 200.0, physical=_POSITIVE, settle=_SUBSTRATE),
)
_VALIDITY = ParameterSpec(
    "VALIDITY",
    "",
    "(ω Cgg Rg)² at the top of the band; Kwon's formulas need it small.",
    0.0,
    scale=_VALID,
    tolerance=1.0,
    settle=_HIGHER,
)


def _regressions(sweeps: Sweeps, v: Values) -> list[Plot]:
    """Kwon's figures 2 and 3. The third is drawn behind RG, where it is straight at all frequencies."""
    square, y, model = sweeps.omega**2, sweeps.y, solutions.admittance(v, sweeps.omega)
    loss = solutions.intrinsic(y, v["RG"])[3].real - v["GDS"]
    straight = square * v["RSUBD"] + 1 / (v["CJD"] ** 2 * v["RSUBD"])
    clear = np.where(np.abs(square / loss) < 3 * np.abs(straight).max(), square / loss, np.nan)

    def plot(title: str, axis: Axis, measured: Array, rebuilt: Array, intercept: Array) -> Plot:
        on, x, curve = np.isfinite(measured[0]), np.r_[0.0, square], np.r_[intercept[0], rebuilt[0]]
        points = Series(square[on], measured[0, on], "Measured")
        drawn = Series(x[np.isfinite(curve)], curve[np.isfinite(curve)], "Circuit", "model")
        return Plot(title, Axis("ω² in rad²/s²"), axis, (points, drawn))

    lowest = 1 / (v["CJD"] ** 2 * v["RSUBD"])
    return [
        plot("GM regression", Axis("Re Y21", "S"), y[..., 1, 0].real, model[..., 1, 0].real, v["GM"]),
        plot("GDS regression", Axis("Re Y22", "S"), y[..., 1, 1].real, model[..., 1, 1].real, v["GDS"]),
        plot("Substrate regression", Axis("ω² / (Re Y22 − GDS) in Ω/s²"), clear, straight, lowest),
    ]


def _netlist(v: Mapping[str, float]) -> list[str]:
    rg, rsubd = (v[name] or 1e-6 for name in ("RG", "RSUBD"))  # ngspice turns 0 Ω into 1 mΩ
    return [
        f"rg g gi {rg:.10g}",
        f"cgs gi s {v['CGS']:.10g}",
        f"cgd gi d {v['CGD']:.10g}",
        f"cds d s {v['CDS']:.10g}",
        f"gm d s gi s {v['GM']:.10g}",
        f"gds d s d s {v['GDS']:.10g}",
        f"cjd d sub {v['CJD']:.10g}",
        f"rsubd sub s {rsubd:.10g}",
        "* The drain alone carries the current (Cdg - Cgd) dVdg/dt.",
        "em m1 s d gi 1",
        f"cm m1 m2 {v['CDG'] - v['CGD']:.10g}",
        "vm m2 s 0",
        "fm d s vm 1",
    ]


def _extras(solution: Solution) -> Extras:
    v, k, top = solution.values, solution.index, solution.sweeps.omega[-1]
    figures = (top * (v["CGS"] + v["CGD"]) * v["RG"]) ** 2
    figure, notices, plots = float(figures[k, 0]), [], []
    evidence = solution.evidence.derived(_VALIDITY, lambda e: (top * (e["CGS"] + e["CGD"]) * e["RG"]) ** 2)
    error = {name: np.nan_to_num(e[k, 0]) for name, e in solution.errors.items()}
    if figure > _VALID and solution.sweeps.settings.solution == "paper":
        text = f"(ω Cgg Rg)² reaches {figure:.2g} at {format_quantity(top / (2 * math.pi), 'Hz')}"
        notices.append(Notice("beyond-validity", f"{text}, too much for Kwon's formulas. Lower “f_high”, or fit."))
    drain = float((v["CDS"] + v["CDG"])[k, 0])
    negative = bool(drain < -3 * (error["CDS"] + error["CDG"]) - 1e-16)
    if negative:
        text = f"The drain's own capacitance, CDS + CDG, is {format_quantity(drain, 'F', 3)}, but cannot be negative."
        notices.append(
            Notice("unphysical", f"{text} Check that the open dummy belongs to this device.", cause=Cause.FLAWED_DATA)
        )
    if len(solution.biases) > 1:
        axis, curves = Axis("(ω Cgg Rg)²"), families(solution.biases)
        plots.append(bias_plot("Validity against bias", axis, curves, {"VALIDITY": figures}, solution.suits))
    return Extras([evidence["VALIDITY"]], plots, notices, not negative)


CIRCUIT = Circuit(
    elements=ELEMENTS,
    admittance=solutions.admittance,
    solutions={"direct": solutions.direct, "paper": solutions.paper},
    per_frequency=solutions.per_frequency,
    regressions=_regressions,
    netlist=_netlist,
    derived=(_VALIDITY,),
    extras=_extras,
    restarts=solutions.restarts,
)
METHOD = make_method(
    CIRCUIT,
    "mosfet-quasistatic",
    "MOSFET small signal, quasi-static",
    "Kwon's charge-conserving circuit with gate and substrate resistance, from S-parameters at one bias or a grid.",
)
