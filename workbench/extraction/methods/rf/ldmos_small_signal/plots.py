"""The straight lines behind the LDMOS circuit's elements."""

import numpy as np

from workbench.data.dataset import Array
from workbench.data.plot import Axis, Plot, Series
from workbench.extraction.methods.rf.ldmos_small_signal.direct import intrinsic, phase
from workbench.extraction.methods.rf.small_signal.circuit import Sweeps, Values
from workbench.rf.twoport import entries


def regressions(sweeps: Sweeps, values: Values) -> list[Plot]:
    """Inside the right series resistances, each of these is a line through the origin."""
    omega, at = sweeps.omega, {name: float(value[0, 0]) for name, value in values.items()}
    y11, y12, y21, y22 = entries(intrinsic(sweeps, values)[0])
    branch = 1 / (y11 + y12)
    lag = -phase((y21 - y12) * (1 + 1j * omega * at["RI"] * at["CGS"]))

    def plot(title: str, y: Axis, lines: dict[str, tuple[Array, float]]) -> Plot:
        series = []
        for k, (label, (points, slope)) in enumerate(lines.items()):
            series += [Series(omega, points, label, color=k), Series(omega, slope * omega, kind="model", color=k)]
        return Plot(title, Axis("ω", "rad/s"), y, tuple(series))

    susceptances = {
        "CGS: −1 / Im(1 / (y11 + y12))": (-1 / branch.imag, at["CGS"]),
        "CGD: −Im y12": (-y12.imag, at["CGD"]),
        "CDS: Im(y22 + y12)": (np.imag(y22 + y12), at["CDS"]),
    }
    phases = {
        "TAU: lag of the transconductance": (lag, at["TAU"]),
        "RI × CGS: loss tangent of y11 + y12": (-branch.real / branch.imag, at["RI"] * at["CGS"]),
    }
    return [
        plot("Regression of the capacitances", Axis("Intrinsic susceptance", "S"), susceptances),
        plot("Regression of the delays", Axis("ω × delay"), phases),
    ]
