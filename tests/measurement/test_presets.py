import pytest

from tests.measurement.rigs import job_for
from workbench.data import UserError
from workbench.data.resources import resource_path
from workbench.measurement.presets import delete_preset, is_shipped, presets, save_preset
from workbench.measurement.routines import ROUTINES


@pytest.mark.parametrize("routine", ROUTINES)
def test_every_shipped_preset_passes_the_safety_check(routine):
    found = presets(routine)
    assert len(found) == len(list(resource_path("presets", routine).iterdir())) > 1
    assert next(iter(found.items())) == ("Default", ROUTINES[routine].settings().dump())
    for name, settings in found.items():
        assert is_shipped(routine, name)
        cautions = job_for(routine, settings).cautions
        if settings.get("sweep") == "frequency":
            # A logarithmic sweep falls between the meter's frequencies.
            assert len(cautions) == 1 and "nearest frequency" in cautions[0]
        elif routine == "admittance" and max(settings["bias"]) > 0.5:
            assert len(cautions) == 1 and "may conduct" in cautions[0]
        else:
            assert cautions == ()


@pytest.mark.parametrize("name", ["Mine", "1 MHz / µ: CON?", "../up"])
def test_save_replace_and_delete(name, user_home):
    save_preset("junction-cv", name, {"freq": "1M"})
    save_preset("junction-cv", name, {"freq": "10k"})
    assert presets("junction-cv")[name]["freq"] == [1e4] and not is_shipped("junction-cv", name)
    assert [path.parent.name for path in user_home.rglob("*.toml")] == ["junction-cv"]
    delete_preset("junction-cv", name)
    assert name not in presets("junction-cv")


def test_refusals():
    with pytest.raises(UserError, match="shipped"):
        save_preset("int-bjt", "default", {})
    with pytest.raises(UserError, match="shipped"):
        delete_preset("int-bjt", "Default")
    with pytest.raises(UserError, match="needs a name"):
        save_preset("int-bjt", " ", {})
    with pytest.raises(UserError, match="stop"):
        save_preset("int-bjt", "Bad", {"stop": "low"})


def test_a_broken_file_hides_no_other(user_home, caplog):
    save_preset("int-bjt", "Good", {})
    (user_home / "presets" / "int-bjt" / "future.toml").write_text("format = 9\n[settings]\n")
    assert "Good" in presets("int-bjt") and "future" not in presets("int-bjt")
    assert "newer" in caplog.text
