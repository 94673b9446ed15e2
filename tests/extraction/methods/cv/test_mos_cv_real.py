"""mos-cv on oxide capacitors of the IHP SG13G2 and SkyWater SKY130 processes."""

import json

import pytest

from workbench.extraction import extract
from workbench.formats import read


@pytest.fixture(scope="module")
def oxides(shared_data):
    reference = json.loads((shared_data / "reference.json").read_text())["oxide_cv"]
    assert len(reference) >= 5
    found = [(read(shared_data / path), expected) for path, expected in reference.items()]
    return [(data if "W" in data.meta else data.with_meta({"AREA": e["area"]}), e) for data, e in found]


@pytest.mark.slow
def test_the_largest_capacitance_agrees_with_the_reference(oxides):
    for data, expected in oxides:
        values = extract("mos-cv", [data], {"estimate": "cmax"}).values()
        assert values["COX"] == pytest.approx(expected["c_max"], rel=1e-5, abs=0)
        assert values["TOX"] == pytest.approx(expected["tox_electrical"], rel=1e-4, abs=0)


def test_the_fit_finds_an_oxide_thinner_than_the_largest_capacitance_tells(oxides):
    for data, expected in oxides:
        result = extract("mos-cv", [data])
        values = result.values()
        assert 0.7 < values["TOXE"] / expected["tox_electrical"] < 1.05
        assert 2e-10 < values["TOXE"] - values["TOX"] < 8e-10
        assert 1e22 < values["NSUB"] < 2e24
        assert result.rms < 0.005
        assert {result.parameters[name].status for name in ("TOXE", "VFB")} == {"ok"}
        assert result.parameters["TOX"].stderr < 4e-10
