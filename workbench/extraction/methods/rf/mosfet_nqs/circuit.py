"""Jang's common-source circuit, with a gate network of the first or the second order."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

from workbench.data.dataset import Array
from workbench.extraction.methods.rf.mosfet_nqs import figures, plots, solutions
from workbench.extraction.methods.rf.mosfet_nqs.declaration import DERIVED, ELEMENTS
from workbench.extraction.methods.rf.small_signal.circuit import Circuit, Extras, Solution, Sweeps, Values


def _netlist(values: Mapping[str, float], ratio: float) -> list[str]:
    text = {name: f"{value:.9g}" for name, value in values.items()}
    lines = []
    for name, end in (("GS", "s"), ("GD", "d")):
        node = name.lower()
        lines += [f"R{name} g {node} {text[f'R{name}']}", f"C{name} {node} {end} {text[f'C{name}']}"]
        if ratio:
            lines.append(f"C{name}2 g {node} {ratio * values[f'C{name}']:.9g}")
    if values["TAU"] < 0:
        lines.append("* TAU is negative, which only an AC analysis can follow.")
    if values["TAU"]:
        lines += ["* A matched line delays the voltage across CGS by TAU.", "ETAU early s gs s 1"]
        lines += [f"TTAU early s late s Z0=50 TD={text['TAU']}", "RTAU late s 50"]
    lines += [f"GM d s {'late' if values['TAU'] else 'gs'} s {text['GM']}", f"RSD d s {text['RSD']}"]
    return [*lines, f"CJ d b {text['CJ']}", f"RB b s {text['RB']}", f"CB b s {text['CB']}"]


def _extras(solution: Solution, ratio: float) -> Extras:
    found = figures.figures(solution, ratio)
    spread, notices = figures.substrate_check(solution, found["TAU_SUB"])
    return Extras(
        [*figures.estimates(solution, ratio), *spread],
        [plots.capacitance_plot(solution, ratio), *plots.bias_plots(solution.biases, found)],
        [*notices, *figures.extrapolation_notices(solution, found)],
    )


def _circuit(ratio: float) -> Circuit:
    def solved(solve: Callable[[Array, Array, float], dict[str, Array]], sweeps: Sweeps) -> Values:
        return {name: value[:, None] for name, value in solve(sweeps.y, sweeps.omega, ratio).items()}

    return Circuit(
        elements=ELEMENTS,
        admittance=partial(solutions.admittance, ratio=ratio),
        solutions={"direct": partial(solved, solutions.least_squares), "paper": partial(solved, solutions.three_point)},
        per_frequency=lambda sweeps, values: solutions.by_frequency(sweeps.y, sweeps.omega, values, ratio),
        regressions=partial(plots.regressions, ratio=ratio),
        netlist=partial(_netlist, ratio=ratio),
        derived=DERIVED,
        overlap=True,
        extras=partial(_extras, ratio=ratio),
    )


_ORDERS = {"first-order": _circuit(0.0), "second-order": _circuit(solutions.SECOND_ORDER)}
CIRCUIT = replace(_ORDERS["first-order"], variant=lambda settings: _ORDERS[settings.gate_network])
