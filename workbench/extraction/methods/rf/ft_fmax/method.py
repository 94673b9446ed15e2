"""ft-fmax: a transistor's transit frequency and maximum frequency of oscillation at each bias, and their peaks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from workbench.data import Array, Mask, UserError
from workbench.data.quantity import format_quantity
from workbench.extraction.core.fitting import Estimate, judge, parameter_of
from workbench.extraction.core.method import Method, Request
from workbench.extraction.core.one_device import require_one_device
from workbench.extraction.core.result import Cause, Notice, Result
from workbench.extraction.methods import hints
from workbench.extraction.methods.rf.ft_fmax import evidence
from workbench.extraction.methods.rf.ft_fmax.declaration import PARAMETERS, SPECS, FtFmaxSettings
from workbench.extraction.methods.rf.ft_fmax.extrapolation import Cutoff, amplitudes, choose_band, extrapolate
from workbench.extraction.methods.rf.ft_fmax.plots import bias_plots, gain_plot
from workbench.extraction.methods.rf.network_data import is_device, screened, source_notices
from workbench.extraction.methods.rf.network_flaws import PADS
from workbench.rf.biases import Biases, Families, families

_FIGURES = (("FT", "H21_SLOPE", "|h21|"), ("FMAX", "U_SLOPE", "U"))
_SLOPE_WARNS, _SLOPE_FAILS = 2.0, 6.0  # dB per decade away from −20
_UNCERTAIN = 0.15  # relative error
_MOST_CURVES = 16


def _run(request: Request) -> Result:
    settings: FtFmaxSettings = request.settings
    require_one_device(request.datasets)
    biases, notices = screened(request.datasets, settings.column)
    gains = amplitudes(biases.y)
    band = choose_band(biases.freq, gains, settings)
    cutoffs = [extrapolate(biases.freq, gain, band, settings) for gain in gains]
    if not np.isfinite(cutoffs[0].value).any():
        raise UserError(f"{biases.name} has no current gain to extrapolate in this band. Check the band and contacts.")
    curves = families(biases)
    amplifies = _amplifies(biases, gains[0], band)
    trusted = [amplifies & _trusted(cutoff) for cutoff in cutoffs]
    peaks = [_peak(cutoff, sure, np.arange(len(biases))) for cutoff, sure in zip(cutoffs, trusted, strict=True)]

    notices += source_notices(biases, settings.bare, "lower fT and change fmax")
    notices += _general_notices(biases, band, settings, cutoffs, peaks[0] or 0)
    found: list[Estimate] = []
    stepped: list[Estimate] = []
    for which, ((name, slope, gain), cutoff, sure) in enumerate(zip(_FIGURES, cutoffs, trusted, strict=True)):
        spec, doubt = SPECS[f"{name}_PEAK"], _unsteady(f"{name}_PEAK", gain, amplifies)
        if (peak := peaks[which]) is None:
            text = f"{name}_PEAK is undetermined: {gain} is not positive in the band. Try another band or calibrate."
            notices.append(Notice("undetermined", text, cause=Cause.FLAWED_DATA))
            continue
        top = evidence.frequency(spec, biases, band, settings, which, cutoff, peak).doubted(
            None if sure[peak] else doubt
        )
        along = next(at[sure[at]] for at in curves.curves.values() if peak in at)
        found.append(top)
        if np.isfinite(cutoff.slope[peak]):
            found.append(Estimate(SPECS[slope], float(cutoff.slope[peak]), float(cutoff.slope_error[peak])))
        if curves.swept:
            found.append(evidence.position(SPECS[f"V_AT_{name}"], curves.x.round(9), cutoff, along, peak, top))
        if biases.current is not None:
            found.append(evidence.position(SPECS[f"I_AT_{name}"], biases.current, cutoff, along, peak, top))
        if amplifies.any():
            notices += _peak_notices(f"{name}_PEAK", gain, biases, curves, cutoff, sure, peak)
        for level, at in curves.curves.items() if 1 < len(curves.curves) <= _MOST_CURVES else ():
            own, best = replace(spec, name=f"{spec.name}_{curves.stepped.upper()}{level:g}"), _peak(cutoff, sure, at)
            each = (
                Estimate(own) if best is None else evidence.frequency(own, biases, band, settings, which, cutoff, best)
            )
            stepped.append(each.doubted(None if best is not None and sure[best] else doubt))
    verdict = judge([*found, *(Estimate(SPECS[name]) for name in request.hold)], request.hold)
    told = PADS.code if not (biases.bare or settings.bare) else ""  # pads-included has said it
    notices = list(dict.fromkeys([*notices, *(notice for notice in verdict.warnings if notice.code != told)]))
    # A bias that the data do not state, or a curve without gain, is no fault of the measurement and needs no warning.
    parameters = {spec.name: parameter_of(Estimate(spec)) for spec in PARAMETERS} | verdict.parameters
    parameters |= {each.spec.name: parameter_of(each) for each in stepped}

    scatter = [cutoff.scatter[peak] for cutoff, peak in zip(cutoffs, peaks, strict=True) if peak is not None]
    rms = None if settings.f0 or band.sum() < 2 else float(np.sqrt(np.mean(np.square(scatter))))
    drawn = bias_plots(biases, curves, cutoffs, trusted)
    drawn.insert(len(drawn) if len(biases) > 1 else 0, gain_plot(biases, cutoffs, band, settings.f0, peaks[0] or 0))
    return Result(METHOD.name, parameters, rms, tuple(notices), tuple(drawn))


def _amplifies(biases: Biases, current_gain: Array, band: Mask) -> Mask:
    """The biases with current gain, at which the signal passes mostly forwards in the band."""
    y = biases.y[:, band]
    forwards = np.abs(y[..., 1, 0]) > 1.5 * np.abs(y[..., 0, 1])
    return np.asarray((2 * forwards.sum(axis=1) > biases.good[:, band].sum(axis=1)) & (current_gain > 1).any(axis=1))


def _trusted(cutoff: Cutoff) -> Mask:
    """An error or slope that too few frequencies leave unknown does not count against a bias."""
    return np.asarray(
        np.isfinite(cutoff.value) & ~(cutoff.error > _UNCERTAIN) & ~(np.abs(cutoff.slope + 20) > _SLOPE_FAILS)
    )


def _peak(cutoff: Cutoff, trusted: Mask, among: Array) -> int | None:
    """The bias of the largest value; of the trusted ones, if there are any."""
    among = among[trusted[among] if trusted[among].any() else np.isfinite(cutoff.value[among])]
    return int(among[np.argmax(cutoff.value[among])]) if len(among) else None


def _unsteady(name: str, gain: str, amplifies: Mask) -> Notice:
    """The reason not to trust a peak that lies at a bias which was passed over."""
    if not amplifies.any():
        text = "The device does not amplify at any bias, so fT and fmax are undetermined."
        return Notice("no-gain", f"{text} Check the bias, the bias tees and the contacts.", cause=Cause.FLAWED_DATA)
    text = f"{name} is undetermined: at no bias does {gain} fall steadily at 20 dB per decade in the band."
    return Notice(
        "undetermined", f"{text} Move the band or f0, or measure with more averaging.", cause=Cause.MODEL_MISFIT
    )


def _general_notices(
    biases: Biases, band: Mask, settings: FtFmaxSettings, cutoffs: list[Cutoff], peak: int
) -> list[Notice]:
    notices = []
    if np.nanmax(np.abs(biases.s[..., 0, 1])) > 2 * np.nanmax(np.abs(biases.s[..., 1, 0])):
        notices.append(
            Notice("ports-swapped", "S12 far exceeds S21. Port 1 must be the base or gate.", cause=Cause.FLAWED_DATA)
        )
    if len(biases) == 1:
        notices.append(Notice("one-bias", "There is only one bias, so the peaks are fT and fmax at that bias.", "note"))
    if not np.isfinite(cutoffs[0].error[peak]):
        notices.append(
            Notice("few-frequencies", "Fewer than three frequencies are used, so the errors lack the noise.")
        )
    if settings.f0 and (settings.f_low or settings.f_high or settings.slope == "free"):
        notices.append(Notice("band-ignored", "With a spot frequency f0, the band and its slope have no effect."))
    elif not (settings.f0 or (settings.f_low and settings.f_high)) and band.sum() > 1:
        low, high = (format_quantity(f, "Hz") for f in biases.freq[band][[0, -1]])
        text = f"The gains are fitted from {low} to {high}."
        notices.append(
            Notice("band-chosen", f"{text} The settings “f_low” and “f_high”, or “f0”, choose otherwise.", "note")
        )
    if lost := int((~biases.good[:, band].any(axis=1)).sum()):
        notices.append(Notice("points-left-out", f"{lost} bias(es) are flagged or not measured in the band."))
    return notices


def _peak_notices(
    name: str, gain: str, biases: Biases, curves: Families, cutoff: Cutoff, trusted: Mask, peak: int
) -> list[Notice]:
    notices = []
    if abs(cutoff.slope[peak] + 20) > _SLOPE_WARNS:
        text = f"At {name}, {gain} changes by {cutoff.slope[peak]:.1f} dB per decade, not by -20, so the result"
        notices.append(
            Notice(
                "slope",
                f"{text} depends on the frequency. Move the band or f0, or check the dummies.",
                cause=Cause.MODEL_MISFIT,
            )
        )
    if not trusted[peak]:
        return notices
    if higher := int((cutoff.value > cutoff.value[peak]).sum()):
        text = f"{higher} bias(es) give more than {name}, but {gain} is too noisy or far from -20 dB per decade there."
        notices.append(Notice("points-left-out", text))
    along = next(curves.x[at[trusted[at]]] for at in curves.curves.values() if peak in at)
    if curves.swept and not along.min() < curves.x[peak] < along.max():
        text = f"{name} lies at the edge of the usable sweep ({biases.label(peak)}), so the true peak may be higher."
        notices.append(
            Notice("peak-at-edge", f"{text} Sweep further if the device allows it.", cause=Cause.CANNOT_TELL)
        )
    return notices


METHOD = Method(
    name="ft-fmax",
    title="fT and fmax",
    summary="Transit frequency and maximum frequency of oscillation against bias, from h21 and Mason's U.",
    settings=FtFmaxSettings,
    parameters=PARAMETERS,
    needs=(),
    accepts=is_device,
    uses=lambda data: ("freq",),  # `stack` leaves out what is missing from the column that it reads
    run=_run,
    expects="a transistor's two-port S-parameters against frequency",
    likely=hints.amplifies,
)
