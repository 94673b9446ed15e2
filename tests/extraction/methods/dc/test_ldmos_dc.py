"""ldmos-dc on the sky130 high-voltage devices, on a circuit that ngspice solves, and on unsuitable data."""

import re

import numpy as np
import pytest

from tests.extraction.methods.dc.ldmos_devices import BSIM, DRAINS, GATES, LEAD, VDMOS, errors_against, measured, run
from workbench.data import Dataset, MissingMetadata, UserError
from workbench.extraction import extract
from workbench.extraction.methods.dc.ldmos_dc import PARAMETERS
from workbench.formats import read
from workbench.models.builtin.ldmos import operating_point
from workbench.models.engines.ngspice import simulate

TRUE = {spec.name: spec.default for spec in PARAMETERS} | {
    "VTH": 2.2, "BETA": 0.05, "BETA2": 0.08, "DVT": 1.2, "RDRIFT": 12.0, "IQS": 0.15, "RQS": 90.0, "KD": 0.02,
}  # fmt: skip
DISTURBED = {"*4441_1_2_3_6_7": {"IDVG", "IDVD"}, "*7200_3_4": {"IDVD"}}
DEVICES = [*DISTURBED, "*7200_7_8", "*7211_3_4", "*4441_1_2_3_4_5", "*4442_1_2_3_4_5", "*4451_1_2_3_4"]


def codes(result):
    return {warning.code for warning in result.warnings}


def said(result, code):
    return " ".join(warning.message for warning in result.warnings if warning.code == code)


def rms(errors):
    return np.sqrt(np.mean(errors**2))


def files(shared_data, device, kinds=("IDVG", "IDVD")):
    return [read(min((shared_data / "sky130").rglob(f"{device}_{kind}*"))) for kind in kinds]


def curves(values=TRUE, heat=0.0, sign=1):
    """A gate sweep and output curves to 30 V with 0.1 % noise; `heat` is the loss of current per watt."""
    rng, made = np.random.default_rng(0), []
    gate = np.meshgrid(np.linspace(values["VTH"] - 1, 10, 90), [0.1, 10.0])
    for vg, vd in (gate, np.meshgrid(np.linspace(0, 30, 41), np.arange(3.0, 11))[::-1]):
        vg, vd = vg.ravel(), vd.ravel()
        current = operating_point(values, vg, vd, 0 * vg).current
        current *= (1 + 1e-3 * rng.standard_normal(len(vg))) / (1 + heat * current * vd)
        made.append(Dataset({"vg": sign * vg, "vd": sign * vd, "id": sign * current}))
    return made


@pytest.mark.slow
@pytest.mark.parametrize("kinds", [("IDVG", "IDVD"), ("IDVG",), ("IDVD",)], ids="+".join)
@pytest.mark.parametrize("device", DEVICES)
def test_sky130_fits_and_says_what_5_volts_cannot_tell(shared_data, device, kinds):
    result = extract("ldmos-dc", files(shared_data, device, kinds))
    assert result.rms < 0.05
    assert {"limited-range", "quasi-saturation-not-reached"} <= codes(result)
    assert {result.parameters[name].status for name in ("KD", "IQS", "RQS")} == {"undetermined"}
    assert ("outliers" in codes(result)) == bool(DISTURBED.get(device, set()) & set(kinds))
    assert "self-heating" not in codes(result)


def test_the_card_of_a_real_pmos_gives_the_measured_curves(shared_data, ngspice):
    data = files(shared_data, "*4442_1_2_3_4_5")
    result = extract("ldmos-dc", data)
    (dc,) = simulate(f"bench\n{result.card}X1 d g 0 0 dut\nVd d 0 0\nVg g 0 0\n.dc Vd 0 -5 -0.05 Vg -2 -5 -1\n.end\n")
    read_back = data[1]["id"][(data[1]["vb"] == 0) & (data[1]["vg"] <= -2)]
    on = dc["v(d)"] < -0.01
    assert np.sqrt(np.mean((-dc["i(vd)"][on] / read_back[on] - 1) ** 2)) < 0.02
    assert result.values()["VTH"] == pytest.approx(-1.043, abs=0.1)  # the foundry's figure
    assert {"Internal drain voltage", "Drift resistance"} <= {plot.title for plot in result.plots}


@pytest.mark.slow
def test_a_foreign_circuit_solved_by_ngspice(ngspice):
    circuit = (
        "bench\nM1 m g 0 0 one\nM2 di g m 0 two\n.model one nmos vto=2 kp=40m lambda=0.005\n"
        ".model two nmos vto=0.8 kp=90m lambda=0.005\nB1 d di I=v(d,di)/(15*(1+abs(v(d,di))/12))\n"
        "Vd d 0 0\nVg g 0 0\n.dc Vg 0 10 0.1 Vd 0.1 28.1 4\n.end\n"
    )
    (dc,) = simulate(circuit)
    result = extract("ldmos-dc", [Dataset({"vg": dc["v(g)"], "vd": dc["v(d)"], "id": -dc["i(vd)"]})])
    assert result.rms < 0.02
    assert result.values()["VTH"] == pytest.approx(2, abs=0.05)
    inner = operating_point(result.values(), dc["v(g)"], dc["v(d)"], 0 * dc["v(d)"]).inner
    assert inner[-1] == pytest.approx(dc["v(di)"][-1], abs=0.1 * 28.1)


@pytest.mark.parametrize(("sign", "vth"), [(1, 2.2), (-1, -1.5)])
def test_high_voltage_sweeps_determine_quasi_saturation(sign, vth):
    result = extract("ldmos-dc", curves(TRUE | {"VTH": vth}, sign=sign))
    assert result.rms < 0.002
    assert result.values()["VTH"] == pytest.approx(sign * vth, abs=0.01)
    for name in ("RDRIFT", "IQS", "RQS"):
        assert result.parameters[name].status == "ok"
        assert result.values()[name] == pytest.approx(TRUE[name], rel=0.05)
    assert result.parameters["GAMMA"].status == "undetermined"
    assert not codes(result) & {"limited-range", "quasi-saturation-not-reached", "self-heating", "outliers"}


def test_a_curve_with_a_bad_contact_is_left_out_unless_asked_for():
    gate, output = curves()
    output = output.with_columns({"id": np.where(output["vg"] == 6, 0.4, 1.0) * output["id"]})
    result = extract("ldmos-dc", [gate, output])
    assert result.rms < 0.002
    assert re.match("40 of 500 points .* Vds = 0.75 to 30 V at Vgs = 6 V", said(result, "outliers"))
    assert "poor-fit" in codes(extract("ldmos-dc", [gate, output], {"keep_outliers": True}, quick=True))


def test_several_curves_that_are_a_little_low_are_left_out():
    gate, output = curves()
    output = output.with_columns({"id": np.where(np.isin(output["vg"], (5, 8)), 0.75, 1.0) * output["id"]})
    result = extract("ldmos-dc", [gate, output])
    assert result.rms < 0.002
    assert "at Vgs = 5 V, 8 V" in said(result, "curves-disagree")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("device", "widths"), [(VDMOS, (50e-6, 400e-6)), (BSIM, (4e-6, 15e-6, 100e-6))], ids=["vdmos", "bsim"]
)
def test_the_card_predicts_widths_and_temperatures_that_were_not_measured(ngspice, device, widths):
    conditions = [*((width, 27.0) for width in widths), (widths[-1], -40.0), (widths[-1], 125.0)]
    result = extract("ldmos-dc", [data for each in conditions for data in measured(device, *each)])
    for width, temp in ((2 * widths[0], 85.0), (widths[-1] / 2, -10.0)):
        for sweeps in (GATES, DRAINS):
            true = Dataset(run(device, sweeps, temp, f"w={width}", lead=LEAD))
            assert rms(errors_against(result.card, true, f"w={width}", temp)) < 0.04
    assert len(result.errors) == 2 * len(conditions)
    assert {"Current against width", "Current against temperature"} <= {plot.title for plot in result.plots}
    if device is VDMOS:  # releases of ngspice differ in the sign of its TCVTH
        assert abs(result.values()["TCV"]) == pytest.approx(3e-3, rel=0.1) and result.parameters["TCV"].status == "ok"


@pytest.mark.slow
def test_a_real_width_is_predicted_in_spite_of_a_bad_contact_and_another_length(ngspice, shared_data):
    given = [data for device in ("*7200_9_10", "*7200_3_4", "*7200_7_8") for data in files(shared_data, device)]
    result = extract("ldmos-dc", given)
    for data in files(shared_data, "*7200_5_6"):
        assert rms(errors_against(result.card, data, "w=20u")) < 0.05
    assert "l2p425u" in said(result, "other-lengths")
    assert re.search(
        r"7200_3_4_IDVD.*Vgs = 1 V, 2 V, 3 V with Vbs = 0 V.*other sweeps differ", said(result, "outliers")
    )


def test_sizes_and_temperatures_that_cannot_share_a_card_are_refused_or_left_out():
    def device(sign=1, **facts):
        return [data.with_meta(facts) for data in curves(sign=sign)]

    with pytest.raises(MissingMetadata, match="W"):
        extract("ldmos-dc", [*device(W=1e-5), *device(W=2e-5), *device()])
    with pytest.raises(UserError, match="differ in L"):
        extract("ldmos-dc", [*device(L=1e-6), *device(L=2e-6)])
    with pytest.raises(UserError, match="n-channel and a p-channel"):
        extract("ldmos-dc", [*device(TEMP=27.0), *device(-1, TEMP=85.0)])
    with pytest.raises(UserError, match="needs the width"):
        extract("ldmos-dc", device(), hold={"DW": 1e-7})
    dead = [data.with_columns({"id": 1e-12 * np.cos(40 * data["vg"])}).replace(name="dead") for data in device(W=2e-5)]
    result = extract("ldmos-dc", [*device(W=1e-5), *dead], quick=True)
    assert "dead" in said(result, "curves-left-out") and "DW" not in result.parameters


def test_self_heating_is_named_and_can_be_left_out():
    hot = curves(heat=0.04)
    assert "self-heating" in codes(extract("ldmos-dc", hot, quick=True))
    assert "self-heating" not in codes(extract("ldmos-dc", hot, {"max_power": 0.1}, quick=True))


def test_held_values_keep_their_sign_and_the_rating_is_compared():
    result = extract("ldmos-dc", curves(sign=-1), {"v_rated": 60}, hold=TRUE | {"VTH": -2.2})
    assert result.rms < 0.002
    assert result.values()["VTH"] == -2.2
    assert codes(result) == {"limited-range"}


V = np.linspace(0, 5, 51)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"vg": 0 * V + 5, "vd": V, "id": 1e-3 * np.tanh(V)}, "gate stays at one voltage"),
        ({"vg": V[::10], "vd": V[::10], "id": V[::10]}, "the fit needs 20"),
        ({"vg": V, "vd": 0 * V + 1, "id": 1e-9 * np.cos(40 * V)}, "off or dead"),
    ],
)
def test_unusable_data_are_refused_with_the_cause(columns, message):
    with pytest.raises(UserError, match=message):
        extract("ldmos-dc", [Dataset(columns)])
