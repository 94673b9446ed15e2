import numpy as np
import pytest

from workbench import formats
from workbench.rf.deembedding import check_dummies, deembed, guess_role


@pytest.fixture(params=["npn13g2_T03", "npn13g2l_T01"])
def folder(request, shared_data):
    return shared_data / "ihp-sg13g2" / "HBT" / request.param


@pytest.fixture
def dummies(folder):
    return {role: formats.read(next(folder.glob(f"dummy_{role}_*"))) for role in ("open", "short")}


def test_open_short_equals_the_foundry(folder, dummies):
    paths = sorted(folder.glob("spar_*.mdm"))
    assert len(paths) >= 3
    for data in map(formats.read, paths):
        result = deembed(data, "open-short", dummies)
        assert np.abs(result["s"] - data["s_deemb"]).max() < 3e-4, data.name
        assert result.good.all()
        assert guess_role(data) is None


def test_the_dummies_raise_no_alarm_unless_swapped(dummies):
    assert check_dummies("open-short", dummies) == check_dummies("short-open", dummies) == []
    swapped = {"open": dummies["short"], "short": dummies["open"]}
    assert [code for code, _ in check_dummies("open-short", swapped)] == ["dummies-swapped"]
    assert [guess_role(data.replace(name="")) for data in dummies.values()] == ["open", "short"]
