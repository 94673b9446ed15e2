"""Holds what a BSIM3 card says of its own predictions against sizes that were really left out of its fit."""

import numpy as np

from tests.benchmarks.figures import figure, need_data, need_ngspice
from workbench.extraction import extract
from workbench.formats import read


def within_bands(result):
    """For each figure of each size that was left out, whether the band of its trend holds it."""
    for plot in (plot for plot in result.plots if plot.title.endswith("trend")):
        for series in (plot.frames.make(k).series for k in range(plot.frames.count)):
            for data, band in zip(series[::3], series[2::3], strict=True):
                count, x, y = len(band.x) // 2, data.x[data.unused], data.y[data.unused]
                low, high = (np.interp(x, band.x[:count], edge) for edge in (band.y[:count], band.y[count:][::-1]))
                yield from (low <= y) & (y <= high)


def main():
    need_ngspice()
    for folder in ("../pdk/measured/SG13_pmosHVXm1Y3", "ihp-sg13g2/MOS/SG13_nmosXm1Y3"):
        data, name = [read(path) for path in sorted(need_data(folder).glob("*dc_idv[gd]~300K*"))], folder.split("/")[-1]
        estimated = {each.device: each.error for each in extract("bsim3", data).trust.predictions}
        for choice in ("half", "between"):
            result = extract("bsim3", data, {"leave_out": choice})
            held = list(within_bands(result))
            what = f"Figures within the bands, with leave_out={choice}, on {name}"
            figure(what, 100 * np.mean(held), "%", detail=f"of {len(held)}")
            if choice == "half":
                real = {each.device: each.error for each in result.trust.predictions if each.device in estimated}
                ratio = np.median([estimated[device] / error for device, error in real.items()])
                figure(f"A size's estimated error against its error when left out, on {name}", ratio)


if __name__ == "__main__":
    main()
