"""The cards of `soi-bjt` in ngspice, against the transistors that DEVSIM solved. See `tests/tcad`."""

import numpy as np

from tests.benchmarks.figures import figure, need_ngspice
from tests.campaign.soi import measured
from tests.tcad.soi_card_errors import card_errors
from tests.tcad.soi_devices import BEYOND_BSIMSOI, DEVICES, stored
from workbench.extraction import extract


def report(what, names, flaws=None, targets=(7, 20, 100)):
    currents, earlies, ok = [], [], []
    for seed, name in enumerate(names):
        clean = stored(name)
        result = extract(
            "soi-bjt", clean if flaws is None else list(measured(np.random.default_rng(seed), clean, flaws))
        )
        current, early = card_errors(result.card, DEVICES[name], clean)
        currents.append(100 * current.max())
        earlies.append(100 * np.abs(early).max())
        ok += [result.parameters[each].status == "ok" for each in ("ISBJT", "NBJT", "AELY")]
    detail = f"worst length of {len(names)} devices"
    figure(f"{what}: Id from 0.45 to 0.9 V", max(currents), "% rms", at_most=targets[0], detail=detail)
    figure(f"{what}: Early voltage", max(earlies), "%", at_most=targets[1], detail=detail)
    figure(f"{what}: ISBJT, NBJT and AELY that are ok", 100 * np.mean(ok), "%", at_least=targets[2])


def main():
    need_ngspice()
    unseen = [name for name in DEVICES if name.startswith("unseen")]
    usual = [name for name, d in DEVICES.items() if name not in (*unseen, *BEYOND_BSIMSOI) and len(d.temps) == 1]
    report("DEVSIM, unseen", unseen)
    report("DEVSIM, unseen, flawed bench", unseen, {"leakage", "offset", "outliers"})
    report("DEVSIM, used in development", usual)
    report("DEVSIM, extreme devices", BEYOND_BSIMSOI)
    report("DEVSIM, three temperatures", ["warm"], targets=(None, None, None))


if __name__ == "__main__":
    main()
