"""What a MOS C-V fit cannot be trusted for, and what it had to assume."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from workbench.data.quantity import format_quantity
from workbench.extraction.fitting import poor_fit
from workbench.extraction.mos_cv.declaration import MosCvSettings
from workbench.extraction.mos_cv.refine import Reading
from workbench.extraction.result import Notice, Parameter, Status
from workbench.models.mos_capacitor import fermi_potential

_POOR, _MEANINGLESS = 0.01, 0.03
_CAUSES = (
    "Parallel capacitance (hold CPAR), interface traps, uneven doping, and in thin oxides gate depletion and "
    "quantisation can cause this. A gate-to-channel curve, measured without the body, does not suit this method."
)


def doubt(parameters: dict[str, Parameter], names: Iterable[str]) -> None:
    for name in names:
        if name in parameters and parameters[name].status is Status.OK:
            parameters[name] = replace(parameters[name], status=Status.UNDETERMINED)


def judge(reading: Reading, parameters: dict[str, Parameter], quick: bool) -> list[Notice]:
    """Warnings about the fit. Parameters that they call into question become undetermined."""
    curve, values, notices = reading.curve, reading.values, []
    bias = curve.bias(values)
    if min(-bias.min(), bias.max()) < 4 * curve.vt or curve.c.max() - values["CPAR"] < 0.5 * values["COX"]:
        text = "The sweep does not run from accumulation into depletion, so the parameters are extrapolated."
        notices.append(Notice("no-flat-band", f"{text} Sweep a wider range, and check that this is a MOS device."))
        doubt(parameters, parameters)
    if reading.systematic and not quick:
        notices += poor_fit(reading.rms, _POOR, _CAUSES)
    if reading.systematic and reading.rms > _MEANINGLESS:
        doubt(parameters, parameters)
    if "CPAR" not in reading.hold:
        text = f"The curve fits only with {format_quantity(values['CPAR'], 'F')} in parallel, which is not part of COX."
        notices.append(Notice("parallel-capacitance", f"{text} Measure an open structure and hold CPAR to confirm."))
    return notices


def inversion_onset(parameters: Mapping[str, Parameter], vt: float) -> list[Notice]:
    """The slope gives NSUB and the minimum gives PHI. On uniform silicon, PHI is twice the Fermi potential."""
    phi, nsub = parameters.get("PHI"), parameters["NSUB"].value
    if phi is None or phi.status is not Status.OK or not (phi.value and nsub):
        return []
    expected = 2 * fermi_potential(nsub, vt)
    if abs(phi.value - expected) < 0.15 + 3 * (phi.stderr or 0.0):
        return []
    text = (
        f"Inversion sets in at PHI = {phi.value:.2f} V, but NSUB implies {expected:.2f} V, so NSUB and VFB are less "
        "sure than their errors say. Check the area and CPAR, and look for uneven doping in the profile."
    )
    return [Notice("inversion-onset", text)]


def assumptions(meta: Mapping[str, Any], settings: MosCvSettings, sign: int, sized: bool) -> list[Notice]:
    notices = []
    if not sized:
        notices.append(Notice("missing-area", "TOX, NSUB and the doping profile need the area: give AREA, or W and L."))
    found, other = ("p", "n") if sign > 0 else ("n", "p")
    stated = meta.get("ROUTINE") in ("mos-cv", "gate-cv")  # their `v` is the gate's, however the leads run
    if not stated and settings.wiring == settings.substrate == "auto" and meta.get("TYPE") != other:
        text = f"With the bias on the gate, as assumed, the substrate is {found} type"
        if meta.get("TYPE"):
            text += f", but TYPE = {found} names a transistor with {other}-type body"
        text += ". If the bias was on the substrate, set wiring to “substrate”: VFB then changes sign."
        notices.append(Notice("wiring-assumed", text))
    if meta.get("TEMP") is None:
        notices.append(Notice("temperature-assumed", "The data state no TEMP, so 27 °C is used."))
    return notices
