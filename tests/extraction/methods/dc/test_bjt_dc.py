"""bjt-dc against Gummel-Poon transistors simulated by ngspice."""

import contextlib
import functools

import numpy as np
import pytest

from workbench.data import Dataset, UserError
from workbench.extraction import extract
from workbench.extraction.methods.dc.bipolar_data import recognise
from workbench.formats import read
from workbench.models.engines.ngspice import simulate

CARD = "is=3e-17 nf=1.02 nr=1.03 bf=150 br=3 vaf=60 ikf=20m ikr=5m ise=1e-15 ne=1.8 rb=40 re=2 rc=10"
# How the base and the collector are driven, the analysis, and the swept columns.
SETUPS = {
    "gummel": ("vb b 0 0\nvc c b 0\nve e 0 0", "vb {0.3} {1} {0.01}", ("vb",)),
    "emitter": ("vb b 0 0\nvc c 0 0\nve e 0 0", "ve {-0.3} {-1} {-0.01}", ("ve",)),
    "family": ("vb b 0 0\nvc c 0 0\nve e 0 0", "vb {0.4} {0.9} {0.02} vc {1} {4} {1}", ("vb", "vc")),
    "output": ("vb b 0 0\nvc c 0 0\nve e 0 0", "vc 0 {5} {0.1} vb {0.6} {0.76} {0.05}", ("vc", "vb")),
    "forced": ("ib 0 b 0\nvc c 0 0\nve e 0 0", "vc 0 {5} {0.1} ib {1e-7} {4.1e-7} {1e-7}", ("vc", "ib")),
    "reverse": ("vb b 0 0\nvc c 0 0\nve e 0 0", "vc {-0.3} {-1} {-0.01}", ("vc",)),
    "reverse output": ("vb b 0 0\nvc c 0 0\nve e 0 0", "ve 0 {3} {0.1} vb {0.6} {0.71} {0.05}", ("ve", "vb")),
}
pytestmark = pytest.mark.usefixtures("ngspice")


@functools.cache
def spice(setup, kind="npn", extra="", temp=27):
    sources, analysis, sweeps = SETUPS[setup]
    sign = 1 if kind == "npn" else -1
    analysis = " ".join(str(sign * float(w[1:-1])) if w[0] == "{" else w for w in analysis.split())
    (run,) = simulate(
        f"bjt\n{sources}\nvib b b1 0\nvic c c1 0\nq1 c1 b1 e dut\n.model dut {kind} {CARD} {extra}\n"
        f".options temp={temp} reltol=1e-7 abstol=1e-16 vntol=1e-9 gmin=1e-18\n.dc {analysis}\n.end\n"
    )
    columns = {f"v{t}": run[f"v({t})"].round(9) for t in "bce"} | {f"i{t}": run[f"i(vi{t})"] for t in "bc"}
    if setup == "forced":
        columns["ib"] = columns["ib"].round(10)
    return Dataset(columns | {"ie": -run["i(ve)"]}, sweeps=sweeps, meta={"TEMP": temp}, name=setup)


def only(data, *names):
    return data.replace(columns={name: data[name] for name in names}, sweeps=[s for s in data.sweeps if s in names])


def noisy(data, floor, seed):
    rng = np.random.default_rng(seed)
    return data.with_columns(
        {k: data[k] * rng.normal(1, 1e-3, len(data)) + rng.normal(0, floor, len(data)) for k in ("ib", "ic", "ie")}
    )


@pytest.mark.parametrize("kind", ["npn", "pnp"])
@pytest.mark.parametrize("setup", ["gummel", "emitter"])
def test_gummel_plot(setup, kind):
    data = spice(setup, kind)
    result = extract("bjt-dc", [data])
    found, beta = result.values(), data["ic"] / data["ib"]
    assert found["IS"] == pytest.approx(3e-17, rel=0.01, abs=0)
    assert found["NF"] == pytest.approx(1.02, abs=5e-4)
    assert (found["BETA"], found["BETA_MAX"]) == pytest.approx((beta[40], beta.max()))
    assert result.parameters["VAF"].status == "undetermined"
    assert "output curves" in result.warnings[-1].message


@pytest.mark.parametrize("kind", ["npn", "pnp"])
@pytest.mark.parametrize("setup", ["output", "forced", "family"])
def test_early_voltage(setup, kind):
    vaf = extract("bjt-dc", [spice(setup, kind)]).parameters["VAF"]
    assert (vaf.value, vaf.status) == (pytest.approx(60, rel=0.01), "ok")


def test_both_directions_separate_the_early_voltages():
    data = [spice(setup, "pnp", "var=8") for setup in ("gummel", "output", "reverse", "reverse output")]
    result = extract("bjt-dc", data)
    assert (result.values()["VAF"], result.values()["VAR"]) == pytest.approx((60, 8), rel=0.01)
    assert result.values()["NR"] == pytest.approx(1.03, abs=2e-3)
    assert {p.status for p in result.parameters.values()} == {"ok"}
    assert {plot.window.low_key for plot in result.plots if plot.window} == {"vbe_min", "vce_min", "vbc_min", "vec_min"}


@pytest.mark.parametrize("kind", ["npn", "pnp"])
@pytest.mark.parametrize(
    ("setup", "current", "expected"),
    [
        ("gummel", "ic", ("gummel", False)),
        ("output", "ic", ("output", False)),
        ("reverse", "ie", ("gummel", True)),
        ("reverse output", "ie", ("output", True)),
    ],
)
def test_recognised_without_the_base_current(setup, current, expected, kind):
    found = recognise([only(spice(setup, kind), "vb", "vc", "ve", current)])
    assert found.polarity == kind[0]
    assert {(curve.kind, curve.reverse) for curve in found.curves} == {expected}


def test_curve_tracer_table_without_base_voltage():
    found = extract("bjt-dc", [only(spice("forced"), "vc", "ib", "ic")]).values()
    assert found["VAF"] == pytest.approx(60, rel=0.01)
    assert 100 < found["BETA_MAX"] < 150
    assert "IS" not in found


def test_hot_transistor():
    assert extract("bjt-dc", [spice("gummel", temp=125)]).values()["NF"] == pytest.approx(1.02, abs=2e-3)


@pytest.mark.parametrize("floor", [1e-12, 1e-10, 5e-9])
def test_errors_cover_the_truth_above_a_noise_floor(floor):
    clean = [spice("gummel"), spice("output")]
    truth = extract("bjt-dc", clean).values() | {"NF": 1.02, "VAF": 60}
    misses = []
    for seed in range(20):
        found = extract("bjt-dc", [noisy(data, floor, seed) for data in clean]).parameters
        assert found["NF"].value == pytest.approx(1.02, rel=0.02)
        assert found["BETA_MAX"].value == pytest.approx(truth["BETA_MAX"], rel=0.01 if floor < 1e-9 else 0.25)
        misses += [abs(found[k].value - truth[k]) / found[k].stderr for k in ("NF", "VAF", "BETA", "BETA_MAX")]
    assert np.mean(np.array(misses) < 3) > 0.85


def test_window_and_held_parameter():
    data = [spice("gummel")]
    high = extract("bjt-dc", data, {"vbe_min": 0.85, "vbe_max": 0.95})
    assert high.values()["NF"] > 1.3
    assert (high.plots[0].window.low, high.plots[0].window.high) == (0.85, 0.95)
    held = extract("bjt-dc", data, hold={"NF": 1.02})
    assert held.parameters["NF"].status == "fixed"
    assert held.values()["IS"] == pytest.approx(3e-17, rel=0.005, abs=0)
    with pytest.raises(UserError, match="widen"):
        extract("bjt-dc", data, {"vbe_min": 2})


@pytest.mark.parametrize("setup", SETUPS)
@pytest.mark.filterwarnings("error")
def test_any_start_of_a_measurement_gives_figures_or_a_message(setup):
    data, found = noisy(spice(setup), 1e-11, 0) if setup != "forced" else spice(setup), []
    for count in (*range(1, 12), *range(12, len(data), 7)):
        with contextlib.suppress(UserError):
            found.append(extract("bjt-dc", [data.select(slice(count))], quick=True))
    assert found[-1].values()


@pytest.mark.parametrize("setup", ["gummel", "output"])
@pytest.mark.parametrize("scale", [0, np.nan, 1e-12])
def test_no_signal_gets_a_message(setup, scale):
    data = spice(setup)
    for seed in range(10):
        rng = np.random.default_rng(seed)
        with pytest.raises(UserError, match="Check the contact"):
            extract("bjt-dc", [data.with_columns({k: scale * rng.normal(size=len(data)) for k in ("ib", "ic", "ie")})])


def test_unusable_sets_get_a_message():
    with pytest.raises(UserError, match="no measured points"):
        extract("bjt-dc", [spice("gummel").select(slice(0))])
    with pytest.raises(UserError, match="both an npn and a pnp"):
        extract("bjt-dc", [spice("gummel"), spice("output", "pnp")])
    with pytest.raises(UserError, match="one temperature"):
        extract("bjt-dc", [spice("gummel"), spice("gummel", temp=125)])


def test_a_reverse_biased_base_is_no_sign_of_a_pnp(shared_data):
    folder = shared_data / "ihp-sg13g2/HBT/npn13g2_T03"
    assert recognise([read(folder / name) for name in ("ro_vc0_RF.mdm", "fg_vcb0_RF.mdm")]).polarity == "n"
