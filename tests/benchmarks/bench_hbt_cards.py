"""Fits cards to three real HBTs with default settings, and prints their errors in ngspice beside the foundry's card's.

python run.py bench hbt_cards -- [--device npn13g2 ...] [--method vbic ...] [--f0 HZ] [--cards FOLDER]
"""

import argparse
import time
from pathlib import Path

from tests.benchmarks.figures import SHARED_DATA, figure, need_data, need_ngspice, skip
from tests.extraction.cards.bipolar.card_accuracy import read_all
from tests.extraction.cards.bipolar.hbt_table import TARGETS, errors
from workbench.extraction import extract
from workbench.extraction.cards.bipolar.family import BIPOLAR
from workbench.extraction.cards.registry import CARD_MODELS
from workbench.models.engines import faults

DEVICES = {
    "npn13g2": ("ihp-sg13g2/HBT/npn13g2_T03", "npn13G2 Nx=8"),
    "npn13g2l": ("ihp-sg13g2/HBT/npn13g2l_T01", "npn13G2l Nx=4 El=2.5"),
    "npn13g2v": ("../pdk/measured/npn13g2v_T04", "npn13G2v Nx=4 El=5"),
}
LIBRARY = SHARED_DATA.parent / "pdk" / "ihp-models" / "cornerHBT.lib"


def main():
    methods = [*(name for name in ("vbic", "hicum-l2") if name in CARD_MODELS), "foundry"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", nargs="+", choices=DEVICES, default=list(DEVICES))
    parser.add_argument("--method", nargs="+", choices=methods, default=methods)
    parser.add_argument("--f0", type=float, help="judge fT and fmax here, and not at the fit's own spot frequency")
    parser.add_argument("--cards", type=Path, help="keep the cards in this folder, and judge those that are there")
    given = parser.parse_args()
    need_ngspice()
    if faults.vbic_ac_ignores_heat():
        skip("Needs a current ngspice, since this one leaves self-heating out of an AC analysis")
    for device in given.device:
        folder, instance = DEVICES[device]
        datasets = read_all([need_data(folder)])
        points, tables = BIPOLAR.gather(datasets, BIPOLAR.settings(f0=given.f0)), {}
        for method in given.method:
            if method == "foundry":
                tables[method] = errors(f'.lib "{LIBRARY}" hbt_typ', instance, points)
                continue
            tables[method] = errors(card_of(method, device, datasets, given.cards), "dut", points)
            title = max(TARGETS, key=lambda title, method=method: tables[method][title] / TARGETS[title])
            what = f"{method} on {device}, the error nearest to its limit"
            figure(what, tables[method][title], "%", at_most=TARGETS[title], detail=title)
        print(f"\n{device + ', rms in %':20}{'limit':>10}", *(f"{method:>9}" for method in tables))
        for title, limit in TARGETS.items():
            print(f"{title:20}{limit:10}", *(f"{table[title]:9.1f}" for table in tables.values()))


def card_of(method, device, datasets, folder):
    kept = folder and folder / f"{device}-{method}.lib"
    if kept and kept.exists():
        return kept.read_text()
    start = time.process_time()
    result = extract(method, datasets)
    figure(f"{method} on {device}, the time of the fit", time.process_time() - start, "s", under=120)
    odd = [name for name, parameter in result.parameters.items() if parameter.status == "unphysical"]
    figure(f"{method} on {device}, unphysical values", len(odd), "", at_most=0, detail=", ".join(odd))
    if kept:
        folder.mkdir(parents=True, exist_ok=True)
        kept.write_text(result.card)
    return result.card


if __name__ == "__main__":
    main()
