import numpy as np
import pytest

from tests.extraction.cards.mos.level3_sweeps import random_process, swept, write_sweeps
from workbench.data.errors import UserError
from workbench.extraction import extract
from workbench.extraction.core.result import Status
from workbench.formats import read
from workbench.models.spice.card import model_card

BASIC = ("VTO", "UO", "THETA", "LD")


def process(folder, seed, without=()):
    card, *rest = random_process(seed)
    card = {name: value for name, value in card.items() if name not in without}
    return card, rest, [read(path) for path in write_sweeps(folder, card, *rest)]


def median(result, region, target):
    return np.median([row.relative for row in result.errors if (row.region, row.target) == (region, target)])


@pytest.mark.parametrize(
    ("seed", "without"),
    [
        (0, ()),
        (3, ("VMAX",)),
        *(pytest.param(seed, (), marks=pytest.mark.slow) for seed in (1, 2, 4, 42, 43)),
        pytest.param(0, ("NFS",), marks=pytest.mark.slow),
        pytest.param(2, ("VMAX", "NFS", "XJ", "ETA", "DELTA", "KAPPA", "WD"), marks=pytest.mark.slow),
    ],
)
def test_recovers_a_random_card(ngspice, tmp_path, seed, without):
    card, (polarity, supply, sizes), datasets = process(tmp_path, seed, without)
    result = extract("mos3", datasets, hold={"TOX": card["TOX"]})
    for name in BASIC:
        assert result.parameters[name].value == pytest.approx(card[name], rel=0.03, abs=0)
        assert result.parameters[name].status == Status.OK
    assert "step-skipped" not in {notice.code for notice in result.warnings}
    again = [rows for size in sizes for rows in swept(result.card, polarity, supply, *size, "").values()]
    for rows, data in zip(again, datasets, strict=True):
        assert np.linalg.norm(rows[:, 3] - data["id"]) < 0.01 * np.linalg.norm(data["id"])


def test_without_tox_only_the_ratio_to_mobility_is_told(ngspice, tmp_path):
    card, _, datasets = process(tmp_path, 3)
    result = extract("mos3", datasets)
    found = result.parameters
    assert found["UO"].value / found["TOX"].value == pytest.approx(card["UO"] / card["TOX"], rel=0.01)
    assert {found[name].status for name in ("UO", "VMAX", "ETA", "DELTA", "NFS")} == {Status.UNDETERMINED}
    assert {found[name].status for name in ("VTO", "THETA", "LD")} == {Status.OK}
    assert "tox-not-measured" in {notice.code for notice in result.warnings}
    assert result.rms < 0.01


def test_a_start_card_is_read_as_ngspice_reads_it(ngspice, tmp_path):
    _, *rest = random_process(0)
    card = {"TOX": 2e-8, "KP": 6e-5, "NSUB": 2e17, "RSH": 30, "XJ": 2e-7, "XL": 5e-8}
    datasets = [read(path) for path in write_sweeps(tmp_path, card, *rest)]
    result = extract("mos3", datasets, {"start": model_card("nmos", {"LEVEL": 3} | card), "steps": "none"})
    assert result.rms < 1e-4
    with pytest.raises(UserError, match="above zero"):
        extract("mos3", datasets, {"start": ".model dut nmos level=3 tox=0"})


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "limit"), [("nmos", 0.2), ("pmos", 0.1)])
def test_a_130_nm_process_is_beyond_level_3_and_that_is_said(shared_data, kind, limit):
    paths = sorted(shared_data.glob(f"ihp-sg13g2/MOS/*{kind}*/*dc_id*300K.mdm"))
    result = extract("mos3", [read(path) for path in paths], hold={"TOX": 2.6e-9})
    assert median(result, "dc", "id") < limit
    assert "poor-fit" in {notice.code for notice in result.warnings}
