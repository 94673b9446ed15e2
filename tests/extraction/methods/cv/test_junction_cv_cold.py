"""junction-cv on cold S-parameters, simulated by ngspice and measured."""

import numpy as np
import pytest

from tests.extraction.methods.rf.rf_devices import JUNCTIONS, admittances, dummies, network, one_bias_files, reference
from workbench.data import UserError
from workbench.extraction import METHODS, extract
from workbench.formats import read
from workbench.rf.deembedding import deembed

REVERSE, ZERO = np.linspace(0, 3, 16), np.zeros(16)


def cold(vb, vc):
    return network(*admittances(vb, vc, "dec 5 100meg 1g"), vb=vb, vc=vc)


@pytest.mark.usefixtures("ngspice")
@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize(("junction", "setting"), [("be", "auto"), ("bc", "auto"), ("cs", "cs")])
def test_each_junction_of_ngspice_comes_back(junction, setting, split):
    data = cold(-REVERSE, ZERO) if junction == "be" else cold(ZERO, REVERSE)
    found = extract("junction-cv", one_bias_files(data) if split else [data], {"junction": setting}).values()
    assert [found[name] for name in ("CJ0", "VJ", "M")] == pytest.approx(JUNCTIONS[junction], rel=0.005, abs=0)


@pytest.mark.usefixtures("ngspice")
def test_a_mosfets_drain_junction():
    model = "nmos level=1 vto=0.5 kp=100u cgso=2n cgdo=0.2n cbd=40f pb=0.8 mj=0.45"
    data = network(*admittances(ZERO, REVERSE, "dec 5 1g 10g", model), vg=ZERO, vd=REVERSE)
    found = extract("junction-cv", [data]).values()
    assert [found[name] for name in ("CJ0", "VJ", "M")] == pytest.approx([40e-15, 0.8, 0.45], rel=0.005, abs=0)


@pytest.mark.usefixtures("ngspice")
def test_wrong_choices_are_explained():
    data = cold(ZERO, REVERSE)
    for settings, words in [
        ({"junction": "be"}, "is not swept"),
        ({"junction": "db"}, "no drain-body junction"),
        ({"f_low": 5e9}, "no frequency from 5 GHz"),
        ({"freq": 5e9}, "nearest is 1 GHz"),
    ]:
        with pytest.raises(UserError, match=words):
            extract("junction-cv", [data], settings)
    with pytest.raises(UserError, match="choose one"):
        extract("junction-cv", [data, cold(-REVERSE, ZERO)])
    with pytest.raises(UserError, match="one bias"):
        extract("junction-cv", one_bias_files(data)[:1])


def test_measured_capacitances_equal_the_reference(shared_data):
    checked = 0
    for name, known in reference(shared_data, "hbt_cold").items():
        path = shared_data / name
        data = deembed(read(path), "open-short", {role: read(p) for role, p in dummies(path).items()})
        for junction in (key for key in JUNCTIONS if f"c{key}_0V" in known):
            curve = extract("junction-cv", [data], {"junction": junction}, quick=True).plots[0].series[0]
            for v, key in ((0, "0V"), (-1, "rev1V")):
                assert curve.y[np.isclose(curve.x, v)] == pytest.approx(known[f"c{junction}_{key}"], rel=1e-4, abs=0)
                checked += 1
    assert checked == 12


def test_an_amplifying_transistor_is_not_offered(shared_data):
    assert not METHODS["junction-cv"].accepts(read(shared_data / "ihp-sg13g2/HBT/npn13g2_T03/spar_vcb0.mdm"))
