import numpy as np

from workbench.data import Dataset
from workbench.extraction import extract


def test_gaps_in_columns_that_the_figures_do_not_need_spoil_no_point():
    vg = np.linspace(0, 1.5, 61)
    data = Dataset({"vg": vg, "vd": np.full(61, 0.05), "id": 1e-6 * np.log1p(np.exp((vg - 0.5) / 0.04)) / (1 + vg)})
    gaps = data.with_columns({"ib": np.full(61, np.nan), "ig": np.where(vg > 0.3, np.nan, 0.0)})
    assert extract("mos-dc", [gaps]).values() == extract("mos-dc", [data]).values()
    assert "VTH" in extract("mos-dc", [gaps]).values()
