"""The standard column names, with their units and the way they are written on a plot."""

_TERMINALS = "dgsbec"
_PAIRS = [first + second for first in _TERMINALS for second in _TERMINALS]
_UNITS = {"freq": "Hz", "g": "S", "time": "s"}
_UNITS |= {f"v{terminals}": "V" for terminals in ("", *_TERMINALS, *_PAIRS)}
_UNITS |= {f"i{terminal}": "A" for terminal in ("", *_TERMINALS)}
_UNITS |= {f"c{terminals}": "F" for terminals in ("", *_PAIRS)}


def unit_of(name: str) -> str:
    """The SI unit of a standard column, or "" for any other."""
    return _UNITS.get(name, "")


def label_of(name: str) -> str:
    """The column as an engineer writes it: "vgs" is "Vgs"."""
    if name in ("freq", "time"):
        return {"freq": "Frequency", "time": "Time"}[name]
    return name.capitalize() if unit_of(name) else name
