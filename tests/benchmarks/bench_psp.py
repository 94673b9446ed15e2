"""PSP cards from IHP's three MOS families, as ngspice runs their text, beside the foundry's card where there is one.

`bench psp -- nmos` takes one family. With `--corners`, only the corner sizes are fitted, and the others are judged.
"""

import argparse
import os
import time
from pathlib import Path

from tests.benchmarks.bench_veriloga import seconds
from tests.benchmarks.figures import figure, need_data, skip
from tests.extraction.cards.mos.psp_table import SOURCE, in_ngspice, medians
from tests.models.veriloga.reference import PDK, current_ngspice, has_compiler
from workbench.extraction import extract
from workbench.extraction.cards.card_method import gather
from workbench.extraction.cards.foreign.settings import PspSettings
from workbench.extraction.cards.registry import card_model
from workbench.formats import read

FAMILIES = {
    "nmos": ("ihp-sg13g2/MOS/SG13_nmosXm1Y3", "sg13_lv_nmos"),
    "pmos": ("ihp-sg13g2/MOS/SG13_pmosXm1Y3", "sg13_lv_pmos"),
    "pmos-hv": ("../pdk/measured/SG13_pmosHVXm1Y3", ""),
}
TARGETS = {"Id-Vd": 2, "Vt": 8, "peak gm": 4, "gds at high Vd": 10, "gds in all of saturation": 10}
BETWEEN = 5  # %


def foundry(device, datasets, points):
    library = {"library": str(PDK / "ihp-models" / "cornerMOSlv.lib"), "section": "mos_tt", "device": device}
    return card_model("library", library | SOURCE, datasets).evaluate([{}], points, lambda: None)[0]


def judge(name, corners):
    folder, device = FAMILIES[name]
    datasets = [read(path) for path in sorted(need_data(folder).glob("*.mdm"))]
    settings, results = SOURCE | {"leave_out": "between" * corners}, []
    model = card_model("psp", settings, datasets)  # compiles, if need be
    began = time.perf_counter()
    cpu = seconds(lambda: results.append(extract("psp", datasets, settings)))
    taken = time.perf_counter() - began
    points = gather(model, datasets, PspSettings.parse(settings))
    points = points.select(points.regions["dc"])
    chosen = points.regions["nominal"] & (points.left_out | (not corners))
    ours = medians(points, in_ngspice(results[0].card, datasets, points), chosen)
    theirs = medians(points, foundry(device, datasets, points), chosen) if device else {}
    for what, error in ours.items():
        if corners and what != "Id-Vd":
            continue
        where = f"{name}, sizes between the fitted corners" if corners else name
        detail = f"the foundry's card: {theirs[what]:.3g}" if theirs else ""
        target = BETWEEN if corners else TARGETS.get(what)
        figure(f"{what}, median on {where}", error, "mV" if what == "Vt" else "%", at_most=target, detail=detail)
    if not corners:
        figure(f"A psp card from {len(datasets)} files of {name}", taken, "s", under=300, detail=f"{cpu:.0f} s of CPU")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", metavar="|".join(FAMILIES))
    parser.add_argument("--corners", action="store_true")
    options = parser.parse_args()
    if unknown := set(options.families) - set(FAMILIES):
        parser.error(f"there is no family {unknown.pop()}")
    if not (current_ngspice() and has_compiler() and PDK.is_dir()):
        skip("Needs OpenVAF, ../shared/pdk, and WORKBENCH_CURRENT_NGSPICE to name an ngspice that loads Verilog-A")
    os.environ["PATH"] = os.pathsep.join([str(Path(current_ngspice()).parent), os.environ["PATH"]])
    for name in options.families or FAMILIES:
        for corners in (options.corners,) if options.families or options.corners else (False, True):
            judge(name, corners)


if __name__ == "__main__":
    main()
