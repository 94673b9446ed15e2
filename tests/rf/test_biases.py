import numpy as np
import pytest

from workbench.data import Dataset, UserError
from workbench.rf.biases import families, stack


def sweep(freq=(1e9, 2e9), value=0.1, meta=None, **dc):
    columns = {"freq": freq, "s": np.full((len(freq), 2, 2), value + 0j)}
    return Dataset(columns | {k: np.full(len(freq), v) for k, v in dc.items()}, sweeps=("freq",), meta=meta)


def test_other_grids_leave_gaps_and_are_not_resampled():
    biases = stack([sweep((2e9, 1e9), vg=1), sweep((2e9, 3e9), 0.2, vg=2, id=1e-3)])
    assert biases.freq.tolist() == [1e9, 2e9, 3e9]
    np.testing.assert_array_equal(biases.s[..., 0, 0].real, [[0.1, 0.1, np.nan], [np.nan, 0.2, 0.2]])
    np.testing.assert_array_equal(biases.current, [np.nan, 1e-3])


def test_bias_may_be_the_inner_sweep():
    s = np.arange(4)[:, None, None] * np.full((2, 2), 0.1j)
    biases = stack([Dataset({"vg": [2, 1, 2, 1], "freq": [1e9, 1e9, 2e9, 2e9], "s": s}, sweeps=("vg", "freq"))])
    assert biases.dc["vg"].tolist() == [2, 1]
    np.testing.assert_allclose(biases.s[..., 0, 0].imag, [[0, 0.2], [0.1, 0.3]])


@pytest.mark.parametrize(
    "dc",
    [{"vb": 1, "vc": 3, "ve": 0.2}, {"vbe": 0.8, "vcb": 2}, {"vce": 2.8, "vbc": -2}, {"vgs": 0.8, "vd": 2.8, "vb": -1}],
)
def test_port_voltages_count_from_the_common_terminal(dc):
    assert np.ravel(stack([sweep(**dc)]).voltages) == pytest.approx([0.8, 2.8])


def test_curves_are_found_where_the_collector_follows_the_base():
    found = families(stack([sweep(vb=vb, vc=vb + vcb) for vb in (0.9, 0.7, 0.8) for vcb in (0, 0.5)]))
    assert (found.swept, found.stepped) == ("vbe", "vcb")
    assert {level: at.tolist() for level, at in found.curves.items()} == {0: [2, 4, 0], 0.5: [3, 5, 1]}


@pytest.mark.parametrize(
    ("column", "meta", "value", "bare"),
    [("auto", {}, 0.3, True), ("s", {}, 0.1, False), ("s_deemb", {"DEEMBEDDED": "open"}, 0.1, True)],
)
def test_the_column_that_is_read(column, meta, value, bare):
    biases = stack([sweep(meta=meta).with_columns({"s_deemb": np.full((2, 2, 2), 0.3 + 0j)})], column)
    assert (biases.s[0, 0, 0, 0], biases.bare, len(biases.notes)) == (value, bare, 1)


def test_nothing_usable_is_explained():
    with pytest.raises(UserError, match="no usable point"):
        stack([sweep(value=np.nan)])
