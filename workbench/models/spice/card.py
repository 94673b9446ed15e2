"""SPICE text for model cards."""

from __future__ import annotations

import math
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Mapping

DEFAULT_NAME = "dut"

_SPELLED = str.maketrans(
    {"μ": "u", "°": "deg", "Ω": "Ohm", "±": "+/-", "×": "x", "−": "-", "–": "-", "—": "-", "·": "*", "√": "sqrt"}
    | {"σ": "sigma", "τ": "tau", "ω": "omega", "β": "beta", "Δ": "delta ", "≤": "<=", "≥": ">=", "≈": "~"}
    | {"“": '"', "”": '"', "‘": "'", "’": "'"}
)


def comment(notes: Iterable[str]) -> str:
    """`notes` as ASCII comment lines. Whatever a note holds (a file's name, say), it stays a comment."""
    lines = []
    for note in notes:
        printable = note if note.isprintable() else "".join(c if c.isprintable() else " " for c in note)
        plain = unicodedata.normalize("NFKD", printable).translate(_SPELLED).encode("ascii", "ignore").decode()
        # ngspice joins a line that ends in backslashes to the next one. It also runs "*#" lines, hence the space.
        indent = " " * (len(plain) - len(plain.lstrip()) + 2)
        lines += [f"* {line}\n" for line in textwrap.wrap(plain.replace("\\", "/"), 110, subsequent_indent=indent)]
    return "".join(lines)


def model_card(kind: str, parameters: Mapping[str, float], notes: Iterable[str] = (), name: str = DEFAULT_NAME) -> str:
    """A `.model` of this `kind` ("nmos", "d", "npn"), under `notes` as comments.

    >>> print(model_card("d", {"CJO": 2e-14, "M": 0.3}, ["Die 4"]), end="")
    * Die 4
    .model dut d
    + cjo=2e-14 m=0.3
    """
    if unknown := [key for key, value in parameters.items() if not math.isfinite(value)]:
        raise ValueError(f"A card needs a number for {', '.join(unknown)}")
    name = re.sub(r"[^A-Za-z0-9_]+", "_", name) or DEFAULT_NAME  # one word, so it starts no statement
    words = [f"{key.lower()}={value:.10g}" for key, value in parameters.items()]
    head = [f".model {name} {kind}", *(word for word in words if word.startswith("level="))]
    body = textwrap.wrap(" ".join(word for word in words if word not in head), 100, break_on_hyphens=False)
    return comment(notes) + " ".join(head) + "\n" + "".join(f"+ {line}\n" for line in body)
