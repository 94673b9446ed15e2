"""Turns the text of a card into one whose subcircuit scales with instance parameters, and back."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping

from workbench.models.spice.card import DEFAULT_NAME, FOR_NGSPICE, comment, element
from workbench.models.spice.reader import spice_number, spice_statements

_NUMBER = re.compile(r"(?<![\w.])(\d+\.?\d*(?:e[-+]?\d+)?)(?![\w.])")
_SUBCIRCUIT = re.compile(r"(?ims)^\.subckt\s.*?^\.ends\b[^\n]*\n?")
_SIZED = "sized"
_PER_LINE = 4


def scaled_card(
    doubled: Callable[[str], str],
    instance: Mapping[str, float],
    numbers: Mapping[str, float],
    factors: Mapping[str, str],
    note: str,
    use: str,
) -> str:
    """Return the card with a subcircuit that has the parameters `instance`, and its own copy of the model.

    `factors` are expressions of those parameters and of the `numbers`. `doubled(name)` writes the plain card with that
    factor at 2, and `doubled("")` with all at 1. The comparison shows which power of each factor a number holds, also
    where the writer has derived it from the values, as a thermal capacitance or an element that works round a fault.
    """
    text = doubled("")
    pieces = _pieces(text)
    words = list(pieces)
    for factor in factors:
        for k, (before, after) in enumerate(zip(pieces, _pieces(doubled(factor)), strict=True)):
            if before != after and float(before) and float(after):
                power = round(math.log2(float(after) / float(before)))
                words[k] += f"{'*' if power > 0 else '/'}{factor}" * abs(power)
    statements = "".join(word if word == piece else f"{{{word}}}" for word, piece in zip(words, pieces, strict=True))
    lines = statements.splitlines()
    start = next(k for k, line in enumerate(lines) if line.startswith(".subckt "))
    models = {line.split()[1]: line for line in lines[:start] if line.startswith(".model ")}
    body = [f".subckt {element(DEFAULT_NAME, ' '.join(lines[start].split()[2:]), **instance)}".rstrip()]
    body += [f".param {name}={value:.10g}" for name, value in numbers.items()]
    body += [f".param {name}={{{expression}}}" for name, expression in factors.items()]
    for line in lines[start + 1 : -1]:
        if line.startswith("q"):
            used = next(word for word in reversed(line.split()) if word in models)
            body.append(_folded(models[used].replace(f".model {used} ", f".model {_SIZED} ", 1)))
            line = " ".join(_SIZED if word == used else word for word in line.split())
        body.append(line)
    plain = re.sub(rf"(?m)^\.model (?!{DEFAULT_NAME} ).*\n(\+.*\n)*", "", _SUBCIRCUIT.sub("", text))
    return comment([note, FOR_NGSPICE + use]) + plain + "\n".join([*body, lines[-1]]) + "\n"


def _pieces(text: str) -> list[str]:
    """Return the statements, cut so that every second piece is a number."""
    return _NUMBER.split("\n".join(" ".join(each.split()) for each in spice_statements(text)))


def _folded(model: str) -> str:
    """Break a `.model` into lines. Its first four words are its name, kind and level."""
    words = model.split()
    return "\n+ ".join(" ".join(words[k : k + _PER_LINE]) for k in range(0, len(words), _PER_LINE))


def unscaled(text: str) -> tuple[str, dict[str, float], dict[str, float]]:
    """Return the plain card, instance parameters and numbers of a text of `scaled_card`. Any other has no parameters.

    The names are in upper case.
    """
    block = _SUBCIRCUIT.search(text)
    statements = list(spice_statements(block[0])) if block else []
    if not any(re.match(rf"(?i)\.model \w*{_SIZED} ", each) for each in statements):
        return text, {}, {}

    def assigned(keyword: str) -> dict[str, float]:
        pairs = re.findall(r"(\w+)=(\S+)", " ".join(each for each in statements if each.lower().startswith(keyword)))
        return {name.upper(): value for name, word in pairs if (value := spice_number(word)) is not None}

    return _SUBCIRCUIT.sub("", text), assigned(".subckt"), assigned(".param")
