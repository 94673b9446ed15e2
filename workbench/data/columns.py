"""The standard column names, with their units and the way they are written on a plot."""

import re

_TERMINAL = "[dgsbec]"
_UNITS = {"freq": "Hz", "c": "F", "g": "S", "time": "s"}


def unit_of(name: str) -> str:
    """The SI unit of a standard column, or "" for any other."""
    if re.fullmatch(f"v{_TERMINAL}{{0,2}}", name):
        return "V"
    if re.fullmatch(f"i{_TERMINAL}?", name):
        return "A"
    if re.fullmatch(f"c{_TERMINAL}{{2}}", name):
        return "F"
    return _UNITS.get(name, "")


def label_of(name: str) -> str:
    """The column as an engineer writes it: "vgs" is "Vgs"."""
    if name in ("freq", "time"):
        return {"freq": "Frequency", "time": "Time"}[name]
    return name.capitalize() if unit_of(name) else name
