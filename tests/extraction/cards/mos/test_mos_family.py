"""Gathering MOSFET measurements into points: curves, thresholds, groups, regions, checks and plots."""

from dataclasses import replace

import numpy as np
import pytest

from workbench.data import Dataset, UserError
from workbench.data.errors import MissingMetadata
from workbench.extraction.cards.mos.family import LEAKY_MOS, MOS, WHOLE_MOS
from workbench.models.builtin import mos1
from workbench.models.model import Engine, Response

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
CHIP = [(20, 20), (20, 1), (2, 20), (2, 1)]


def threshold(vbs, supply):
    return supply / 5 + 0.4 * (np.sqrt(0.7 - vbs) - np.sqrt(0.7))


def device(w=20, length=20, sweep="vg", supply=3.0, sign=1, gain=1.0, noise=0.0, **meta):
    """A square law that turns into an exponential below the threshold. Sizes are in µm."""
    fine = np.linspace(0, supply, 61)
    if sweep == "vg":
        vb, vd, vg = np.meshgrid([0, -supply / 2], [supply / 60, supply], fine, indexing="ij")
    else:
        vb, vg, vd = np.meshgrid([0, -supply / 2], np.linspace(0, supply, 6), fine, indexing="ij")
    over = vg - threshold(vb, supply)
    over = 0.06 * np.logaddexp(0, over / 0.06)
    drop = np.minimum(vd, over)
    current = gain * 5e-5 * w / length * (2 * over - drop) * drop + np.random.default_rng(1).normal(0, noise, vg.shape)
    columns = {name: sign * v.ravel() for name, v in {"vg": vg, "vd": vd, "vb": vb, "id": current}.items()}
    return Dataset(columns, meta={"W": w * 1e-6, "L": length * 1e-6} | meta, name=f"{w}x{length} {sweep} {gain:g}")


def gather(*datasets, **settings):
    return MOS.gather(datasets, MOS.settings.parse(settings))


def said(points):
    return {notice.code: notice.message for notice in points.notices}


def members(points, group):
    return {points.devices[k].removesuffix(" µm") for k in points["device"][points.groups[group]]}


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("supply", [1.0, 3.0, 12.0])
@pytest.mark.parametrize("sweep", ["vg", "vd"])
def test_thresholds_at_each_body_bias_from_either_sweep(sign, supply, sweep):
    points = gather(device(sweep=sweep, supply=supply, sign=sign))
    assert (points.polarity, points.facts["supply"]) == (sign, supply)
    assert points["vth"] == pytest.approx(threshold(points["vbs"], supply), abs=0.01)
    assert points.regions["transfer" if sweep == "vg" else "output"].all()
    for region in ("linear", "saturation", "high-vd", "strong", "vb0", "body"):
        assert 0 < points.regions[region].sum() < len(points), region
    assert not (points.regions["linear"] & points.regions["saturation"]).any()
    assert set(points.regions) == set(MOS.regions)


def test_threshold_from_saturation_alone():
    data = device()
    points = gather(data.select(data["vd"] == 3))
    assert points["vth"] == pytest.approx(threshold(points["vbs"], 3), abs=0.01)


def test_order_source_voltage_current_sign_and_flags_do_not_change_the_points():
    data = device()
    expected = gather(data)
    moved = {name: data[name] + 1 for name in ("vg", "vd", "vb")} | {"vs": np.ones(len(data)), "id": -data["id"]}
    shuffled = data.with_columns(moved).select(np.random.default_rng(0).permutation(len(data)))
    points = gather(shuffled)
    assert "current-reversed" in said(points)
    for name in ("vgs", "vds", "vbs", "id", "curve"):
        assert points[name] == pytest.approx(expected[name])
    flagged = gather(data.replace(flags=data["vg"] > 2.51))
    assert (len(flagged), flagged["vgs"].max()) == (4 * 51, 2.5)


def test_both_sweeps_in_one_table():
    points = gather(Dataset.concatenate([device(), device(sweep="vd")]))
    assert (points.regions["transfer"].sum(), points.regions["output"].sum()) == (4 * 61, 12 * 61)


@pytest.mark.parametrize("sweep", ["vg", "vd"])
def test_noise_is_estimated_and_kept_out_of_the_regions(sweep):
    points = gather(device(sweep=sweep, noise=3e-9))
    assert points.floors["id"] == pytest.approx(3e-9, rel=0.3)
    assert points["id"][points.regions["on"]].min() > 2e-8


def test_leakage_is_not_weak_inversion():
    data = device(supply=5)
    points = gather(data.with_columns({"id": data["id"] + 1e-10 * np.exp(-data["vg"])}))
    weak = points["id"][points.regions["weak"]]
    assert len(np.unique(points["curve"][points.regions["weak"]])) == 4
    assert (weak > 8e-10 * np.exp(-points["vgs"][points.regions["weak"]])).all()


def test_groups_of_a_paired_chip():
    points = gather(*(device(*size) for size in reversed(CHIP)), tox=1e-8)
    assert not points.notices
    assert {group: members(points, group) for group in MOS.groups} == {
        "wide-long": {"20/20"},
        "short": {"20/1"},
        "narrow": {"2/20"},
        "small": {"2/1"},
        "wide": {"20/20", "20/1"},
        "long": {"20/20", "2/20"},
        "shortest": {"20/1", "2/1"},
        "all": {"20/20", "20/1", "2/20", "2/1"},
    }


def test_test_chip_checks():
    assert set(said(gather(device(20, 0.5), device(1, 20)))) == {"no-wide-long", "unpaired-sizes", "tox-not-measured"}
    assert "one width" in said(gather(device(20, 20), device(20, 1)))["one-size"]


def test_fingers_and_multiplier():
    points = gather(device(20, 1, M=3, NF=4))
    assert (points["w"][0], points["m"][0]) == (5e-6, 12)


def test_the_main_temperature_is_the_one_with_most_sizes():
    points = gather(device(TEMP=27), device(TEMP=50), device(20, 1, TEMP=50))
    assert points.facts["tnom"] == 50
    assert set(points["temp"][points.regions["off-nominal"]]) == {27}


def test_dead_and_sizeless_files_are_named_and_left_out():
    short = device(2, 1)
    short = short.with_columns({"id": short["vd"] / 100})
    points = gather(device(), device(20, 1, gain=0, noise=1e-9), short, device(2, 20).replace(meta={}))
    assert points.files == ("20x20 vg 1",)
    assert "20x1 vg 0, 2x1 vg 1" in said(points)["dead-device"]
    assert "W and L are not stated: 2x20" in said(points)["files-left-out"]


def test_duplicates_that_disagree():
    assert "runs between" in said(gather(device(), device(gain=1.5)))["duplicates-differ"]
    points = gather(device(gain=4), device(), device(2, 20))
    assert "Left out, as further from the other sizes: 20x20 vg 4." in said(points)["duplicates-differ"]
    assert len(points.files) == 2


def test_a_misstated_size():
    points = gather(device(), device(5, 20, gain=3), device(2, 20), device(20, 1, gain=3))
    assert "5/20" in said(points)["size-misstated"]
    assert "20/1" in said(points)["size-doubtful"]
    assert members(points, "all") == {"20/20", "2/20", "20/1"}


def test_a_current_that_no_edge_can_explain_is_left_out():
    points = gather(device(), device(20, 1), device(2, 20), device(5, 3, gain=3))
    assert "5/3" in said(points)["size-misstated"]
    assert members(points, "all") == {"20/20", "2/20", "20/1"}


def test_refusals():
    with pytest.raises(UserError, match="either n or p"):
        gather(device(), device(sign=-1))
    with pytest.raises(MissingMetadata):
        gather(device().replace(meta={}))
    with pytest.raises(UserError, match="only noise"):
        gather(device(gain=0, noise=1e-9))
    with pytest.raises(UserError, match="needs drain currents"):
        gather(Dataset({"v": [0, 1], "c": [1e-12, 2e-12]}))


@pytest.mark.parametrize("sign", [1, -1])
def test_unnamed_capacitances_are_known_by_shape(sign):
    v, size = np.linspace(-3, 3, 61), {"W": 1e-4, "L": 1e-6}
    junction = Dataset({"v": -sign * (v + 3), "c": 1e-12 / np.sqrt(1 + (v + 3) / 0.8)}, meta={"AREA": 1e-9})
    channel = Dataset({"v": sign * v, "c": 3.45e-13 * (0.6 + 0.5 * np.tanh(4 * (v - 0.6)))}, meta=size)
    whole = Dataset({"v": sign * v, "c": 3.45e-13 * (1.1 - 0.6 * np.exp(-4 * v**2))}, meta=size)
    points = gather(device(sign=sign), junction, channel, whole, tox=1e-8)
    assert [np.isfinite(points[name]).sum() for name in ("cj", "cgc", "cgg")] == [61] * 3
    cj, cgc = points.regions["junction-cv"], np.isfinite(points["cgc"])
    assert points["cj"][cj] == pytest.approx(1e-12 / np.sqrt(1 - points["vbs"][cj] / 0.8))
    assert points["cgc"][cgc] == pytest.approx(channel["c"])
    assert [plot.title for plot in MOS.plots(points, {})][-2:] == ["Junction C-V", "Gate C-V"]


def test_negative_output_conductance_of_the_model():
    points = gather(device(sweep="vd"), device(20, 1, sweep="vd"))
    assert not MOS.review(points, {"id": points["id"]})
    drooping = points["id"] * (1 - 0.01 * points["vds"] * points.groups["short"])
    (notice,) = MOS.review(points, {"id": drooping})
    assert notice.code == "negative-gds"
    assert "on 20/1 µm," in notice.message


def test_plots_step_through_the_devices_with_true_signs():
    points = gather(*(device(*size, sweep, sign=-1) for size in CHIP for sweep in ("vg", "vd")))
    plots = {plot.title: plot for plot in MOS.plots(points, {"id": 2 * points["id"]})}
    assert {"Id-Vg", "Id-Vd", "Log Id", "gm", "gds"} <= set(plots)
    frames = plots["gm"].frames
    assert (frames.name, frames.count, frames.label(1)) == ("Device", 4, "20/1 µm")
    measured, model = frames.make(1).series[:2]
    assert (measured.x.min(), model.kind) == (-3, "model")
    assert measured.y.max() == pytest.approx(1e-4 * 20 * 0.05, rel=0.01)
    assert model.y == pytest.approx(2 * measured.y)


def test_a_leaking_gate_is_not_noise():
    data = device(sweep="vd")
    points = gather(data.with_columns({"id": data["id"] - 2e-5 * np.maximum(data["vg"] - 2 - data["vd"], 0) * 3}))
    assert points["id"].min() < -1e-5
    assert points.floors["id"] == 1e-12


def leaky(sign):
    """A device with tunnelling through the gate, impact ionisation and GIDL, read with 3 pA of noise."""
    data, rng = device(sign=sign), np.random.default_rng(2)
    vg, vd, channel = (sign * data[name] for name in ("vg", "vd", "id"))
    gidl = 1e-8 * np.exp(-12 * (3 - vd + vg))
    currents = {"id": channel + gidl, "ig": 1e-9 * vg**4, "ib": -gidl - 1e-3 * channel * np.exp(-6 * (3 - vd))}
    return data.with_columns({name: sign * i + rng.normal(0, 3e-12, len(i)) for name, i in currents.items()})


@pytest.mark.parametrize("sign", [1, -1])
def test_gate_and_body_currents_are_mirrored_and_told_from_noise(sign):
    points = gather(leaky(sign))
    assert points["ig"] == pytest.approx(1e-9 * points["vgs"] ** 4, abs=2e-11)
    assert points.floors["ib"] == pytest.approx(3e-12, rel=0.3)
    assert 0.4 < points["vgs"][points.regions["gate-current"]].min() < 0.8
    assert set(points["vds"][points.regions["body-current"]]) == {3.0}
    assert points["vgs"][points.regions["gidl"]].max() < points["vgs"][points.regions["ionisation"]].min()
    assert not gather(device()).regions["gate-current"].any()


def test_only_the_leaky_family_computes_and_draws_them():
    class Echo(Engine):
        def evaluate(self, model, cards, points, poll):
            return [Response({name: points.voltage("g") for name in points.needed(model.terminals)[0]})]

    points, model = gather(leaky(1)), replace(mos1.MODEL, engine=Echo())
    (plain,), (whole,) = (family.compute(model, [{}], points, lambda: None) for family in (MOS, LEAKY_MOS))
    assert (set(plain), set(whole)) == ({"id"}, {"id", "ig", "ib"})
    titles = [{plot.title for plot in MOS.plots(points, each)} for each in (plain, whole)]
    assert titles[1] - titles[0] == {"Gate current", "Body current"}


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("read_at", [1, -1])
def test_a_junction_current_is_taken_up_to_its_series_resistance(sign, read_at):
    inner = np.linspace(-2, 0.9, 117)
    current = 1e-15 * np.expm1(inner / 0.026) + 1e-10 * inner
    across, zero = inner + 10 * current, np.zeros(len(inner))
    columns = {"vd": -sign * across, "vg": zero, "vb": zero, "ib": read_at * current}
    diode = Dataset(columns, meta={"AREA": 1e-8, "PERIM": 4e-4}, name="diode")
    assert "diode" in said(gather(device(sign=sign), diode))["files-left-out"]
    points = WHOLE_MOS.gather([device(sign=sign), diode], None)
    own = points.select(points.regions["junction-iv"])
    assert own["ij"] == pytest.approx(current[: len(own)]) and own["vbs"] == pytest.approx(across[: len(own)], abs=1e-6)
    assert 1e-4 < own["ij"].max() < 1e-3 and not points.regions["gate-cv"].any()
    assert "Junction I-V" in {plot.title for plot in WHOLE_MOS.plots(points, {})}
