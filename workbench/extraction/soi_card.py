"""The BSIMSOI card that `soi-bjt` exports."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from workbench.models.card import model_card
from workbench.models.soi import DEFAULTS

_DRAIN_SIDE = {
    "ISBJT": "IDBJT",
    "ISDIF": "IDDIF",
    "ISREC": "IDREC",
    "AHLI": "AHLID",
    "NDIODE": "NDIODED",
    "NRECF0": "NRECF0D",
}
# What would otherwise change the effective sizes, or add a current that `currents` does not have.
_SWITCHED_OFF = (
    "SOIMOD SHMOD RBODY RBSH RSH LINT WINT DWG DWB ISTUN IDTUN VREC0 VREC0D AGIDL AGISL ALPHA0 FBJTII IGCMOD"
)


def card(values: Mapping[str, float], *, polarity: str, tsi: float, temp: float, notes: Sequence[str] = ()) -> str:
    """A card of `values`, which are BSIMSOI parameters by their own names and hold at `temp`, the card's TNOM.

    Any parameter may be among them, and replaces what the card would otherwise switch off. A term that describes
    the bench, such as a lead's resistance, does not belong there. `polarity` is "n" or "p".
    """
    p = {**DEFAULTS, **values}
    whole = {"LEVEL": 10, "TNOM": temp, "TSI": tsi, **p}
    whole |= {twin: p[name] for name, twin in _DRAIN_SIDE.items() if twin not in p}
    whole |= {name: 0 for name in _SWITCHED_OFF.split() if name not in p}
    # The default channel would leak into curves that were measured on a device whose own channel was off.
    whole["VTH0"] = 10 if polarity == "n" else -10
    usage = [
        "Parasitic bipolar part only, valid at TNOM. VTH0 keeps the channel off: add your own channel parameters.",
        "Use with the effective sizes: M1 drain gate source backgate body dut W=... L=...",
    ]
    return model_card(f"{polarity}mos", whole, [*notes, *usage])
