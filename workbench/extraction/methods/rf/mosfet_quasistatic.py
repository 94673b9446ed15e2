"""The quasi-static, charge-conserving small-signal circuit of a MOSFET, with gate and substrate resistance.

The source is Kwon, Je, Lee and Shin, "RF CMOS Device Modeling: BSIM-Based Physical Model with Root-Like Construction
Approach - Small Signal Modeling". The circuit holds while the channel's charge follows the voltages, to about a third
of fT. The direct solution is exact for it at any frequency, and the paper's formulas need (ω Cgg Rg)² to be small.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from workbench.data.dataset import Array
from workbench.data.plot import Axis, Plot, Series
from workbench.data.quantity import format_quantity
from workbench.extraction.core.batched import linear, mean
from workbench.extraction.core.method import Method, ParameterSpec
from workbench.extraction.core.result import Cause, Notice
from workbench.extraction.methods.rf.network_plots import bias_plot
from workbench.extraction.methods.rf.small_signal import (
    Circuit,
    CircuitSettings,
    Extras,
    Hold,
    Solution,
    Values,
    circuit_method,
    drain_fit,
    element,
    solve_circuit,
)
from workbench.models.spice.card import Subcircuit
from workbench.rf.biases import Biases, families
from workbench.rf.network import Z0
from workbench.rf.twoport import entries, matrix

_HIGHER, _LOWER = "to higher frequencies", "from lower frequencies, with more averaging"
_SUBSTRATE = "across the substrate's corner frequency, 1 / (2π RSUBD CJD)"
_VALID = 0.1  # of (ω Cgg Rg)²

ELEMENTS = (
    element("RG", "Ω", "Gate resistance, with the channel's share.", 10.0, _HIGHER),
    element("CGS", "F", "Gate charge per Vgs, at constant Vgd.", 1e-13, _HIGHER),
    element("CGD", "F", "Gate charge per Vgd, at constant Vgs.", 3e-14, _HIGHER),
    element("CDG", "F", "Drain charge per Vdg, at constant Vds.", 5e-14, _HIGHER),
    ParameterSpec("CDS", "F", "Drain charge per Vds; it may be negative.", 2e-14, scale=2e-15, settle=_SUBSTRATE),
    element("GM", "S", "Transconductance.", 0.02, _LOWER, scale=1e-4),
    element("GDS", "S", "Output conductance.", 1e-3, _LOWER, scale=1e-5),
    element("CJD", "F", "Capacitance of the drain junction.", 5e-14, _SUBSTRATE),
    element("RSUBD", "Ω", "Substrate resistance under the drain.", 200.0, _SUBSTRATE),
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

# The circuit


def admittance(v: Values, omega: Array) -> Array:
    s, cgg = 1j * omega, v["CGS"] + v["CGD"]
    inner = 1 / (1 + s * (v["RG"] * cgg))  # the share of the gate voltage behind RG
    forward, back = (v["GM"] - s * v["CDG"]) * inner, s * v["CGD"]
    drain = v["GDS"] + s * (v["CDS"] + v["CDG"]) + _substrate(v, omega)
    return matrix(s * cgg * inner, -back * inner, forward, drain + back * v["RG"] * forward)


def _substrate(v: Values, omega: Array) -> Array:
    return np.asarray(1j * omega * v["CJD"] / (1 + 1j * omega * (v["CJD"] * v["RSUBD"])))


def _intrinsic(y: Array, rg: Array) -> tuple[Array, Array, Array, Array]:
    """Return Y11, Y12, Y21 and Y22 behind the gate resistance."""
    y11, y12, y21, y22 = entries(y)
    k = 1 / (1 - rg * y11)
    return y11 * k, y12 * k, y21 * k, y22 + y12 * y21 * k * rg


def _netlist(card: Subcircuit, v: Mapping[str, float]) -> None:
    card.add("rg", "g gi", v["RG"] or 1e-6)  # ngspice turns 0 Ω into 1 mΩ
    card.add("cgs", "gi s", v["CGS"])
    card.add("cgd", "gi d", v["CGD"])
    card.add("cds", "d s", v["CDS"])
    card.add("gm", "d s gi s", v["GM"])
    card.add("gds", "d s d s", v["GDS"])
    card.add("cjd", "d sub", v["CJD"])
    card.add("rsubd", "sub s", v["RSUBD"] or 1e-6)
    card.comment("The drain alone carries the current (Cdg - Cgd) dVdg/dt.")
    card.add("em", "m1 s d gi", 1)
    card.add("cm", "m1 m2", v["CDG"] - v["CGD"])
    card.add("vm", "m2 s", 0)
    card.add("fm", "d s vm", 1)


# Solutions


def _direct(sweeps: Biases, hold: Hold) -> Values:
    """Solve for the elements with no assumption of low frequency. The weights follow from equal noise on S."""
    w, y = sweeps.omega, sweeps.y
    gate, drain = 1 / np.abs(1 + Z0 * y[..., 0, 0]) ** 2, 1 / np.abs(1 + Z0 * y[..., 1, 1]) ** 2
    rg = mean((1 / y[..., 0, 0]).real, (np.abs(y[..., 0, 0]) ** 2 * gate) ** 2)
    rg = np.full_like(rg, hold["RG"]) if "RG" in hold else rg
    y11, y12, y21, y22 = _intrinsic(y, rg)
    both = gate * drain
    cgd, cdg = mean(-y12.imag / w, both * w**2), mean(-y21.imag / w, both * w**2)
    found = {"RG": rg, "CGS": mean(y11.imag / w, (gate * w) ** 2) - cgd, "CGD": cgd, "CDG": cdg}
    # With τ = RSUBD CJD, Y22 (1 + s τ) is a polynomial of second degree in s, so τ enters linearly.
    s = 1j * w
    tau = linear([-s * y22, 1.0, s, s * s], y22, drain**2).x[:, :1]
    found |= _output(w, y22, drain**2, tau, cdg)
    return found | {"GM": mean(y21.real, both)}


def _output(w: Array, y22: Array, weights: Array, tau: Array, cdg: Array) -> dict[str, Array]:
    """Return the elements of the intrinsic Y22 for a known τ = RSUBD CJD."""
    gds, cdd, cjd = drain_fit(w, y22, weights, tau).x.T[:, :, None]
    return {"GDS": gds, "CDS": cdd - cdg, "CJD": cjd, "RSUBD": tau / cjd}


def _restarts(sweeps: Biases, hold: Hold, v: Values) -> list[Values]:
    """Offer two other starts for the fit: with the substrate's corner above the band, and inside it."""
    y22, weights = _intrinsic(sweeps.y, v["RG"])[3], sweeps.good.astype(float)
    return [_output(sweeps.omega, y22, weights, np.array([[k / sweeps.omega[-1]]]), v["CDG"]) for k in (0.5, 4.0)]


def _paper(sweeps: Biases, hold: Hold) -> Values:
    """Apply Kwon's equations 11 to 19, with 15 and 17 derived anew. Each is averaged over the band."""
    w, (y11, y12, y21, y22) = sweeps.omega, entries(sweeps.y)
    cgd, cgg, rg = mean(-y12.imag / w), mean(y11.imag / w), mean(y11.real / y11.imag**2, w**4)
    gm = linear([1.0, w**2], y21.real).x[:, :1]
    cdg = mean(-y21.imag / w, w**2) - gm * rg * cgg
    # Re Y22 is straight against ω² only well below the substrate's corner.
    count = np.cumsum(sweeps.good, axis=1)
    gds = linear([1.0, w**2], y22.real, (count <= np.maximum(count[:, -1:] // 10, 3)).astype(float)).x[:, :1]
    loss = y22.real - gds - w**2 * rg * cgd * (cdg + gm * rg * cgg)
    rsubd, intercept = linear([w**2, 1.0], w**2 / loss, (loss**2 / w**2) ** 2).x.T[:, :, None]
    cjd = 1 / np.sqrt(rsubd * intercept)
    cds = mean(y22.imag / w - cjd / (1 + (w * cjd * rsubd) ** 2), w**2) - cdg - gm * rg * cgd
    gate = {"RG": rg, "CGS": cgg - cgd, "CGD": cgd}
    return gate | {"CDG": cdg, "CDS": cds, "GM": gm, "GDS": gds, "CJD": cjd, "RSUBD": rsubd}


def _per_frequency(sweeps: Biases, v: Values) -> Values:
    """Solve each frequency alone. Y22 holds four elements, so each of them takes the others from `v`."""
    w, (y11, y12, y21, y22) = sweeps.omega, _intrinsic(sweeps.y, v["RG"])
    rest, branch = y22 - _substrate(v, w), 1 / (y22 - v["GDS"] - 1j * w * (v["CDS"] + v["CDG"]))
    return {
        "RG": (1 / sweeps.y[..., 0, 0]).real,
        "CGS": (y11 + y12).imag / w,
        "CGD": -y12.imag / w,
        "CDG": -y21.imag / w,
        "CDS": (rest + y21).imag / w,
        "GM": y21.real,
        "GDS": rest.real,
        "CJD": -1 / (w * branch.imag),
        "RSUBD": branch.real,
    }


# Plots, checks and the method


def _regressions(sweeps: Biases, v: Values) -> list[Plot]:
    """Draw Kwon's figures 2 and 3. The last plot is drawn behind RG, where it is straight at all frequencies."""
    square, y, model = sweeps.omega**2, sweeps.y, admittance(v, sweeps.omega)
    loss = _intrinsic(y, v["RG"])[3].real - v["GDS"]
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


def _extras(solution: Solution) -> Extras:
    """Report how valid the paper's formulas are, and reject a drain whose own capacitance is negative."""
    v, k, top = solution.values, solution.index, solution.biases.inside.omega[-1]
    figures = (top * (v["CGS"] + v["CGD"]) * v["RG"]) ** 2
    figure, notices, plots = float(figures[k, 0]), [], []
    evidence = solution.evidence.derived(_VALIDITY, lambda e: (top * (e["CGS"] + e["CGD"]) * e["RG"]) ** 2)
    error = {name: np.nan_to_num(e[k, 0]) for name, e in solution.errors.items()}
    if figure > _VALID and solution.kind == "paper":
        text = f"(ω Cgg Rg)² reaches {figure:.2g} at {format_quantity(top / (2 * math.pi), 'Hz')}"
        text += ", too much for Kwon's formulas. Lower “Band to”, or set “Solution” to fit."
        notices.append(Notice("beyond-validity", text))
    drain = float((v["CDS"] + v["CDG"])[k, 0])
    negative = bool(drain < -3 * (error["CDS"] + error["CDG"]) - 1e-16)
    if negative:
        text = f"The drain's own capacitance, CDS + CDG, is {format_quantity(drain, 'F', 3)}, but cannot be negative."
        text += " Check that the open dummy belongs to this device."
        notices.append(Notice("unphysical", text, cause=Cause.FLAWED_DATA))
    if len(solution.biases) > 1:
        axis, curves = Axis("(ω Cgg Rg)²"), families(solution.biases)
        plots.append(bias_plot("Validity against bias", axis, curves, {"VALIDITY": figures}, solution.suits))
    return Extras([evidence["VALIDITY"]], plots, notices, not negative)


CIRCUIT = Circuit(
    elements=ELEMENTS,
    admittance=admittance,
    solutions={"direct": _direct, "paper": _paper},
    per_frequency=_per_frequency,
    regressions=_regressions,
    netlist=_netlist,
    derived=(_VALIDITY,),
    extras=_extras,
    restarts=_restarts,
)
METHOD: Method = circuit_method(
    name="mosfet-quasistatic",
    title="MOSFET small signal, quasi-static",
    summary="Kwon's charge-conserving circuit with gate and substrate resistance, "
    "from S-parameters at one bias or a grid.",
    settings=CircuitSettings,
    parameters=CIRCUIT.parameters,
    figures=("VALIDITY",),
    run=lambda request: solve_circuit(CIRCUIT, METHOD.name, request),
)
