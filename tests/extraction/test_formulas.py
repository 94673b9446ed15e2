import numpy as np
import pytest
import skrf

from workbench.data import Dataset, UserError
from workbench.extraction.formulas import with_columns

VG = np.linspace(0, 1, 51)
DATA = Dataset(
    {
        "vg": np.tile(VG, 2),
        "vd": np.repeat([0.1, 1.0], 51),
        "id": np.r_[1e-3 * VG**2, 3e-3 * VG**2],
        "is": np.ones(102),
    },
    sweeps=("vg", "vd"),
    meta={"W": 1e-5},
)
SIZE = np.repeat([1e-3, 3e-3], 51)


@pytest.mark.parametrize(
    ("text", "values", "unit"),
    [
        ("diff(id, vg)", 2 * SIZE * DATA["vg"], "S"),
        ("integral(id, vg)", SIZE * DATA["vg"] ** 3 / 3, "W"),
        ("smooth(id, 7)", DATA["id"], "A"),
        ("at(id, vg, 500 mV)", SIZE / 4, "A"),
        ("at(vg, id, 0.25m)", np.sqrt(0.25e-3 / SIZE), "V"),
        ("Id / w", DATA["id"] / 1e-5, "A/m"),
        ("2 × is − is", np.ones(102), "A"),
        ("max(id)", np.full(102, 3e-3), "A"),
        ("where(vg > 0.51, vd, 0)", np.where(DATA["vg"] > 0.51, DATA["vd"], 0), "V"),
    ],
)
def test_a_formula_works_along_each_curve_and_knows_its_unit(text, values, unit):
    found = with_columns(DATA, [f"x = {text}"])
    np.testing.assert_allclose(found["x"], values, rtol=2e-3, atol=3e-7)
    assert found.units["x"] == unit


def test_y_z_and_h_are_those_of_scikit_rf():
    rng, freq = np.random.default_rng(0), np.linspace(1e9, 5e9, 5)
    s = 0.3 * (rng.standard_normal((5, 2, 2)) + 1j * rng.standard_normal((5, 2, 2)))
    network = skrf.Network(frequency=skrf.Frequency.from_f(freq, unit="Hz"), s=s)
    found = with_columns(Dataset({"freq": freq, "s": s}, sweeps=("freq",)), ["a = y12", "b = z21", "gain = db(h21)"])
    np.testing.assert_allclose(found["a"], network.y[:, 0, 1])
    np.testing.assert_allclose(found["b"], network.z[:, 1, 0])
    np.testing.assert_allclose(found["gain"], 20 * np.log10(abs(network.h[:, 1, 0])))
    assert [found.units[name] for name in ("a", "b", "gain")] == ["S", "Ω", "dB"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("diff(id, vg)", "begins with its name"),
        ("x = dif(id, vg)", "Did you mean diff"),
        ("x = diff(id)", "too few or too many"),
        ("x = (id", "is missing"),
        ("x = idd", "Did you mean id"),
        ("x = 0,5 * id", "decimal with a point"),
        ("x = id + vg", "added"),
        ("id = vg", "has a column id"),
        ("x [mA] = id", "SI units"),
        ("x = __import__('os')", "no meaning"),
        ("x = id.real", "no meaning"),
        ("x = open(id)", "no function"),
    ],
)
def test_a_bad_formula_is_explained_and_runs_nothing(text, message):
    with pytest.raises(UserError, match=message):
        with_columns(DATA, [text])
    assert with_columns(DATA, [text], strict=False).columns.keys() == DATA.columns.keys()


def test_a_huge_power_ends_at_once():
    assert np.isnan(with_columns(DATA, ["x = 9^9^9^9"])["x"]).all()
