"""What an imperfect open, short and load correction leaves in a bridge's reading."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from workbench.data import Array
from workbench.data.quantity import format_quantity
from workbench.extraction.core.fitting import Flaw
from workbench.extraction.core.result import Notice
from workbench.extraction.core.suspects import Inquiry, Suspect, terms

_SHORT = "Measure with a short correction."
LEADS = Flaw("lead-inductance", "inductance that may be left in the leads", _SHORT)
_CONTACT = Flaw("contact-resistance", "resistance that may be left in the contacts", f"Land the probes again. {_SHORT}")
_STRAY = Flaw("stray-capacitance", "stray capacitance that may be left", "Measure with an open correction.")
_GAIN = Flaw(
    "calibration-drift",
    "a possible error in the meter's gain and phase",
    "Set the cable's length, and measure with a load correction.",
)


def suspects(freq: Array, y: Array, v: Mapping[str, float]) -> list[Suspect]:
    """A user corrects as carefully as the device demands, so no flaw is typically more than a small share of it."""
    omega, size = 2 * np.pi * freq, np.abs(y)
    across = max(v.get("CS", v.get("C0", v.get("CT", 0.0))), 1e-3 * float((size / omega).min()))
    found = [
        Suspect(_CONTACT, terms("Ω", contact=min(0.3, 0.02 / size.max()))),
        Suspect(_STRAY, terms("F", stray=min(1e-13, 0.04 * across))),
        Suspect(_GAIN, (*terms("", tilt=5e-3), *terms("s", delay=min(1e-9, 0.02 / omega.max())))),
    ]
    leads = Suspect(LEADS, terms("H", lead=min(3e-8, 0.1 / (omega * size).max())))
    return found if "LS" in v else [*found, leads]


def as_read(y: Array, v: Mapping[str, float], freq: Array) -> Array:
    """The admittance behind the terms that `v` has. The gain is right at the lowest frequency, and tilts from there."""
    if "contact" not in v:
        return y
    s, along = 2j * np.pi * freq, np.log(freq / freq[0]) / np.log(freq[-1] / freq[0])
    y = y / (1 + (v["contact"] + s * v.get("lead", 0.0)) * y) + s * v["stray"]
    return np.asarray(y * np.exp(v["tilt"] * along - s * v["delay"]))


def notices(inquiry: Inquiry) -> list[Notice]:
    v = inquiry.fit.values
    seen = {
        LEADS: f"{format_quantity(v.get('lead', 0.0), 'H', 2)} in the leads",
        _CONTACT: f"{format_quantity(v['contact'], 'Ω', 2)} in series with the diode",
        _STRAY: f"{format_quantity(v['stray'], 'F', 2)} of stray capacitance",
        _GAIN: f"a gain that changes by {100 * v['tilt']:.1g} % and a delay of {format_quantity(v['delay'], 's', 2)}",
    }
    allowed = "The elements and their errors allow for it."
    return [
        Notice(flaw.code, f"The data show {seen[flaw]}. {allowed} {flaw.remedy}", cause=flaw.cause)
        for flaw in (suspect.flaw for suspect in inquiry.found)
    ]
