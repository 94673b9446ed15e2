"""The flaws of a bench that several methods allow for, and the size that each is taken to have.

A method whose own settings offer a better remedy replaces that field: `replace(STRAY_CAPACITANCE, remedy=...)`.
"""

from typing import Any

from workbench.data.settings import setting
from workbench.extraction.core.evidence import Flaw

OFFSET = Flaw("offset", "an offset of the current readings", "Zero the source-measure units with the probes up.")
LEAKAGE = Flaw("leakage", "leakage between the terminals", "Use guarded cables, and measure in the dark.")
STRAY_CURRENT = Flaw(
    LEAKAGE.code,
    "a current that flows while the device is off, such as leakage or the instrument's offset",
    "Measure with the probes lifted to see the bench's share. Guard the cables, and zero the instrument.",
)
"""Offset and leakage together, for data that cannot tell them apart."""
STRAY_CAPACITANCE = Flaw(
    "parallel-capacitance",
    "stray capacitance",
    "Run the meter's open correction with the probes just above the pads, or measure a larger structure.",
)
LEADS = Flaw(
    "lead-resistance",
    "the resistance of probes and cables, which these curves cannot tell from the device's own",
    "Use Kelvin probes. If you have done so, or have measured the leads on a short, state their resistance in "
    "“Lead resistance”.",
)
DRIFT = Flaw(
    "drift",
    "drift of the temperature or of the contacts during the measurement",
    "Measure quickly, on a regulated chuck.",
)
HEATING = Flaw("self-heating", "self-heating", "Measure with pulses, or at less power.")
RANGE_STEP = Flaw(
    "range-step",
    "the step between two ranges of the instrument",
    "Calibrate the instrument, or measure on a fixed range.",
)

# Each size is one standard deviation.
DRIFT_OF_CURRENT = 0.012  # as a fraction, from the first reading of a file to the last
DRIFT_OF_TEMPERATURE = 0.2  # K
LEAD_RESISTANCE = 20.0  # Ω in the whole loop. Clean probes have about 1 Ω, and a worn one on aluminium has tens.

_SATURATION_PER_KELVIN = 0.16  # the relative rise of a silicon junction's saturation current near room temperature


def junction_drift(ideality: float = 1.0) -> tuple[float, float]:
    """Return how far drift may have moved a junction's saturation current and its ideality factor, as fractions."""
    heat = DRIFT_OF_TEMPERATURE * _SATURATION_PER_KELVIN / max(ideality, 1.0)
    return float((heat**2 + DRIFT_OF_CURRENT**2) ** 0.5), DRIFT_OF_TEMPERATURE / 300 + DRIFT_OF_CURRENT / 20


def leads_setting(terminals: str) -> Any:
    """Return the setting “Lead resistance”, which the remedy of `LEADS` names."""
    text = f"The resistance of the probes and cables at {terminals} together, which goes into the errors."
    return setting(None, "Lead resistance", "Ω", ge=0, group="Advanced", help=f"{text} 0 for Kelvin probes.")


def lead_resistance(stated: float | None, most: float) -> float:
    """Return the lead resistance to allow for. `most` is what the curves show for device and leads together."""
    return min(LEAD_RESISTANCE, most / 4) if stated is None else min(stated, most)
