"""Level 2 and BSIM2 cards, found again from sweeps that share no circuit with the fit; and real devices."""

import numpy as np
import pytest

from tests.extraction.cards.mos.level3_sweeps import swept, write_sweeps
from tests.extraction.cards.mos.simulated_processes import bsim2_process, level2_process
from workbench.data.errors import UserError
from workbench.extraction import extract
from workbench.extraction.cards.card_method import read_card
from workbench.extraction.cards.mos.family import MOS
from workbench.extraction.cards.mos.recipes import BSIM2, MOS2
from workbench.formats import read
from workbench.models.engines.ngspice import SimulatorError
from workbench.models.spice.card import model_card
from workbench.models.spice.reader import read_cards

pytestmark = pytest.mark.usefixtures("ngspice")
CLEAN = ".options reltol=1e-6 gmin=1e-18"


def measure(folder, card, polarity, supply, sizes):
    return [read(path) for path in write_sweeps(folder, card, polarity, supply, sizes, CLEAN)]


def text_of(card, polarity):
    return model_card("nmos" if polarity > 0 else "pmos", card)


def worst_error(fitted, card, polarity, supply, size):
    found, truth = (swept(text, polarity, supply, *size, CLEAN) for text in (fitted, text_of(card, polarity)))
    return max(np.linalg.norm((found[name] - rows)[:, 3]) / np.linalg.norm(rows[:, 3]) for name, rows in truth.items())


def errors(result, region, target):
    return [row.relative for row in result.errors if (row.region, row.target) == (region, target)]


@pytest.mark.slow
def test_a_level_2_card_is_found_again(tmp_path):
    card, polarity, supply, sizes = level2_process(0)
    result = extract("mos2", measure(tmp_path, card, polarity, supply, sizes), hold={"TOX": card["TOX"]})
    for name in ("VTO", "UO", "UCRIT", "UEXP", "LD", "VMAX", "NFS", "DELTA"):
        assert result.parameters[name].value == pytest.approx(card[name], rel=0.03), name
    assert worst_error(result.card, card, polarity, supply, (6e-6, 2.5e-6)) < 0.005


@pytest.mark.slow
def test_a_p_channel_bsim2_card_is_found_again(tmp_path):
    card, polarity, supply, sizes = bsim2_process(1)
    result = extract("bsim2", measure(tmp_path, card, polarity, supply, sizes), hold={"TOX": 1e-6 * card["TOX"]})
    assert BSIM2.read(result.card)["TOX"] == pytest.approx(card["TOX"])
    assert result.parameters["MU0"].value == pytest.approx(card["MU0"], rel=0.05)
    assert worst_error(result.card, card, polarity, supply, (3e-6, 1.2e-6)) < 0.01
    assert max(errors(result, "saturation", "gds")) < 0.05


def test_the_output_resistance_step_mends_gds(tmp_path):
    card, polarity, supply, sizes = bsim2_process(0)
    data = measure(tmp_path, card, polarity, supply, sizes[1:2])
    start = text_of(card | {"MU20": 0.5 * card["MU20"], "LMU30": 0}, polarity)
    before, after = (extract("bsim2", data, {"start": start, "steps": steps}) for steps in ("none", "9"))
    assert max(errors(before, "saturation", "gds")) > 0.1
    assert max(errors(after, "saturation", "gds")) < 0.02


@pytest.mark.parametrize(
    ("method", "card"),
    [
        ("mos2", {"LEVEL": 2, "VT0": 0.7, "U0": 450, "TOX": 2e-8, "LAMBDA": 0.03, "RSH": 40, "TPG": 1}),
        ("bsim2", {"LEVEL": 5, "VFB": -0.7, "VBB": -5, "XPART": 1}),
    ],
)
def test_an_imported_card_keeps_its_defaults_and_what_we_do_not_fit(tmp_path, method, card):
    data = measure(tmp_path, card, 1, 5.0, [(1e-5, 2e-6)])
    result = extract(method, data, {"start": text_of(card, 1), "steps": "none"})
    assert result.rms < 1e-5
    last = list(card)[-1]
    assert read_cards(result.card)[0].parameters[last] == card[last]


@pytest.fixture
def points(tmp_path):
    return MOS.gather(measure(tmp_path, {"LEVEL": 1, "VTO": 0.7}, 1, 5.0, [(1e-5, 2e-6)]), MOS.settings())


def test_only_the_card_of_a_text_reaches_ngspice(points, tmp_path):
    trace = tmp_path / "trace"
    text = f".include absent.lib\n*# echo 1 > {trace}\n.control\necho 1 > {trace}\n.endc\n.temp 150\n"
    text += ".model p pmos vto=-1\n.model n nmos vto=0.7\n"
    np.testing.assert_allclose(MOS2.simulate(text, points)["id"], points["id"], rtol=1e-5, atol=1e-12)
    assert not trace.exists()


def test_a_card_that_ngspice_refuses_is_explained(points):
    with pytest.raises(SimulatorError, match="Tox"):
        MOS2.simulate(".model n nmos level=8 tox=-1n", points)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (".model q npn bf=100", "q is npn"),
        (".model n nmos level=49", "suits “BSIM3v3 card”"),
        (".model a nmos level=2\n.model b nmos level=2", "2 such cards"),
    ],
)
def test_the_wrong_card_is_named(points, text, message):
    with pytest.raises(UserError, match=message):
        read_card(MOS2, text, points)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "limit"), [("mos2", 0.15), ("bsim2", 0.03)])
def test_real_devices(method, limit, shared_data):
    folder = shared_data / "sky130" / "nfet_01v8"
    files = sorted(file for size in ("w25u_l25u", "w25u_l0p15u") for file in folder.glob(f"*_{size}_*.mdm"))
    found = errors(extract(method, [read(file) for file in files]), "dc", "id")
    assert len(found) == 4
    assert np.median(found) < limit
