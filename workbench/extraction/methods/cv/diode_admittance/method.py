"""diode-admittance: a diode's small-signal circuit with negative capacitance, and where C changes sign."""

from __future__ import annotations

from workbench.data import UserError
from workbench.extraction.core.fitting import Estimate, judge, poor_fit
from workbench.extraction.core.method import Method, Request
from workbench.extraction.core.result import Cause, Notice, Result
from workbench.extraction.methods import hints
from workbench.extraction.methods.cv.diode_admittance.crossings import zero_bias, zero_frequency
from workbench.extraction.methods.cv.diode_admittance.declaration import FORMS, FZERO, LEADS, AdmittanceSettings
from workbench.extraction.methods.cv.diode_admittance.elements import elements
from workbench.extraction.methods.cv.diode_admittance.plots import plots, spread
from workbench.extraction.methods.cv.diode_admittance.spectra import (
    MIN_FREQUENCIES,
    accepts,
    choose,
    require_a_diode,
    split,
)
from workbench.models.builtin.diode import admittance_card

_OTHER_BIASES = 24


def _run(request: Request) -> Result:
    settings: AdmittanceSettings = request.settings
    name = ", ".join(data.name for data in request.datasets if data.name) or "The measurement"
    spectra = split(request.datasets, settings, name)
    chosen = choose(spectra, settings.bias)
    require_a_diode(spectra, choose(spectra, None), name)
    vzero, of_bias = zero_bias(spectra, chosen, settings.freq)
    if not chosen.fittable:
        text = f"The circuit needs {MIN_FREQUENCIES} frequencies or more at one bias, and {name} has fewer."
        if vzero.value is None:
            raise UserError(f"{text} Measure C and G against frequency.")
        few = Notice("few-frequencies", text, cause=Cause.CANNOT_TELL)
        verdict = judge([*(Estimate(spec, doubt=few) for spec in (*FORMS[settings.form], FZERO)), vzero])
        drawn = plots(spectra, chosen, {}, settings)
        return Result(METHOD.name, verdict.parameters, None, (*verdict.warnings, *of_bias), drawn)

    def progress(done: float, text: str) -> None:
        request.progress(done / 2, text)

    found = elements(chosen, settings.form, request.hold, request.quick, progress, flaws=True)
    fits = {chosen: found}
    others = [] if request.quick else spread([s for s in spectra if s.fittable and s is not chosen], _OTHER_BIASES)
    leads = {"LS": found.values["LS"]} if "LS" in found.values else {}
    for k, spectrum in enumerate(others):
        request.progress(0.5 + k / len(others) / 2, "Fitting the other biases")
        fits[spectrum] = elements(spectrum, settings.form, leads, quick=True)

    fzero, of_frequency = zero_frequency(chosen, found)
    crossings = judge([fzero, vzero])
    notices = [*found.warnings, *crossings.warnings, *of_frequency, *of_bias]
    notices += poor_fit(found.rms, 0.02, "Check the open and short correction.")
    if len(spectra) > 1 and settings.bias is None:
        text = f"The elements are those at {chosen.bias:g} V. The setting “bias” chooses another."
        notices.insert(0, Notice("bias-chosen", text, "note"))
    if idle := [key for key in request.hold if key not in found.parameters]:
        notices.append(Notice("hold-ignored", f"Holding {', '.join(idle)} has no effect with form={settings.form}."))
    notes = [f"diode-admittance of {name}: {100 * found.rms:.2g} % rms", f"Small signal only, at {chosen.bias:g} V."]
    card = admittance_card(found.values, [*notes, *(notice.message for notice in notices)])
    parameters = found.parameters | crossings.parameters
    return Result(METHOD.name, parameters, found.rms, tuple(notices), plots(spectra, chosen, fits, settings), card)


METHOD = Method(
    name="diode-admittance",
    title="Diode admittance",
    summary="Jang's negative-capacitance circuit or Ershov's form, with the bias and frequency where C changes sign.",
    settings=AdmittanceSettings,
    parameters=(*FORMS["jang"], *FORMS["ershov"], LEADS),
    needs=(),
    accepts=accepts,
    uses=lambda data: ("v", "c", "g", "freq"),
    run=_run,
    expects="a frequency freq, a capacitance c and a conductance g, at one or several biases v",
    likely=lambda data: not hints.from_routine(data, "mos-cv", "mos-cgf") and hints.frequencies(data) > 3,
)
