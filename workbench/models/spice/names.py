"""The name of a model in SPICE text: what may be one, and how a card gets another."""

from __future__ import annotations

import re
from collections.abc import Mapping

from workbench.data.errors import UserError
from workbench.models.spice.card import DEFAULT_NAME
from workbench.models.spice.editor import Library, edited

_LONGEST = 64
_RESERVED = ("gnd", "temper", "off", "thermal", "tnodeout")  # ngspice 39 cannot use a model of such a name
_WORD = re.compile(r"(?<![^\s(])[^\s()=]+(?![^\s(]|\s*=)")


def check_name(name: str) -> None:
    """Raise a UserError unless `name` can name a model in any SPICE."""
    if not name:
        raise UserError("The model needs a name.")
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
        shown = "".join(c if c.isprintable() else " " for c in name[:_LONGEST])
        raise UserError(
            f"“{shown}” cannot name a SPICE model. Use a letter, and then letters, digits or _, "
            f"as in {legal_name(name)[:_LONGEST]}."
        )
    if name.lower() in _RESERVED:
        raise UserError(f"“{name}” cannot name a SPICE model, because SPICE gives that word a meaning of its own.")


def legal_name(text: str) -> str:
    """Return the nearest name that any SPICE accepts.

    >>> legal_name("2N2222 at -40 °C")
    'm2N2222_at_m40_C'
    """
    signed = re.sub(r"(?<![A-Za-z0-9])-(?=\d)", "m", text)
    name = re.sub(r"[^A-Za-z0-9]+", "_", signed).strip("_") or DEFAULT_NAME
    return name if name[0].isalpha() else f"m{name}"


def renamed(card: str, name: str) -> str:
    r"""Return a card of this program's, which defines `dut`, under `name`.

    Its other models and subcircuits get `name` as a prefix, so that several cards can share a netlist.

    >>> print(renamed(".subckt dut a c\nd1 a c junction\n.model junction d\n.ends dut\n", "dn"), end="")
    .subckt dn a c
    d1 a c dn_junction
    .model dn_junction d
    .ends dn
    """
    library = Library(card)
    defined = [each.code.split()[1].lower() for each in library.statements if each.keyword in (".model", ".subckt")]
    return _with_names(library, name, {old: name if old == DEFAULT_NAME else f"{name}_{old}" for old in defined})


def renamed_model(text: str, old: str, name: str) -> str:
    """Return the user's `text` with its model `old` under `name`: in every section and bin, and at every use."""
    return _with_names(Library(text), name, {old.lower(): name})


def _with_names(library: Library, name: str, names: Mapping[str, str]) -> str:
    check_name(name)
    edits = []
    for statement in library.statements:
        words = list(_WORD.finditer(statement.code))[1:]
        if statement.keyword in (".model", ".subckt", ".ends"):
            words = words[:1]
        elif statement.keyword.startswith("."):
            continue
        elif statement.keyword[0] in "dqjmx":
            # A node may share the model's name, which comes last but for flags such as `off`.
            used = [word for word in words if word[0].lower() in names]
            words = [word for word in words if word not in used[:-1]]
        else:
            continue
        for word in words:
            family = re.sub(r"\.\d+$", "", word[0])
            if family.lower() in names:
                start = statement.start + word.start()
                edits.append((start, start + len(family), names[family.lower()]))
            elif family.lower() == name.lower() and name.lower() not in names:
                raise UserError(f"The card already uses “{name}” for a node or another model. Choose another name.")
    return edited(library.text, edits)
