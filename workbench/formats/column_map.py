"""A user's corrections to columns: another name, a factor for the unit, the other sign."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from workbench.data import Dataset, UserError
from workbench.data.columns import unit_of
from workbench.data.quantity import parse_quantity
from workbench.data.structure import infer_structure
from workbench.formats.names import as_two_terminal, parse_heading, standard_name


@dataclass(frozen=True)
class ColumnMap:
    """The column `old`, as it was read, times `factor` becomes `new`. An empty `new` leaves it out."""

    old: str
    new: str
    factor: float = 1.0

    @classmethod
    def of(cls, old: str, new: str, factor: str = "") -> "ColumnMap":
        """Make a map from what a user typed into the import preview."""
        if new.strip() and not re.fullmatch(r"[^\W\d]\w*", standard_name(new)):
            raise UserError(f"“{new.strip()}” is no name for a column. Use one such as vg, id or c, with no unit.")
        scale = parse_quantity(factor) if factor.strip() else 1.0
        if not scale or not math.isfinite(scale):
            raise UserError(f"The factor for {old.strip()} must be a number other than 0.")
        return cls(old.strip(), standard_name(new), scale)

    @classmethod
    def parse(cls, text: str) -> "ColumnMap":
        """Make a map from the text OLD=NEW, OLD=-NEW or OLD=NEW*FACTOR.

        >>> ColumnMap.parse("I2=-Id*1m")
        ColumnMap(old='I2', new='id', factor=-0.001)
        """
        old, equals, right = (part.strip() for part in text.rpartition("="))
        if not old or not equals:
            raise UserError(f"“{text}” is not OLD=NEW. Write it like I2=id, I2=-id or I2=id*1m.")
        new, _, factor = right.removeprefix("-").partition("*")
        plain = cls.of(old, new, factor)
        return cls(plain.old, plain.new, -plain.factor) if right.startswith("-") else plain

    def column_in(self, data: Dataset) -> str | None:
        """The column that `old` means, whether it is spelled as in the file or as it was read."""
        if self.old in data:
            return self.old
        name, renamed = parse_heading(self.old).name, data.meta.get("COLUMNS")
        if name not in data and isinstance(renamed, dict):
            name = next((now for now, before in renamed.items() if before == name), name)
        return name if name in data else None


def mapped(data: Dataset, maps: Sequence[ColumnMap]) -> Dataset:
    """The data after those maps whose column they have. All act at once, so two columns can change places."""
    found = [(name, each) for each in maps if (name := each.column_in(data))]
    if not (rules := dict(found)):
        return data
    if twice := [name for name, each in found if rules[name] != each]:
        raise UserError(f"the column {twice[0]} is mapped twice.")
    columns, units, names = {}, {}, {}
    for old, values in data.columns.items():
        rule = rules.get(old, ColumnMap(old, old))
        if not (new := rule.new):
            continue
        if new in columns:
            raise UserError(f"two columns would be named {new}. Rename one, or leave it out.")
        if new != old and data.units[old] and unit_of(new) and data.units[old] != unit_of(new):
            raise UserError(f"the column {old} is in {data.units[old]}, but {new} is in {unit_of(new)}.")
        columns[new] = values if rule.factor == 1 else values * rule.factor
        units[new], names[old] = data.units[old] or unit_of(new), new
    if not columns:
        raise UserError("no column is left.")
    record = [f"{old} = {rule.new} * {rule.factor:g}" if rule.new else f"{old} left out" for old, rule in rules.items()]
    result = data.replace(
        columns=columns,
        units=units,
        sweeps=[names[name] for name in data.sweeps if name in names],
        meta={**data.meta, "MAPPED": record},
    )
    # Columns of unknown kind gave a poor guess at what was swept.
    learnt = any(not data.units[old] and units[new] for old, new in names.items())
    if learnt or len(result.sweeps) < len(data.sweeps):
        result = as_two_terminal(infer_structure(result).flag_missing())
    return result
