"""The engine that leaves a model to ngspice: many cards at many points, in few calls. It knows no device type."""

from __future__ import annotations

import math
import os
import re
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import ClassVar

import numpy as np

from workbench.data.dataset import Mask
from workbench.data.errors import Cancelled, UserError
from workbench.models.engines.circuits import Circuit, Placed, any_of, circuits_for
from workbench.models.engines.ngspice import SimulationFailed, TimedOut, simulate
from workbench.models.model import BiasPoints, Engine, Model, Pair, Poll, Response, Values
from workbench.models.spice.card import DEFAULT_NAME
from workbench.models.spice.names import renamed
from workbench.models.spice.reader import read_definitions

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*")
NO_SOLUTION = re.compile(r"(?i)converge|too small|singular|stepping|not numbers|left out|operating point|aborted")
"""Tells a failure at some bias from a fault of the netlist."""
# The time that ngspice takes to order its matrix grows faster than the circuit, so a call's size is limited.
_MOST_INSTANCES = 500
_MOST_SIDE_BY_SIDE = 120
_MOST_FOREIGN = 32
_AIDS = (0, 1, 10)
"""The steps of ngspice's aids to convergence, at each attempt on a foreign card. With 1 it chooses them itself."""
_PATIENCE = 0.6
"""Seconds for that attempt, which solves most but can loop for ever on a heated device. The next always ends."""
_MOST_FAILURES = 60
"""A card is given up after this many failed calls, if none of its points has been solved."""
_WORTH_A_PROCESS = 4000
"""This many evaluations of an instance take about as long as starting ngspice."""
_ROUNDING = 3e-14
"""The rounding error of a node, in V. Across a small resistance it is a current that ABSTOL must allow for."""


@dataclass(frozen=True)
class Ngspice(Engine):
    """The fields say how a type of device is best simulated. The defaults are slow but safe for any.

    - `swept` is for devices that converge at any point from any other. One instance then steps through many points,
      and a card that fails anywhere is refused. Otherwise each point has an instance, and fails alone.
    - `tolerances` are options, each with its ABSTOL. The next is tried where the one before does not converge.
    - `aided` gives a swept device ngspice's aids to convergence at once, but never its slow last resort.
    - `heated` tells whether a plain card's instances take a thermal node after their terminals.
    - `subcircuits` says whether `of_text` runs a text's subcircuit, where otherwise it takes only the card inside.
    - `modules` are the compiled Verilog-A models that ngspice loads.
    - `strict` makes a refused card raise SimulationFailed. `timeout` limits each call, in seconds.
    """

    costly = True
    step = 1e-4
    foreign: ClassVar[bool] = False
    """Whether cards are the user's own text. Each then has its own netlist, and even a swept point fails alone."""

    swept: bool = False
    tolerances: tuple[tuple[str, float], ...] = (
        ("reltol=1e-7 vntol=1e-9 gmin=1e-20 itl1=200", 1e-14),
        ("reltol=1e-6 vntol=1e-8 gmin=1e-16 itl1=300", 1e-12),
        ("reltol=1e-4 gmin=1e-14 itl1=300", 1e-10),
    )
    heated: Callable[[Values], bool] | None = None
    subcircuits: bool = True
    strict: bool = False
    timeout: float = 60.0
    modules: tuple[Path, ...] = ()
    aided: bool = False

    def evaluate(self, model: Model, cards: Sequence[Values], points: BiasPoints, poll: Poll) -> list[Response]:
        """`poll` is called on the caller's thread. An absent, hung or broken ngspice raises SimulatorError."""
        _check_names(points.instance)
        currents, pairs = points.needed(model.terminals)
        batch = _Batch(self, model, cards, points, currents, pairs)
        # Admittances are taken with voltages on all terminals, so those behind a forced current are found first.
        later = any_of([points.forced(terminal) for terminal in points.currents], points) & any_of(
            pairs.values(), points
        )
        now = {pair: at & ~later for pair, at in pairs.items()}
        most = _MOST_FOREIGN if self.foreign else _MOST_SIDE_BY_SIDE
        layout = partial(circuits_for, model.terminals, points, currents, now, later, self.swept, most)
        circuits = points.kept((self.swept, most, model.terminals), lambda: list(layout()))
        batch.run([(circuit, range(len(cards))) for circuit in circuits], poll)
        if later.any():
            rest: dict[str | Pair, Mask] = {pair: at & later for pair, at in pairs.items()}
            jobs = []
            for k, found in enumerate(batch.responses):
                at = replace(points, voltages={**points.voltages, **found.voltages}, currents={}, wanted=rest)
                again = circuits_for(model.terminals, at, *at.needed(()), later & False, False, most)
                jobs += [(each, [k]) for each in again]
            batch.run(jobs, poll)
        return batch.finish(poll)

    def placed(self, model: Model, values: Values, polarity: int, name: str, alone: bool) -> Placed:
        """Return a card's definitions under `name`. A subcircuit that is `alone` in its netlist keeps its own name."""
        _check_names(values)
        spice, count = model.spice, len(model.terminals)
        if spice.write:
            text = spice.write(values, polarity)
            definitions, subcircuits = read_definitions(text if alone else renamed(text, name))
            if subcircuits:
                main = next((each for each in (name, DEFAULT_NAME) if each in subcircuits), next(iter(subcircuits)))
                if abs(subcircuits[main] - count) > 1:  # a substrate may be left out, or a thermal node added
                    raise UserError(
                        f"The subcircuit {main} has {subcircuits[main]} terminals; this device has {count}."
                    )
                return Placed(definitions, "x", main, subcircuits[main])
            values = spice.find(text).parameters
        stated = spice.stated(values)
        # Slopes need all digits. VERSION is read as text, in which 4.0 is not 4.
        words = (f"{key}={float(x)!r}" if key.upper() == "VERSION" else f"{key}={x:.16g}" for key, x in stated.items())
        statement = f".model {name} {spice.kind(polarity)} {' '.join(words)}"
        return Placed(statement, spice.element, name, count + bool(self.heated and self.heated(stated)))

    def of_text(self, model: Model, text: str, polarity: int) -> tuple[Model, Values]:
        """Return a model with `model`'s terminals, and its values, that run a user's card or subcircuit as it stands.

        Only definitions reach ngspice. The subcircuit is the one called dut, or else the first.
        """
        plain = replace(model.spice, kinds=(model.spice.kind(polarity),) * 2, levels=(), constants={}, write=None)
        model = replace(model, engine=replace(self, strict=True), spice=plain, settle=dict)
        if self.subcircuits and read_definitions(text)[1]:
            return replace(model, spice=replace(plain, write=partial(_unchanged, text))), {}
        return model, plain.find(text).parameters


def _check_names(names: Iterable[str]) -> None:
    if odd := [name for name in names if not _NAME.fullmatch(name)]:
        raise UserError(f"“{odd[0]}” cannot be the name of a parameter.")


def _unchanged(text: str, values: Values, polarity: int) -> str:
    return text


class _Batch:
    """Runs circuits on all cores, and collects each card's response."""

    def __init__(
        self,
        engine: Ngspice,
        model: Model,
        cards: Sequence[Values],
        points: BiasPoints,
        currents: Iterable[str],
        pairs: Iterable[Pair],
    ) -> None:
        self.engine, self.stopped = engine, threading.Event()
        self.refusals = {
            k: f"{name} is not a number."
            for k, card in enumerate(cards)
            for name, value in card.items()
            if not math.isfinite(value)
        }
        self.devices = {
            k: engine.placed(model, card, points.polarity, f"c{k}", len(cards) == 1)
            for k, card in enumerate(cards)
            if k not in self.refusals
        }
        stated = [model.spice.stated(card) for card in cards] if model.spice.resistances else [{}] * len(cards)
        self.ohms = [[card[name] for name in model.spice.resistances if card.get(name, 0) > 0] for card in stated]
        self.failures: list[list[str]] = [[] for _ in cards]
        self.solved: set[int] = set()
        self.responses = [
            Response(
                {terminal: np.full(len(points), np.nan) for terminal in currents},
                {each: np.where(points.forced(each), np.nan, points.voltage(each)) for each in points.currents},
                {pair: np.full(len(points), complex(np.nan, np.nan)) for pair in pairs},
            )
            for _ in cards
        ]

    def run(self, jobs: Sequence[tuple[Circuit, Sequence[int]]], poll: Poll) -> None:
        """Simulate each circuit with the cards of the numbers beside it."""
        cores = min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, 8)
        with ThreadPoolExecutor(cores) as pool:
            pending = set()
            for circuit, cards in (job for job in jobs if job[1]):
                calls = len(cards)
                if self.engine.swept and not self.engine.foreign:
                    calls = math.ceil(len(cards) * len(circuit.instances) / _MOST_INSTANCES)
                    if len(cards) * len(circuit.rows) >= _WORTH_A_PROCESS * cores and len(jobs) < cores:
                        calls = math.ceil(calls / cores) * cores
                for part in np.array_split(np.array(cards), min(calls, len(cards))):
                    pending.add(pool.submit(self._solve, circuit, part.tolist(), circuit.first_attempt))
            try:
                while pending:
                    poll()
                    done, pending = wait(pending, 0.05)
                    for future in done:
                        future.result()
            except BaseException:
                self.stopped.set()
                raise

    def finish(self, poll: Poll) -> list[Response]:
        """Return the responses, those of refused cards with nothing but NaN."""
        self.refusals |= {k: said[0] for k, said in enumerate(self.failures) if said and k not in self.solved}
        if len(self.refusals) == len(self.responses) > 0:
            # The cards are to blame only if ngspice can solve something else.
            simulate("check\nv1 1 0 1\nr1 1 0 1\n.op\n.end\n", timeout=self.engine.timeout, poll=poll)
        for k, refusal in self.refusals.items():
            if self.engine.strict:
                raise SimulationFailed(refusal)
            spoilt = self.responses[k] = replace(self.responses[k], refusal=refusal)
            for values in (*spoilt.currents.values(), *spoilt.voltages.values(), *spoilt.admittances.values()):
                values *= np.nan
        return self.responses

    def _check(self) -> None:
        if self.stopped.is_set():
            raise Cancelled

    def _solve(self, circuit: Circuit, cards: list[int], attempt: int = 0) -> None:
        """Simulate the cards. A failed call is halved until the card, or the point, that causes it stands alone."""
        self._check()
        hopeless = [k for k in cards if len(self.failures[k]) >= _MOST_FAILURES and k not in self.solved]
        if not (cards := [k for k in cards if k not in self.refusals and k not in hopeless]):
            return
        if circuit.halves:
            for half in circuit.halves:
                self._solve(half, cards, half.first_attempt)
            return
        hurried = self.engine.foreign and attempt == 1
        try:
            netlist, timeout = self._netlist(circuit, cards, attempt), _PATIENCE if hurried else self.engine.timeout
            analyses = simulate(netlist, timeout=timeout, poll=self._check, modules=self.engine.modules)
            for k in cards:
                circuit.read(analyses, k, self.responses[k], finite=self.engine.swept)
            self.solved.update(cards)
            circuit.first_attempt = attempt if self.engine.foreign else 0
        except TimedOut:
            if not hurried:
                raise
            self._solve(circuit, cards, attempt + 1)
        except SimulationFailed as error:
            more = len(self.engine.tolerances) - 1 - attempt
            if len(cards) > 1:
                self._solve(circuit, cards[: len(cards) // 2])
                self._solve(circuit, cards[len(cards) // 2 :])
            elif self.engine.foreign and not NO_SOLUTION.search(str(error)):
                self.refusals[cards[0]] = str(error)
            elif self.engine.swept and not self.engine.foreign:
                if more and "fatal" not in str(error).lower():
                    self._solve(circuit, cards, attempt + 1)
                else:
                    self.refusals[cards[0]] = str(error)
            else:
                self.failures[cards[0]].append(str(error))
                # The loosest tolerances are kept for a lone point, so that they do not blur its neighbours.
                if more > (len(circuit.rows) > 1):
                    self._solve(circuit, cards, attempt + 1)
                elif len(circuit.rows) > 1 and circuit.rebuilt:
                    first = int(self.engine.foreign)
                    halves = [
                        replace(circuit.rebuilt(rows), first_attempt=first) for rows in np.array_split(circuit.rows, 2)
                    ]
                    for half in halves:
                        self._solve(half, cards, first)
                    if self.engine.foreign and cards[0] in self.solved:
                        circuit.halves = halves

    def _netlist(self, circuit: Circuit, cards: Sequence[int], attempt: int) -> str:
        options, abstol = self.engine.tolerances[attempt]
        ohms = [value for k in cards for value in self.ohms[k]]
        lines = ["cards", f".options {options} abstol={max(abstol, _ROUNDING / min(ohms, default=math.inf)):.3g}"]
        lines += circuit.netlist({k: self.devices[k] for k in cards})
        if self.engine.foreign:
            aids = _AIDS[min(attempt, len(_AIDS) - 1)]
            lines += [".control", f"optran 1 {aids} {aids} 0 0 0", ".endc"]
        elif self.engine.aided or not self.engine.swept:
            # ngspice's last resort, a short transient, would pass off a point that has not settled as a solution.
            lines += [".control", "optran 1 1 1 0 0 0", ".endc"]
        elif not ohms:
            # Where sources hold every node, ngspice's aids to convergence can spend minutes on a card that gives NaN.
            lines += [".control", f"optran 1 {min(attempt, 1)} {min(attempt, 1)} 0 0 0", ".endc"]
        return "\n".join([*lines, ".end\n"])
