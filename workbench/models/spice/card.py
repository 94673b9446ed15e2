"""Writes SPICE text: comments, `.model` cards and subcircuits."""

from __future__ import annotations

import math
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path

DEFAULT_NAME = "dut"
FOR_NGSPICE = "For ngspice: "
"""Begins a note that the cards of other simulators leave out."""

_SPELLED = str.maketrans(
    {"μ": "u", "°": "deg", "Ω": "Ohm", "±": "+/-", "×": "x", "−": "-", "–": "-", "—": "-", "·": "*", "√": "sqrt"}
    | {"σ": "sigma", "τ": "tau", "ω": "omega", "β": "beta", "Δ": "delta ", "≤": "<=", "≥": ">=", "≈": "~"}
    | {"“": '"', "”": '"', "‘": "'", "’": "'"}
)


def comment(notes: Iterable[str]) -> str:
    """Return `notes` as ASCII comment lines. Whatever a note holds (a file's name, say), it stays a comment."""
    lines = []
    for note in notes:
        printable = note if note.isprintable() else "".join(c if c.isprintable() else " " for c in note)
        plain = unicodedata.normalize("NFKD", printable).translate(_SPELLED).encode("ascii", "ignore").decode()
        # ngspice joins a line that ends in backslashes to the next one. It also runs "*#" lines, hence the space.
        indent = " " * (len(plain) - len(plain.lstrip()) + 2)
        lines += [f"* {line}\n" for line in textwrap.wrap(plain.replace("\\", "/"), 110, subsequent_indent=indent)]
    return "".join(lines)


def model_card(kind: str, parameters: Mapping[str, float], notes: Iterable[str] = (), name: str = DEFAULT_NAME) -> str:
    """Return a `.model` of this `kind` ("nmos", "d", "npn"), under `notes` as comments.

    >>> print(model_card("d", {"CJO": 2e-14, "M": 0.3}, ["Die 4"]), end="")
    * Die 4
    .model dut d
    + cjo=2e-14 m=0.3
    """
    if unknown := [key for key, value in parameters.items() if not math.isfinite(value)]:
        raise ValueError(f"A card needs a number for {', '.join(unknown)}")
    words = [f"{key.lower()}={value:.10g}" for key, value in parameters.items()]
    head = [f".model {_word(name)} {kind}", *(word for word in words if word.startswith("level="))]
    body = textwrap.wrap(" ".join(word for word in words if word not in head), 100, break_on_hyphens=False)
    return comment(notes) + " ".join(head) + "\n" + "".join(f"+ {line}\n" for line in body)


def element(name: str, nodes: str, *values: float | str, **assigned: float | str) -> str:
    """Return the line of one element. The first letter of `name` is its type, and spaces separate the `nodes`.

    A value is a finite number, or a model's name or an expression that the program wrote. A user's text belongs in
    a comment.

    >>> element("d1", "anode cathode", "junction", area=2.5e-9)
    'd1 anode cathode junction area=2.5e-09\\n'
    """
    words = [_word(name), *map(_word, nodes.split()), *(_value(name, value) for value in values)]
    return " ".join([*words, *(f"{key}={_value(name, value)}" for key, value in assigned.items())]) + "\n"


class Subcircuit:
    """Collects the elements, models and comments of a `.subckt`. `defaults` are the parameters of its instances.

    >>> circuit = Subcircuit("anode cathode", ["Die 4"])
    >>> circuit.add("rs", "anode inner", 12.5)
    >>> circuit.add("d1", "inner cathode", "junction")
    >>> circuit.model("junction", "d", {"IS": 1e-15})
    >>> print(circuit.text(), end="")
    * Die 4
    .subckt dut anode cathode
    rs anode inner 12.5
    d1 inner cathode junction
    .model junction d
    + is=1e-15
    .ends dut
    """

    def __init__(
        self, ports: str, notes: Iterable[str] = (), name: str = DEFAULT_NAME, defaults: Mapping[str, float] = {}
    ) -> None:
        self._name = _word(name)
        self._lines = [comment(notes), ".subckt " + element(self._name, ports, **(defaults or {}))]

    def add(self, name: str, nodes: str, *values: float | str, **assigned: float | str) -> None:
        """Add an element, as `element` writes it."""
        self._lines.append(element(name, nodes, *values, **assigned))

    def model(self, name: str, kind: str, parameters: Mapping[str, float]) -> None:
        """Add a `.model` that only this subcircuit sees."""
        self._lines.append(model_card(kind, parameters, name=name))

    def parameter(self, name: str, value: float | str) -> None:
        """Add a `.param` that expressions can use."""
        self._lines.append(f".param {_word(name)}={_value(name, value)}\n")

    def function(self, signature: str, expression: str) -> None:
        """Add a `.func`, such as "half(x)" with "x/2"."""
        self._lines.append(f".func {_value(signature, signature)} {{{_value(signature, expression)}}}\n")

    def comment(self, note: str) -> None:
        """Add a comment, which may hold any text."""
        self._lines.append(comment([note]))

    def text(self) -> str:
        return "".join(self._lines) + f".ends {self._name}\n"


def _word(name: str) -> str:
    """Return `name` as one word, so that it cannot start a statement."""
    return re.sub(r"[^A-Za-z0-9_]+", "_", name) or DEFAULT_NAME


def _value(owner: str, value: float | str) -> str:
    if isinstance(value, str):
        if not value.isprintable():
            raise ValueError(f"The value of {owner} must be one line")
        return value
    if not math.isfinite(value):
        raise ValueError(f"A card needs a number for {owner}")
    return f"{value:.10g}"


def source_comment(source: Path) -> str:
    """Return the comment that names the Verilog-A file which a card needs. It is one line, however long the path."""
    return f"* Verilog-A source: {''.join(c if c.isprintable() else ' ' for c in source.as_posix())}\n"
