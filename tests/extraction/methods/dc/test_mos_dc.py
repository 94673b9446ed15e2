"""mos-dc on data in awkward shapes."""

import contextlib

import numpy as np
import pytest

from workbench.cli.main import main
from workbench.data import Dataset, Flag, MissingMetadata, UserError
from workbench.extraction import extract
from workbench.formats import read

GATES = np.linspace(-0.2, 1.2, 71)


def device(gates=GATES, drains=(0.05, 1.2), bodies=(0, -1), output=False, dibl=0.02):
    """A charge-based transistor with a threshold near 0.45 V and 77.5 mV per decade."""
    vb, vd, vg = np.meshgrid(bodies, drains, gates, indexing="ij")
    vb, vd, vg = ((v.swapaxes(1, 2) if output else v).ravel() for v in (vb, vd, vg))
    drive = (vg - 0.45 - 0.4 * (np.sqrt(0.7 - vb) - 0.7**0.5) + dibl * vd) / 1.3
    forward, reverse = (np.logaddexp(0, (drive - v) / 0.0518) ** 2 for v in (0, vd))
    current = 1e-6 * (forward - reverse) / (1 + 0.3 * np.maximum(drive, 0))
    return Dataset({"vg": vg, "vd": vd, "vb": vb, "id": current})


def run(*datasets, hold=None, **settings):
    return extract("mos-dc", datasets, settings, hold=hold)


def codes(result):
    return {notice.code for notice in result.warnings}


def test_figures_and_constructions():
    result = run(device())
    values = result.values()
    assert (values["SS"], values["GAMMA"]) == pytest.approx((0.0775, 0.4), rel=0.01)
    # At 50 mV the current is not yet saturated, which shifts the curves a little by itself.
    assert values["DIBL"] - run(device(dibl=0)).values()["DIBL"] == pytest.approx(0.02, rel=0.02)
    assert values["VTH"] == values["VTH_VB0"] < values["VTH_VB-1"] == run(device(), vb=-1).values()["VTH"]
    assert not result.warnings
    plots = {plot.title: plot for plot in result.plots}
    tangent = next(series for series in plots["Threshold"].series if series.kind == "model")
    assert (tangent.x[0], tangent.y[0]) == pytest.approx((values["VTH"] + 0.025, 0))
    assert list(plots["Body effect"].series[0].y) == [values["VTH_VB0"], values["VTH_VB-1"]]


def test_row_order_source_voltage_polarity_and_files_do_not_matter():
    data = device()
    expected = run(data).values()
    shuffled = data.select(np.random.default_rng(0).permutation(len(data)))
    assert run(shuffled).values() == pytest.approx(expected)
    assert run(data.select(data["vd"] > 1), data.select(data["vd"] < 1)).values() == pytest.approx(expected)
    mirrored = {name: 1.8 - data.voltage(name) for name in ("vg", "vd", "vb", "vs")} | {"id": -data["id"]}
    values = run(Dataset(mirrored)).values()
    assert (values["VTH"], values["VTH_VB1"]) == pytest.approx((-expected["VTH"], -expected["VTH_VB-1"]))
    for name in ("GM_MAX", "SS", "DIBL", "ION", "IOFF", "RON", "GAMMA"):
        assert values[name] == pytest.approx(expected[name]), name


def test_holding_a_figure_does_not_clear_the_doubt_on_it_at_each_body_bias():
    saturated = run(device(drains=(1.2,)), hold={"VTH": 0.45}).parameters
    assert [saturated[name].status for name in ("VTH", "VTH_VB0", "VTH_VB-1")] == ["fixed", *["undetermined"] * 2]


def test_voltages_that_were_read_back():
    data, rng = device(), np.random.default_rng(1)
    read_back = data.with_columns(
        {name: data[name] + 2e-5 * rng.standard_normal(len(data)) for name in ("vg", "vd", "vb")}
    )
    values, expected = run(read_back).values(), run(data).values()
    assert set(values) == set(expected)
    assert values["VTH"] == pytest.approx(expected["VTH"], abs=1e-3)


def test_output_curves_give_what_they_can():
    drains, full = np.linspace(0, 1.2, 25), run(device()).values()
    values = run(device(np.linspace(0, 1.2, 5), drains, output=True)).values()
    assert [values[n] for n in ("ION", "IOFF", "RON")] == pytest.approx([full[n] for n in ("ION", "IOFF", "RON")])
    assert values["VTH"] == pytest.approx(full["VTH"], abs=0.05)
    assert not {"SS", "DIBL"} & set(values)
    assert set(run(device([1.2], drains, [0], output=True)).values()) == {"ION", "RON", "PHI"}
    assert run(device(), device([0.7, 1.1], drains, output=True)).values() == pytest.approx(full)


def test_saturation_alone_is_no_linear_threshold():
    result = run(device(drains=[1.2]))
    assert result.parameters["VTH"].status == "undetermined"
    assert result.values()["VTH"] == pytest.approx(0.42, abs=0.04)
    assert "RON" not in result.values()


def test_compliance_does_not_move_the_on_state():
    data = device()
    result = run(data.replace(flags=np.where(data["id"] > 5e-5, int(Flag.COMPLIANCE), 0)))
    assert result.parameters["ION"].value is None
    assert result.values()["VTH"] == pytest.approx(run(data).values()["VTH"], abs=1e-3)


def test_constant_current_needs_geometry():
    with pytest.raises(MissingMetadata, match="W, L"):
        run(device(), threshold="constant-current")
    data = device(drains=[0.05], bodies=[0]).with_meta({"W": 2e-6, "L": 1e-6})
    expected = np.interp(np.log(2e-7), np.log(data["id"]), data["vg"])
    assert run(data, threshold="constant-current").values()["VTH"] == pytest.approx(expected)


def test_warnings_and_held_values():
    data = device()
    assert "current-reversed" in codes(run(data.with_columns({"id": -data["id"]})))
    assert "leaky" in codes(run(data.with_columns({"id": data["id"] + 1e-5 * data["vd"]})))
    assert run(data.with_columns({"ig": data["id"]})).parameters["RON"].status == "undetermined"
    assert "repeats-differ" in codes(run(data, data.with_columns({"id": 2 * data["id"]})))
    assert run(data.with_meta({"TEMP": 200})).parameters["SS"].status == "unphysical"
    assert run(data, hold={"VTH": 0.3}).parameters["VTH"].status == "fixed"
    assert run(data, hold={"PHI": 1.0}).values()["GAMMA"] > 1.1 * run(data).values()["GAMMA"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.with_columns({"id": 0 * d["id"]}), "dead"),
        (lambda d: d.with_columns({"id": np.random.default_rng(0).normal(0, 1e-9, len(d))}), "dead"),
        (lambda d: d.with_columns({"id": np.random.default_rng(0).normal(5e-9, 1e-9, len(d))}), "dead"),
        (lambda d: d.with_columns({"id": d["vd"] / 50}), "shorted"),
        (lambda d: d.with_columns({"id": np.nan * d["id"]}), "flagged or missing"),
        (lambda d: d.with_columns({"vd": 0 * d["vd"]}), "no channel current"),
        (lambda d: d.with_meta({"TYPE": "p"}), "TYPE is p"),
        (lambda d: d.select(slice(0)), "no measured points"),
    ],
)
def test_useless_data_get_a_message(change, message):
    with pytest.raises(UserError, match=message):
        run(change(device()))


def test_a_bias_that_was_not_measured_is_refused():
    with pytest.raises(UserError, match="nearest is -1 V"):
        run(device(), vb=-2)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("routine", "kind"), [("mos-id-vg", "n"), ("mos-id-vg", "p"), ("mos-id-vd", "n")])
def test_live_on_the_virtual_bench(tmp_path, routine, kind):
    path = tmp_path / "mos.csv"
    assert main(["measure", routine, "--bench", "virtual", "--set", f"TYPE={kind}", "-o", str(path)]) == 0
    data = read(path)
    final = run(data).parameters
    assert {final[name].status for name in ("ION", "RON")} == {"ok"}
    assert (final["VTH"].value > 0) == (kind == "n")
    if routine == "mos-id-vg":
        assert {final[name].status for name in ("VTH", "GM_MAX", "SS", "DIBL")} == {"ok"}
    for count in range(1, len(data)):
        with contextlib.suppress(UserError):
            vth = extract("mos-dc", [data.select(slice(count))], quick=True).parameters["VTH"]
            assert vth.status != "ok" or vth.value == pytest.approx(final["VTH"].value, abs=0.02), count


def test_a_sweep_that_starts_just_above_its_noise_keeps_its_swing():
    clean = device(np.arange(-0.2, 1.2, 0.025), drains=(0.05,), bodies=(0,))
    clean = clean.select(clean["id"] > 1e-14)
    for seed in range(40):
        noise = np.random.default_rng(seed).normal(0, 1e-14, len(clean))
        swing = run(clean.with_columns({"id": clean["id"] + noise})).parameters["SS"]
        assert (swing.status, swing.value) == ("ok", pytest.approx(0.0775, rel=0.03))


def test_gaps_in_columns_that_the_figures_do_not_need_spoil_no_point():
    vg = np.linspace(0, 1.5, 61)
    data = Dataset({"vg": vg, "vd": np.full(61, 0.05), "id": 1e-6 * np.log1p(np.exp((vg - 0.5) / 0.04)) / (1 + vg)})
    gaps = data.with_columns({"ib": np.full(61, np.nan), "ig": np.where(vg > 0.3, np.nan, 0.0)})
    assert extract("mos-dc", [gaps]).values() == extract("mos-dc", [data]).values()
    assert "VTH" in extract("mos-dc", [gaps]).values()
