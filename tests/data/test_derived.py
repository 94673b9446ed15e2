import numpy as np
import pytest

from workbench.data import Dataset, Flag
from workbench.data.derived import derived
from workbench.data.views import OWN_SWEEP, custom_plot, derived_offers, quantities, raw_plots, short_names
from workbench.formats import read
from workbench.models.engines.ngspice import simulate


def spice_mos(kind, inner, outer):
    """A BSIM4 transistor's sweep, with the gm and gds that the model itself reports."""
    (run,) = simulate(
        f"mos\nvd d 0 0\nvg g 0 0\nm1 d g 0 0 m w=10u l=0.5u\n.model m {kind}mos level=14\n"
        f".options reltol=1e-7 abstol=1e-16\n.save v(d) v(g) i(vd) @m1[gm] @m1[gds]\n.dc {inner} {outer}\n.end\n"
    )
    own = {name: next(v for k, v in run.items() if f"[{name}]" in k) for name in ("gm", "gds")}
    columns = {"vd": run["v(d)"].round(9), "vg": run["v(g)"].round(9), "id": -run["i(vd)"]}
    return Dataset(columns, sweeps=(inner[:2], outer[:2])), own


@pytest.mark.parametrize(("kind", "s"), [("n", ""), ("p", "-")])
def test_gm_on_uneven_steps_equals_that_of_ngspice(ngspice, kind, s):
    data, own = spice_mos(kind, f"vg {s}0.4 {s}1.8 {s}0.01", f"vd {s}0.6 {s}1.2 {s}0.6")
    keep = np.isin(np.arange(len(data)) % 6, (0, 1, 3))
    data, gm = data.select(keep), own["gm"][keep]
    found = derived(data)
    print("gm", np.abs(found["gm"].values() / gm - 1).max())
    assert found["gm"].values() == pytest.approx(gm, rel=0.03)
    assert found["gm/Id"].values() == pytest.approx(gm / np.abs(data["id"]), rel=0.03)
    assert not any(name.startswith("gds") for name in found)  # two drain voltages give no slope


@pytest.mark.parametrize(("kind", "s"), [("n", ""), ("p", "-")])
def test_output_curves_give_the_gds_and_gm_of_ngspice(ngspice, kind, s):
    data, own = spice_mos(kind, f"vd {s}0.05 {s}1.8 {s}0.01", f"vg {s}1.2 {s}1.8 {s}0.02")
    found = derived(data)
    print(
        "gds, gm",
        *(np.abs(found[a].values() / own[b] - 1).max() for a, b in (("gds", "gds"), ("gm (between curves)", "gm"))),
    )
    assert found["gds"].values() == pytest.approx(own["gds"], rel=0.03)
    assert found["gm (between curves)"].values() == pytest.approx(own["gm"], rel=0.03)


@pytest.mark.parametrize("turn", [0, 1])
def test_the_ways_of_a_double_sweep_stay_apart(turn):
    up = np.array([0, 0.1, 0.3, 0.4, 0.8])
    vd = np.tile(np.r_[up, up[::-1][turn:]], 3)
    back = np.tile(np.arange(len(vd) // 3) >= 5, 3)
    vg = np.repeat([1, 1.5, 3], len(vd) // 3)
    current = vg * np.where(back, 0.8 + 2 * (vd - 0.8), vd)
    found = derived(Dataset({"vd": vd, "vg": vg, "id": current}, sweeps=("vd", "vg")))
    assert found["gds"].values() == pytest.approx(vg * np.where(back, 2, 1))
    assert found["gm (between curves)"].values() == pytest.approx(current / vg)


def test_a_flagged_point_has_no_value_and_spoils_none():
    vg = np.linspace(0, 1, 9)
    bad = np.arange(9) == 4
    data = Dataset({"vg": vg, "id": np.where(bad, 7, 2 * vg)}, sweeps=("vg",), flags=bad * Flag.NOT_MEASURED)
    assert derived(data)["gm"].values() == pytest.approx(np.where(bad, np.nan, 2), nan_ok=True)


def test_a_drain_that_follows_the_gate_gives_no_gm():
    vg = np.linspace(0, 1, 9)
    assert not {"gm", "gds"} & set(derived(Dataset({"vg": vg, "vd": vg, "id": vg**2}, sweeps=("vg",))))


def test_a_coarse_pnp_gummel_plot():
    vb = np.linspace(-0.3, -0.8, 6)
    ic = -1e-16 * np.exp(-vb / 0.025865)
    found = derived(Dataset({"vb": vb, "vc": vb, "ic": ic, "ib": ic / 50}, sweeps=("vb",), meta={"TEMP": 27}))
    assert found["Beta"].values() == pytest.approx(50)
    assert found["gm"].values() == pytest.approx(-ic / 0.025865, abs=0, rel=1e-6)
    assert found["Ideality of Ic"].values() == pytest.approx(1, rel=1e-4)


def test_an_abrupt_junction_is_straight_in_one_over_c_squared():
    v = np.linspace(-5, 0, 6)
    (offer,) = derived_offers([Dataset({"v": v, "c": 1e-12 / np.sqrt(1 - v / 0.8)}, sweeps=("v",))])
    assert (offer.title, offer.make().series[0].y) == ("1/C²", pytest.approx(1e24 * (1 - v / 0.8)))


@pytest.mark.parametrize(
    ("i", "log"),
    [(np.geomspace(1e-9, 1e-3, 13), True), (-np.array([1, 2, 5, 10, 20, 50.0]), True), (np.arange(1, 500.0), False)],
)
def test_a_log_sweep_gets_a_log_axis(i, log):
    assert raw_plots([Dataset({"i": i, "v": np.log(np.abs(i))}, sweeps=("i",))])[0].x.log == log


def test_measurements_with_different_sweeps_share_an_overlay():
    x = np.linspace(0, 1, 5)
    both = [Dataset({v: x, i: x}, sweeps=(v,), name="run") for v, i in (("vg", "id"), ("v", "i"))]
    overlay = next(plot for plot in raw_plots(both) if plot.title == "Overlay")
    assert [s.label for s in overlay.series] == ["Vg: 0 V to 1 V: Id vs Vg", "run: I vs V"]
    assert (overlay.x.label, overlay.x.unit, overlay.y.unit) == ("Vg, V", "V", "A")
    assert len(custom_plot(both, OWN_SWEEP, "gm").series) == 1


def test_long_names_keep_what_tells_them_apart():
    assert short_names([f"lot7_nmos~W10_{size}~idvg~300K.mdm" for size in ("L0u13", "L0u18")]) == ["L0u13", "L0u18"]
    assert short_names([f"n SOI 10/{length}: INT_BJT (virtual)" for length in (0.25, 0.5)]) == ["10/0.25", "10/0.5"]


def test_a_reverse_gummel_plot_opens_on_the_emitter_current(shared_data):
    for pattern, first, gain in (("rg_d0406_DUT1", "Ie", "Reverse beta"), ("fg_vce_d0406_DUT1", "Ic", "Beta")):
        data = read(shared_data / "ihp-sg13g2" / "pnpMPA" / f"{pattern}.mdm")
        assert (raw_plots([data])[0].title, derived_offers([data])[0].title) == (first, gain)
        together = raw_plots([data])[-1]
        assert together.y.log and {series.label for series in together.series} == {"Ic", "Ib", "Ie"}


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_every_quantity_of_real_files_has_a_value_for_each_point(shared_data):
    for path in sorted(shared_data.glob("ihp*/**/*.mdm"))[::3]:
        data = read(path)
        assert all(q.values().shape == (len(data),) for q in quantities(data).values())
        assert all(plot.series for plot in [*raw_plots([data]), *(o.make() for o in derived_offers([data]))])
