"""The terminals that a device can have, and the columns in which each one's voltage and current are stored."""

TERMINALS: dict[str, tuple[str, str]] = {
    "source": ("vs", "is"),
    "gate": ("vg", "ig"),
    "drain": ("vd", "id"),
    "body": ("vb", "ib"),
    "backgate": ("ve", "ie"),
    "collector": ("vc", "ic"),
    "base": ("vb", "ib"),
    "emitter": ("ve", "ie"),
    "anode": ("v", "i"),
    "cathode": ("vk", "ik"),
}

TERMINALS_OF_KIND: dict[str, tuple[str, ...]] = {
    "soi": ("backgate", "body", "source", "gate", "drain"),
    "mos": ("body", "source", "gate", "drain"),
    "bjt": ("emitter", "base", "collector"),
    "diode": ("cathode", "anode"),
    "moscap": ("body", "gate"),
}

# Terminals behind an oxide. They carry no current while the device is sound, and have a current limit of their own.
INSULATED = ("gate", "backgate")
# The terminal against which a device's voltages are stated. It is the first of these that the device has.
COMMON = ("source", "emitter", "cathode", "body")


def spoken(terminal: str) -> str:
    """Return the terminal's name in a sentence."""
    return "back gate" if terminal == "backgate" else terminal
