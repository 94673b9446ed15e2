"""MOSFETs as a family of devices: what every MOS model's strategy can choose and compare."""

from workbench.data import Dataset
from workbench.extraction.cards.mos.capacitance import CAPACITANCES, is_capacitance
from workbench.extraction.cards.mos.checks import review
from workbench.extraction.cards.mos.gathering import MosSettings, gather
from workbench.extraction.cards.mos.plots import plots
from workbench.extraction.cards.mos.regions import GROUPS, REGIONS
from workbench.extraction.cards.mos.sweeps import is_transistor
from workbench.extraction.cards.strategy.bench_flaws import Addition, leakage, offset, stray
from workbench.extraction.cards.strategy.model import Family, Target, Values
from workbench.extraction.cards.strategy.points import Points
from workbench.extraction.methods import hints


def _accepts(data: Dataset) -> bool:
    """A MOSFET's diode sweeps come in the same folder; they are taken, and left out with a notice."""
    return is_transistor(data) or is_capacitance(data) or ("vg" in data and "ib" in data and "freq" not in data)


def _flaws(points: Points) -> list[Addition]:
    return [offset("id"), leakage({"id": points["vds"]}), *(stray(name, points["freq"]) for name in CAPACITANCES)]


def _assumed(points: Points, values: Values) -> Values:
    other = {"PHI": values["PHI"] + 0.1} if "PHI" in values else {}
    unmeasured = [] if "tox" in points.facts else [name for name in ("TOX", "TOXE") if name in values]
    return other | {name: 1.3 * values[name] for name in unmeasured}


MOS = Family(
    name="MOS",
    settings=MosSettings,
    needs=(),
    accepts=_accepts,
    expects="a MOSFET's drain current id against vg and vd, with C-V curves if there are any",
    gather=gather,
    targets=(
        Target("id", "id", unit="A"),
        Target("log-id", "id", log=True),
        Target("gm", "id", along="vgs", unit="S"),
        Target("gds", "id", along="vds", unit="S"),
        Target("rout", "id", along="vds", reciprocal=True, unit="Ω"),
        Target("log-gds", "id", along="vds", log=True),
        *(Target(name, name, unit="F") for name in CAPACITANCES),
    ),
    groups=GROUPS,
    regions=REGIONS,
    ranges={"vgs": "V", "vds": "V", "vbs": "V", "vov": "V", "id": "A", "w": "m", "l": "m", "temp": "°C"},
    reported=(
        ("dc", "id"),
        ("linear", "id"),
        ("saturation", "id"),
        ("weak", "log-id"),
        ("strong", "gm"),
        ("saturation", "gds"),
        ("junction-cv", "cj"),
        *(("gate-cv", name) for name in CAPACITANCES[1:]),
    ),
    plots=plots,
    review=review,
    enough=is_transistor,
    flaws=_flaws,
    assumed=_assumed,
    likely=hints.channel_conducts,
)
