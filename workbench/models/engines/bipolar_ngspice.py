"""A bipolar card or subcircuit at arbitrary points, in few calls of ngspice: one transistor for each point."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from workbench.data.dataset import Array
from workbench.data.errors import UserError
from workbench.models.engines.bipolar.network import Bias
from workbench.models.engines.ngspice import SimulationFailed, simulate
from workbench.models.spice.reader import read_cards, spice_statements

_MOST_POINTS = 120
"""In one call. The time that ngspice takes to order its matrix grows faster than the circuit."""
_MOST_FREQUENCIES = 12
_MOST_FAILURES = 60
_OPTIONS = (
    "reltol=1e-7 vntol=1e-9 abstol=1e-14 gmin=1e-20 itl1=200",
    "reltol=1e-6 vntol=1e-8 abstol=1e-12 gmin=1e-16 itl1=300",
    "reltol=1e-4 abstol=1e-10 gmin=1e-14 itl1=300",
)
"""Each is for points that do not converge under the one before."""
_DEFINITION = re.compile(r"\.(model|subckt|ends|param|func)(\s|$)", re.IGNORECASE)
_ELEMENT = re.compile(r"[bcdefghilqrvx]\w*\s", re.IGNORECASE)
_OUTSIDE = re.compile(r"[`\"]|\bfile\s*=|[^ -~\t]", re.IGNORECASE)


@dataclass(frozen=True)
class Simulated:
    """With an npn's signs, NaN where ngspice found no solution. `y` is the common-emitter Y, (points, 2, 2)."""

    ib: Array
    ic: Array
    ie: Array
    isub: Array
    vb: Array
    y: Array


def simulate_bipolar(
    card_text: str,
    bias: Bias,
    temp: Array | float,
    freq: Array | float | None = None,
    polarity: int = 1,
    poll: Callable[[], None] | None = None,
) -> Simulated:
    """Run a `.subckt` (c b e, perhaps s and a thermal node) or a `.model`: the one called dut, or else the first.

    `bias` has an npn's signs, and `polarity` is -1 for a pnp. Y is found where `freq` is finite. Only definitions
    reach ngspice: a text with commands raises UserError. If no point can be solved, SimulatorError is raised.
    """
    table = bias.table(temp, np.nan if freq is None else freq)
    batch = _Batch(*_device(card_text), table, polarity, poll)
    forced, wanted = np.isfinite(table[4]), table[6] > 0
    possible = np.isfinite(table[[1, 2, 3, 5]]).all(axis=0) & (forced | np.isfinite(table[0]))
    batch.run(possible & (forced | ~wanted), small_signal=False)
    table[0], table[4] = np.where(forced, batch.dc[4], table[0]), np.nan
    batch.run(possible & wanted & np.isfinite(table[0]), small_signal=True)
    if batch.failures and np.isnan(batch.dc).all():
        raise batch.failures[0]
    ib, ic, ie, isub, vb = batch.dc
    return Simulated(ib, ic, ie, isub, vb, batch.y)


def _device(text: str) -> tuple[str, str]:
    """The text's definitions, and the line of one transistor with # for its number."""
    statements = [each for each in spice_statements(text) if each.lower() != ".end"]
    depth, subcircuits = 0, {}
    for statement in statements:
        if _OUTSIDE.search(statement) or not (_DEFINITION.match(statement) or (depth and _ELEMENT.match(statement))):
            raise UserError(f"“{statement[:40]}” is no part of a model or a subcircuit, so the text is not simulated.")
        words = re.split(r"params:|\w+\s*=", statement.lower())[0].split()
        if words[0] == ".subckt" and not depth and len(words) > 1:
            subcircuits[words[1]] = len(words) - 2
        depth += (words[0] == ".subckt") - (words[0] == ".ends")
    if depth:
        raise UserError("Each .subckt needs one .ends.")
    definitions, nodes = "\n".join(statements), ["c#", "b#", "e#", "s#", "t#"]
    if subcircuits:
        name = "dut" if "dut" in subcircuits else next(iter(subcircuits))
        if not 3 <= subcircuits[name] <= 5:
            raise UserError(f"The subcircuit {name} has {subcircuits[name]} terminals; a transistor has 3 to 5.")
        return definitions, f"x# {' '.join(nodes[: subcircuits[name]])} {name}"
    if not (cards := [card for card in read_cards(text) if card.kind in ("npn", "pnp")]):
        raise UserError("The text holds no npn or pnp card.")
    card = next((card for card in cards if card.name.lower() == "dut"), cards[0])
    heated = card.parameters.get("LEVEL", 1) > 2 and card.parameters.get("RTH", 0) > 0
    return definitions, f"q# {' '.join(nodes[: 4 + heated])} {card.name}"


class _Batch:
    def __init__(self, text: str, line: str, table: Array, sign: int, poll: Callable[[], None] | None) -> None:
        self.text, self.line, self.table, self.sign, self.poll = text, line, table, sign, poll
        self.dc = np.full((5, table.shape[1]), np.nan)
        self.y = np.full((table.shape[1], 2, 2), complex(np.nan, np.nan))
        self.failures: list[SimulationFailed] = []

    def run(self, chosen: Array, small_signal: bool) -> None:
        temps, freq = self.table[5:]
        for temp in np.unique(temps[chosen]):
            rows = np.flatnonzero(chosen & (temps == temp))
            parts = [rows]
            if small_signal:
                band = np.unique(freq[rows], return_inverse=True)[1] // _MOST_FREQUENCIES
                parts = [rows[band == k] for k in range(band.max() + 1)]
            for part in parts:
                for piece in np.array_split(part, math.ceil(len(part) * (1 + small_signal) / _MOST_POINTS)):
                    self._solve(piece, small_signal)

    def _solve(self, rows: Array, small_signal: bool) -> None:
        """A failed call is halved until the point that causes it stands alone."""
        for options in _OPTIONS if len(rows) == 1 else _OPTIONS[:2]:
            if len(self.failures) >= _MOST_FAILURES and np.isnan(self.dc).all():
                return
            try:
                self._read(simulate(self._netlist(rows, small_signal, options), poll=self.poll), rows)
                return
            except SimulationFailed as error:
                self.failures.append(error)
        if len(rows) > 1:
            for half in np.array_split(rows, 2):
                self._solve(half, small_signal)

    def _netlist(self, rows: Array, small_signal: bool, options: str) -> str:
        """For Y each point has two transistors, one driven at the base and one at the collector."""
        lines = ["points", self.text, f".options {options} temp={self.table[5, rows[0]]:.12g}"]
        for row in rows:
            *volts, ib = (self.sign * self.table[:5, row]).tolist()
            for port in "bc" if small_signal else "b":
                k = f"{port}{row}"
                lines.append(self.line.replace("#", k))
                for node, level in zip("bces", volts, strict=True):
                    if node == "b" and math.isfinite(ib):
                        lines += [f"i{k} 0 f{k} {ib!r}", f"vb{k} b{k} f{k} 0"]
                    else:
                        lines.append(f"v{node}{k} {node}{k} 0 dc {level!r}{' ac 1' * (node == port)}")
                lines.append(f".save i(vb{k}) i(vc{k}) i(ve{k}) i(vs{k}) v(b{k})")
        lines.append(".op")
        if small_signal:
            lines += [f".ac lin 1 {f!r} {f!r}" for f in np.unique(self.table[6, rows]).tolist()]
        # ngspice's last resort, a short transient, would pass off a point that has not settled as a solution.
        return "\n".join([*lines, ".control", "optran 1 1 1 0 0 0", ".endc", ".end\n"])

    def _read(self, analyses: list[dict[str, Array]], rows: Array) -> None:
        for found in analyses:
            if "frequency" in found:
                for row in rows[np.isclose(self.table[6, rows], found["frequency"][0], rtol=1e-9, atol=0)]:
                    self.y[row] = [[-found[f"i(v{node}{port}{row})"][0] for port in "bc"] for node in "bc"]
            else:
                for row in rows:
                    numbers = [*(-found[f"i(v{node}b{row})"][0] for node in "bces"), found[f"v(bb{row})"][0]]
                    self.dc[:, row] = self.sign * np.array(numbers)
