"""The user's own folder of strategies."""

import numpy as np
import pytest

from workbench.data import Dataset
from workbench.data.errors import SettingError
from workbench.data.folders import user_folder
from workbench.document.project import Project
from workbench.extraction import extract
from workbench.extraction.cards.registry import CARD_MODELS
from workbench.extraction.cards.strategy.format import find_strategy, own_strategies, shipped_strategy

MOS1 = CARD_MODELS["mos1"]
VG = np.linspace(0, 3, 31)
DATA = Dataset(
    {"vg": VG, "vd": 3 + 0 * VG, "id": 5e-5 * np.maximum(VG - 0.7, 0) ** 2},
    meta={"W": 1e-5, "L": 1e-5, "TYPE": "n"},
    sweeps=["vg"],
)


def setting_vto(value, model="mos1"):
    return f'model = "{model}"\ntitle = "Sets {value}"\n[[steps]]\nset = {{ VTO = {value} }}\n'


@pytest.fixture
def folder():
    folder = user_folder("strategies")
    (folder / "Thin oxide.toml").write_text(setting_vto(0.25), encoding="utf-16")
    (folder / "other.toml").write_text(setting_vto(0.5, "mos3"))
    (folder / "typo.toml").write_text(setting_vto(0.5).replace("VTO", "VTOO"))
    (folder / "cut.toml").write_text('model = "mos1"\n[[ste')
    (folder / "a folder.toml").mkdir()
    return folder


def test_a_broken_file_is_reported_and_hides_no_other(folder):
    usable, broken = own_strategies(MOS1)
    assert list(usable) == ["Thin oxide"]
    assert set(broken) == {"typo", "cut", "a folder"}
    assert "Did you mean VTO?" in broken["typo"]
    assert "typo" not in own_strategies(CARD_MODELS["mos3"]).broken


def test_a_strategy_is_chosen_by_its_name(folder):
    assert extract("mos1", [DATA], {"strategy": "thin oxide"}).values()["VTO"] == 0.25
    (folder / "mos1.toml").write_text(setting_vto(0.1))
    assert find_strategy("", MOS1) == shipped_strategy("mos1") != find_strategy("mos1", MOS1)


@pytest.mark.parametrize(
    ("name", "words"),
    [("cut", "cut.toml: .*not valid TOML"), ("other", "Yours are Thin oxide in"), ("x" * 999, "no strategy")],
    ids=["broken", "of another model", "too long"],
)
def test_a_name_that_gives_no_strategy_says_why(folder, name, words):
    with pytest.raises(SettingError, match=words):
        extract("mos1", [DATA], {"strategy": name})


@pytest.mark.parametrize("later", [False, True])
def test_a_project_keeps_the_strategy_that_it_was_given(folder, tmp_path, later):
    path = folder / "Thin oxide.toml"
    with Project.create(tmp_path / "a.pwb") as project:
        device = project.add("device", "M1")
        inputs = [project.add_measurement(device, DATA)]
        id = project.add_extraction(device, "mos1", inputs, None if later else {"strategy": "Thin oxide"})
        if later:
            project.update(id, {"settings": {"strategy": str(path)}})
    path.write_text(setting_vto(0.9))
    with Project.open(tmp_path / "a.pwb") as project:
        assert project.result(id).values()["VTO"] == 0.25
