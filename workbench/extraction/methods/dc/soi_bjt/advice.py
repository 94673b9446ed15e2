"""What would settle each parameter, given what the data already hold and what the settings leave out."""

from __future__ import annotations

import numpy as np

from workbench.extraction.methods.dc.soi_bjt.declaration import SoiBjtSettings
from workbench.extraction.methods.dc.soi_bjt.points import count_lengths
from workbench.extraction.methods.dc.soi_bjt.selection import Selection

_QUIETER = "with longer integration"
_FOOT = 0.3  # volts: the recombination current shows below this
_WIDE_SPAN = 3.9  # the ratio of the longest channel to the shortest, beyond which more helps little


def advice(selection: Selection, settings: SoiBjtSettings) -> dict[str, str]:
    """Each text follows "Measure", or is a whole sentence where a measurement is not what is lacking."""
    p, at = selection.points, selection.active
    lengths, has_body = p.length[at], bool((selection.body & p.body.clear).any())
    shorter = f"a channel shorter than {1e6 * lengths.min():.3g} µm"
    longer = f"a channel longer than {1e6 * lengths.max():.3g} µm"
    usable = p.active & ~selection.channel.on & ~selection.channel.leaking
    cut_above = settings.vbs_max is not None and bool((usable & (p.vbs > settings.vbs_max + 0.02)).any())
    cut_below = settings.vbs_min is not None and bool((p.body.clear & (p.vbs < settings.vbs_min - 0.02)).any())
    raise_window = "The fit window leaves out the readings at high forward bias: raise its upper end."
    widen_window = "The fit window leaves out part of the curves: widen it."

    if count_lengths(lengths) < 3:
        scaling = "three or more channel lengths"
    elif not has_body:
        scaling = widen_window if p.body.clear.any() else "the body current too"
    else:
        scaling = widen_window if cut_above or cut_below else longer

    if cut_above:
        high = raise_window
    elif selection.high_bias.heated.any():
        high = "high injection with short pulses, which do not heat the device"
    elif selection.excess.any() or (selection.channel.on & (p.vbs > p.vbs[at].max() + 0.02)).any():
        high = "with the gate further off"
    elif (~p.good & (p.vbs > p.vbs[at].max())).sum() > 2:
        high = "the top of the sweeps with a higher current limit"
    else:
        high = f"to a forward bias above {p.vbs[at].max():.2g} V"

    if cut_below:
        low = "The fit window leaves out the readings at low forward bias: lower its start."
    elif not has_body:
        low = widen_window if p.body.clear.any() else "the body current too"
    elif p.vbs[selection.body].min() > _FOOT:
        low = f"the body current at a forward bias below {p.vbs[selection.body].min():.2g} V"
    else:
        low = f"{_QUIETER}, or a wider device"

    swept = bool((at & ~p.output).any())
    ideality = widen_window if cut_above or cut_below else _QUIETER if swept else "INT_BJT or Gummel curves"
    diffusion = raise_window if cut_above else shorter if has_body and count_lengths(lengths) > 2 else scaling
    temps = p.temp[at]
    warmer = f"at a temperature outside {temps.min():g} to {temps.max():g} °C"
    return {
        **dict.fromkeys(("ISBJT", "NBJT", "LN", "LNBJT"), scaling),
        **dict.fromkeys(("VABJT", "AELY"), _for_early(selection, settings, shorter)),
        **dict.fromkeys(("AHLI", "RBSH", "RSH"), high),
        **dict.fromkeys(("ISREC", "NRECF0"), low),
        **dict.fromkeys(("XBJT", "XDIF", "XREC", "NTRECF"), warmer if has_body else "the body current too"),
        "RBODY": high if np.ptp(p.width) else "a second width",
        "NDIODE": ideality,
        "ISDIF": diffusion,
    }


def _for_early(selection: Selection, settings: SoiBjtSettings, shorter: str) -> str:
    p, high = selection.points, selection.high_bias
    measured = p.output & p.active
    fitted = p.length[p.devices[selection.sloped]]
    if (count := count_lengths(fitted) if fitted.size else 0) < 2:
        if not measured.any() or count_lengths(p.length[measured]) < 2:
            return "IC/VCE curves at two or more channel lengths"
        if (selection.channel.on | selection.excess)[measured].mean() > 0.5:
            return "the IC/VCE curves with the gate further off"
        if high.heated[measured].mean() > 0.5:
            return "the IC/VCE curves at a lower current"
    if high.ionised_drain.any():
        return f"the IC/VCE curves in finer steps below the onset of impact ionisation, {_QUIETER}"
    if count < 2 or (settings.vds_max is not None and (p.vds[measured] > settings.vds_max + 0.05).any()):
        return "The fit window or the highest VDS leaves out much of the IC/VCE curves: widen it."
    return f"the IC/VCE curves {_QUIETER}" + (f", and {shorter}" if np.ptp(np.log(fitted)) < np.log(_WIDE_SPAN) else "")
