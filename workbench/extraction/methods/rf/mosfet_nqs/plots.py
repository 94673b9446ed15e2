"""The regressions of mosfet-nqs, its gate capacitances against frequency, and its figures over bias."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from workbench.data.columns import label_of
from workbench.data.dataset import Array
from workbench.data.plot import Axis, Plot, Series, framed
from workbench.extraction.methods.rf.mosfet_nqs.figures import CAPACITANCES, REMAINING, Figure, capacitance
from workbench.extraction.methods.rf.mosfet_nqs.solutions import admittance, branches
from workbench.extraction.methods.rf.small_signal.circuit import Solution, Sweeps, Values
from workbench.rf.biases import Biases, families, levels

_FREQUENCY = Axis("Frequency", "Hz")


def regressions(sweeps: Sweeps, values: Values, ratio: float) -> list[Plot]:
    on = sweeps.good[0]
    omega = sweeps.omega[on]
    freq = omega / (2 * np.pi)
    both = np.stack([sweeps.y[0, on], admittance(values, omega, ratio)[0]])
    gs, gd, gain, sd = branches(both)

    def pair(x: Array, y: Array, label: str = "", color: int = 0) -> tuple[Series, Series]:
        return Series(x, y[0], label, color=color), Series(x, y[1], "", "model", color)

    loss = (*pair(freq, gs.real / gs.imag, "Gate to source"), *pair(freq, gd.real / gd.imag, "Gate to drain", 1))
    phase = np.degrees(np.unwrap(np.angle(gain * 1j * omega / gs * np.sign(values["GM"]))))
    rise = omega**2 / (sd.real - 1 / values["RSD"])
    rise[0, (sd[1].real - 1 / values["RSD"][0]) < 3 * np.std((sd[0] - sd[1]).real)] = np.nan  # divides by noise
    square, drain = Axis("ω²", "1/s²"), Axis("ω² / (Re Ysd − 1/RSD)", "Ω/s²")
    return [
        Plot("Gate regression", _FREQUENCY, Axis("Re Y / Im Y"), loss),
        Plot("Delay regression", _FREQUENCY, Axis("Phase of the transconductance", "°"), pair(freq, phase)),
        Plot("Substrate regression", square, drain, pair(omega**2, rise)),
    ]


def capacitance_plot(solution: Solution, ratio: float) -> Plot:
    """Each capacitance over its low-frequency value, so that f_NQS is where it crosses the dashed line."""
    biases = solution.biases

    @np.errstate(all="ignore")
    def at(index: int) -> Plot:
        on, series = biases.good[index], []
        freq, values = biases.freq[on], {name: value[index] for name, value in solution.values.items()}
        omega, (gs, gd, _, _) = 2 * np.pi * freq, branches(biases.y[index, on])
        for color, ((name, parts), y) in enumerate(zip(CAPACITANCES.items(), (gs + gd, gs, gd), strict=True)):
            full = sum(values[f"C{part}"] for part in parts)
            series.append(Series(freq, y.imag / omega / full, name, color=color, marker=color))
            series.append(Series(freq, capacitance(values, omega, parts, ratio) / full, "", "model", color))
        series.append(Series(biases.freq[[0, -1]], np.full(2, REMAINING), "Fallen by 10 %", "guide", 3))
        return Plot("Gate capacitances", replace(_FREQUENCY, log=True), Axis("C / C at low frequency"), tuple(series))

    return framed(at, len(biases), biases.label, solution.index)


def bias_plots(biases: Biases, found: dict[str, Figure]) -> list[Plot]:
    """Maps where both voltages vary, and curves where one does. What is not sure is left out."""
    if len(biases) < 2:
        return []
    known = {name: np.where(figure.sure, figure.value, np.nan) for name, figure in found.items()}
    shown = {"fT": known["FT"]} | {f"fNQS of {name}": known[f"FNQS_{name.upper()}"] for name in CAPACITANCES}
    shown["fT − fNQS"] = known["FT"] - known["FNQS_CGG"]
    vgs, vds = biases.voltages
    if min(len(levels(vgs)), len(levels(vds))) > 1:
        x, y = Axis(label_of("vgs"), "V"), Axis(label_of("vds"), "V")
        drawn = [
            Plot(f"Map of {name}", x, y, (Series(vgs, vds, name, z=z),), z=Axis(name, "Hz", log=name[:4] == "fNQS"))
            for name, z in shown.items()
        ]
    else:
        drawn = [_curves(biases, "fT and fNQS", Axis("Frequency", "Hz"), shown)]
    substrate = _curves(biases, "Substrate R × C", Axis("RB × CB", "s"), {"RB × CB": known["TAU_SUB"]})
    if np.isfinite(known["TAU_SUB"]).any():
        x_all = families(biases).x
        median = Series(np.array([x_all.min(), x_all.max()]), np.full(2, np.nanmedian(known["TAU_SUB"])), "Median")
        substrate = replace(substrate, series=(*substrate.series, replace(median, kind="guide")))
    return [*drawn, substrate]


def _curves(biases: Biases, title: str, axis: Axis, shown: dict[str, Array]) -> Plot:
    sorted_, series = families(biases), []
    several = len(sorted_.curves) > 1
    for k, (level, at) in enumerate(sorted_.curves.items()):
        for marker, (name, value) in enumerate(shown.items()):
            on = at[np.isfinite(value[at])]
            text = f"{label_of(sorted_.stepped)} = {level:g} V" if several else name
            label, note = (text, "") if k % -(-len(sorted_.curves) // 6) == 0 else ("", text)
            series.append(Series(sorted_.x[on], value[on], label, color=k + marker, marker=marker, note=note))
    return Plot(title, Axis(label_of(sorted_.swept), "V") if sorted_.swept else Axis("Sweep"), axis, tuple(series))
