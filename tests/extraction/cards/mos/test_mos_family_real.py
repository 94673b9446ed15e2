"""Gathering whole folders of real MOSFET measurements, and those of the virtual bench."""

import numpy as np
import pytest

from workbench.cli.main import main
from workbench.extraction import extract
from workbench.extraction.cards.mos.family import MOS
from workbench.formats import read


def gather(paths):
    datasets = [read(path) for path in sorted(paths)]
    assert all(map(MOS.accepts, datasets))
    return MOS.gather(datasets, MOS.settings())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "long", "short"), [("n", (0.16, 0.24), (0.43, 0.55)), ("p", (0.31, 0.41), (0.41, 0.53))]
)
def test_a_whole_ihp_folder(shared_data, kind, long, short):
    """The limits of the thresholds, and the oxides of 2.45 and 2.65 nm, are the foundry's."""
    paths = list((shared_data / f"ihp-sg13g2/MOS/SG13_{kind}mosXm1Y3").glob("*.mdm"))
    points = gather(paths)
    vth = points.facts["vth"]
    assert (len(vth), points.devices[0], points.facts["tnom"]) == (14, "10/10 µm", 27)
    assert long[0] < vth["10/10 µm"] < long[1]
    assert short[0] < vth["10/0.13 µm"] < short[1]
    assert 2.4e-9 < points.facts["tox"] < 2.7e-9
    assert len(np.unique(points["temp"])) == 4
    assert points.regions["junction-cv"].sum() == 2 * (27 + 66)
    misstated = {"size-misstated"} if kind == "p" else set()
    assert {notice.code for notice in points.notices} == {"files-left-out", "tox-measured"} | misstated
    assert gather(p for p in paths if "idvd" in p.name).facts["vth"] == pytest.approx(vth, abs=0.03)
    if kind == "n":
        assert 2.4e-9 < gather(p for p in paths if "c_oxide" not in p.name).facts["tox"] < 2.7e-9


def test_sky130_with_its_noise_and_its_misnamed_devices(shared_data):
    points = gather((shared_data / "sky130/nfet_01v8").glob("*.mdm"))
    assert 1e-9 < points.floors["id"] < 2e-8
    for size, published in {"7/8 µm": 0.541, "7/0.15 µm": 0.700, "0.42/0.15 µm": 0.738}.items():
        assert points.facts["vth"][size] == pytest.approx(published, abs=0.03)
    assert not [name for name in points.files if "w0p420u_l0p150u" in name]
    assert len([name for name in points.files if "w0p42u_l0p15u" in name]) == 6


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["n", "p"])
def test_the_virtual_bench(tmp_path, kind):
    paths = [tmp_path / f"{routine}.csv" for routine in ("mos-id-vg", "mos-id-vd")]
    for path in paths:
        assert main(["measure", path.stem, "--bench", "virtual", "--set", f"TYPE={kind}", "-o", str(path)]) == 0
    points = gather(paths)
    (vth,) = points.facts["vth"].values()
    assert points.polarity * vth == pytest.approx(extract("mos-dc", [read(paths[0])]).values()["VTH"], abs=0.02)
    assert all(points.regions[name].any() for name in ("transfer", "output", "linear", "saturation", "weak"))
