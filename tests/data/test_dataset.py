import copy

import numpy as np
import pytest

from instruments.flags import Flag
from workbench.data.dataset import Dataset
from workbench.data.errors import MissingMetadata, UserError


@pytest.fixture
def family():
    columns = {"vd": [0, 1, 2] * 2, "vg": [1] * 3 + [2] * 3, "id": np.arange(6) * 1e-3}
    return Dataset(columns, sweeps=("vd", "vg"), meta={"W": 1e-5}, name="output")


def test_curves_follow_the_outer_sweep(family):
    assert family.curves() == [slice(0, 3), slice(3, 6)]
    assert family.grid("vg").tolist() == [[1] * 3, [2] * 3]
    assert family.units == {"vd": "V", "vg": "V", "id": "A"}
    with pytest.raises(UserError, match="differ in length"):
        family.select(slice(1, None)).grid("id")


def test_data_cannot_change():
    source = np.zeros(3)
    view = source.view()
    view.flags.writeable = False
    data = Dataset({"v": source, "i": view, "c": np.broadcast_to(source[:1], 3)})
    source[0] = 1
    assert not any(values.any() for values in data.columns.values())
    with pytest.raises(ValueError, match="read-only"):
        data["v"][0] = 1


def test_what_is_absent(family):
    assert family.voltage("vs").tolist() == [0] * 6
    with pytest.raises(UserError, match="output has no column ib"):
        family["ib"]
    with pytest.raises(MissingMetadata) as caught:
        family.require("W", "L", "TEMP")
    assert caught.value.keys == ("L", "TEMP")


@pytest.mark.parametrize("wrong", [{"columns": {"vd": [1], "vg": [1, 2]}}, {"sweeps": ("x",)}, {"flags": [0]}])
def test_inconsistent_parts_are_refused(family, wrong):
    with pytest.raises(ValueError):
        family.replace(**wrong)


def test_blocks_join_into_the_whole(family):
    assert Dataset.concatenate([family.select(curve) for curve in family.curves()]) == family
    assert copy.deepcopy(family) == family
    assert family.with_meta({"L": 1e-6}) != family != family.with_columns({"id": np.zeros(6)})
    with pytest.raises(ValueError, match="same columns"):
        Dataset.concatenate([family, Dataset({"v": [1]})])


def test_missing_values_are_flagged_in_matrices_too():
    s = np.ones((3, 2, 2), complex)
    s[1:, 0, 1] = np.nan
    data = Dataset({"s": s}, flags=[0, 0, Flag.OVERFLOW]).flag_missing()
    assert data.flags.tolist() == [0, Flag.NOT_MEASURED, Flag.OVERFLOW]
    assert data.good.tolist() == [True, False, False]


def test_renamed_columns_keep_their_units_and_sweeps():
    data = Dataset({"x": [1, 2], "id": [3, 4]}, units={"x": "V"}, sweeps=("x",)).renamed({"x": "bias"})
    assert (dict(data.units), data.sweeps) == ({"bias": "V", "id": "A"}, ("bias",))
