"""How far an exported card, simulated in ngspice, is from the sweeps of a DEVSIM transistor."""

import numpy as np

from tests.models.soi_sweeps import Transistor


def early_voltage(data, sign):
    """Where the lines through the IC/VCE curves above 0.4 V cross the axis, as the mean over the curves."""
    vd, vb, current = (sign * data[name] for name in ("vd", "vb", "id"))
    lines = [np.polyfit(vd[at], current[at], 1) for v in np.unique(vb) for at in [(vb == v) & (vd > 0.39)]]
    return np.mean([intercept / slope for slope, intercept in lines])


def card_errors(card, device, datasets):
    """For each length and temperature, the rms error of Id from 0.45 to 0.9 V, and the error of the Early voltage."""
    sign, currents, earlies = 1 if device.polarity == "n" else -1, [], []
    for data in datasets:
        meta = data.meta
        simulated = Transistor({}, device.polarity, meta["TEMP"], width=meta["W"], card=card)
        simulated.options = ".options abstol=1e-18"
        if data["vd"].any():
            steps = [{"vb": vb, "vg": device.vgs} for vb in device.vb]
            ours = simulated.sweep(meta["L"], "vd", (0, device.vd_top, device.vd_step), steps)
            earlies.append(early_voltage(ours, sign) / early_voltage(data, sign) - 1)
        else:
            ours = simulated.sweep(meta["L"], "vs", (0, -device.top, -device.step), [{"vg": ("vs", device.vgs)}])
            at = np.flatnonzero(np.abs(np.abs(data["vs"]) - 0.675) < 0.226)
            currents.append(np.sqrt(np.mean((ours["id"][at] / data["id"][at] - 1) ** 2)))
    return np.array(currents), np.array(earlies)
