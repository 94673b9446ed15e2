"""Many MOSFET cards at many sizes, biases and temperatures, in few calls of ngspice."""

from __future__ import annotations

import math
import os
import re
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass

import numpy as np

from workbench.data.dataset import Array
from workbench.data.errors import Cancelled, UserError
from workbench.models.engines.mos_circuits import Circuit, capacitance_circuits, current_circuit
from workbench.models.engines.ngspice import SimulationFailed, simulate

Parameters = Mapping[str, float]
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*")
_MOST_TRANSISTORS = 500
"""In one call. The time that ngspice takes to order its matrix grows faster than the circuit."""
_WORTH_A_PROCESS = 4000
"""Evaluations of a transistor that take about as long as it takes to start ngspice."""
_TOLERANCES = (("reltol=1e-7 vntol=1e-9 gmin=1e-20", 1e-15), ("reltol=1e-4 gmin=1e-15", 1e-12))
"""Options and ABSTOL. The second pair is for a card that does not converge under the first."""
_RESISTANCES = ("RS", "RD", "RSH")
_LEAST_RESISTANCE = 1e-4
_ROUNDING = 3e-14
"""In V. Across a small resistance it is a current that ABSTOL must allow for."""


@dataclass(frozen=True)
class Simulated:
    """One card's quantities, NaN where they were not wanted or where ngspice refused the card for `refusal`."""

    quantities: dict[str, Array]
    refusal: str = ""


def without_tiny_resistances(card: Parameters) -> dict[str, float]:
    """A fit may leave nano-ohms where it means none. Rounding across them would swamp small currents."""
    return {key: 0.0 if key in _RESISTANCES and 0 < value < _LEAST_RESISTANCE else value for key, value in card.items()}


def simulate_cards(
    cards: Sequence[Parameters],
    polarity: int,
    columns: Mapping[str, Array],
    wanted: Mapping[str, Array],
    poll: Callable[[], None] | None = None,
    timeout: float = 60.0,
) -> list[Simulated]:
    """Simulate each card, LEVEL included, at the points that `wanted` marks for each of id, cj, cgg, cgd and cgc.

    `columns` are vgs, vds, vbs, w, l, m and temp, and for cj area and perimeter. Biases and currents have the signs
    of an n device. `poll` is called on the caller's thread. A hung, absent or broken ngspice raises SimulatorError.
    """
    if odd := [key for key in {key for card in cards for key in card} if not _NAME.fullmatch(key)]:
        raise UserError(f"“{odd[0]}” cannot be the name of a parameter.")
    circuits: list[Circuit] = []
    for quantity, chosen in wanted.items():
        for temp in np.unique(columns["temp"][chosen]):
            rows = np.flatnonzero(chosen & (columns["temp"] == temp))
            if quantity == "id":
                circuits.append(current_circuit(columns, rows, polarity))
            else:
                circuits += capacitance_circuits(quantity, columns, rows, polarity)
    batch = _Batch(cards, polarity, timeout)
    batch.tables = {name: np.full((len(cards), len(chosen)), np.nan) for name, chosen in wanted.items()}
    batch.run(circuits, poll)
    return [
        Simulated({name: table[k] for name, table in batch.tables.items()}, batch.refusals.get(k, ""))
        for k in range(len(cards))
    ]


class _Batch:
    def __init__(self, cards: Sequence[Parameters], polarity: int, timeout: float) -> None:
        self.cards = [without_tiny_resistances(card) for card in cards]
        self.kind = "nmos" if polarity > 0 else "pmos"
        self.timeout = timeout
        self.tables: dict[str, Array] = {}
        self.refusals = {
            k: f"{key} is not a number."
            for k, card in enumerate(cards)
            for key, value in card.items()
            if not math.isfinite(value)
        }
        self.stopped = threading.Event()

    def run(self, circuits: Sequence[Circuit], poll: Callable[[], None] | None) -> None:
        cores = min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, 8)
        with ThreadPoolExecutor(cores) as pool:
            pending = {pool.submit(self._solve, *job) for job in self._jobs(circuits, cores)}
            try:
                while pending:
                    if poll:
                        poll()
                    done, pending = wait(pending, 0.05)
                    for future in done:
                        future.result()
            finally:
                self.stopped.set()
        if len(self.refusals) == len(self.cards) > 0:
            # The cards are to blame only if ngspice can solve something else.
            simulate("check\nv1 1 0 1\nr1 1 0 1\n.op\n.end\n", timeout=self.timeout, poll=poll)
        for table in self.tables.values():
            table[list(self.refusals)] = np.nan

    def _jobs(self, circuits: Sequence[Circuit], cores: int) -> Iterator[tuple[Circuit, list[int]]]:
        count = len(self.cards)
        for circuit in circuits if count else ():
            calls = math.ceil(count * len(circuit.transistors) / _MOST_TRANSISTORS)
            if count * len(circuit.rows) >= _WORTH_A_PROCESS * cores and len(circuits) < cores:
                calls = math.ceil(calls / cores) * cores
            for part in np.array_split(np.arange(count), min(calls, count)):
                yield circuit, part.tolist()

    def _check(self) -> None:
        if self.stopped.is_set():
            raise Cancelled

    def _solve(self, circuit: Circuit, chosen: list[int], attempt: int = 0) -> None:
        """A failed call is halved until the card that causes it stands alone."""
        self._check()
        if not (chosen := [k for k in chosen if k not in self.refusals]):
            return
        models = [
            f".model c{k} {self.kind} "
            + " ".join(_word(key, value) for key, value in circuit.adapt(self.cards[k]).items())
            for k in chosen
        ]
        options, abstol = _TOLERANCES[attempt]
        ohms = [value for k in chosen for key in _RESISTANCES if (value := self.cards[k].get(key, 0)) > 0]
        options += f" abstol={max(abstol, _ROUNDING / min(ohms, default=math.inf)):.3g}"
        # Where sources hold every node, ngspice's aids to convergence can spend minutes on a card that gives NaN.
        aids = [] if ohms else [".control", f"optran 1 {attempt} {attempt} 0 0 0", ".endc"]
        netlist = "\n".join(["cards", f".options {options}", *models, *circuit.lines(chosen), *aids, ".end\n"])
        try:
            vectors = simulate(netlist, timeout=self.timeout, poll=self._check)[0]
            for k in chosen:
                self.tables[circuit.quantity][k, circuit.rows] = circuit.read(vectors, k)
        except SimulationFailed as error:
            if len(chosen) > 1:
                self._solve(circuit, chosen[: len(chosen) // 2])
                self._solve(circuit, chosen[len(chosen) // 2 :])
            elif attempt + 1 < len(_TOLERANCES) and "fatal" not in str(error).lower():
                self._solve(circuit, chosen, attempt + 1)
            else:
                self.refusals[chosen[0]] = str(error)


def _word(key: str, value: float) -> str:
    return f"{key}={float(value)!r}" if key.upper() == "VERSION" else f"{key}={value:.16g}"
