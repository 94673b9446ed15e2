"""The flaws of a DC bench that a measurement seldom rules out, and the size that each is taken to have."""

from typing import Any

from workbench.data.settings import setting
from workbench.extraction.core.evidence import Flaw

DRIFT = Flaw(
    "drift",
    "drift of the temperature or of the contacts during the measurement",
    "Measure quickly, on a regulated chuck.",
)
LEADS = Flaw(
    "lead-resistance",
    "the resistance of probes and cables, which these curves cannot tell from the device's own",
    "Use Kelvin probes. If you have done so, or have measured the leads on a short, state their resistance in the "
    "setting “leads”.",
)
STRAY = Flaw(
    "leakage",
    "a current that flows while the device is off, such as leakage or the instrument's offset",
    "Measure with the probes lifted to see the bench's share. Guard the cables, and zero the instrument.",
)
HEATING = Flaw("self-heating", "self-heating", "Measure with pulses, or at less power.")

# Each size is one standard deviation.
DRIFT_OF_CURRENT = 0.012  # as a fraction, from the first reading of a file to the last
DRIFT_OF_TEMPERATURE = 0.2  # K
LEAD_RESISTANCE = 20.0  # Ω in the whole loop. Clean probes have about 1 Ω, and a worn one on aluminium has tens.

_SATURATION_PER_KELVIN = 0.16  # the relative rise of a silicon junction's saturation current near room temperature


def junction_drift(ideality: float = 1.0) -> tuple[float, float]:
    """How far drift may have moved a junction's saturation current and its ideality factor, as fractions."""
    heat = DRIFT_OF_TEMPERATURE * _SATURATION_PER_KELVIN / max(ideality, 1.0)
    return float((heat**2 + DRIFT_OF_CURRENT**2) ** 0.5), DRIFT_OF_TEMPERATURE / 300 + DRIFT_OF_CURRENT / 20


def leads_setting(terminals: str) -> Any:
    text = f"The resistance of the probes and cables at {terminals} together, which goes into the errors."
    return setting(None, "Lead resistance", "Ω", ge=0, group="Advanced", help=f"{text} 0 for Kelvin probes.")


def lead_resistance(stated: float | None, most: float) -> float:
    """The resistance to allow for, if the curves show `most` for the device and its leads together."""
    return min(LEAD_RESISTANCE, most / 4) if stated is None else min(stated, most)
