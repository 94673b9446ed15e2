"""`soi-bjt` on sweeps that ngspice made."""

import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from tests.models.soi_sweeps import noisy, random_transistor
from workbench.data import Cancelled, Dataset, UserError
from workbench.extraction import extract
from workbench.models.builtin import soi

pytestmark = pytest.mark.usefixtures("ngspice")

LENGTHS = [(0.25e-6, 0.5e-6, 1e-6), (0.18e-6, 0.35e-6, 0.8e-6), (0.5e-6, 1e-6, 2e-6)]
LIMITS = {"ISBJT": 0.03, "NBJT": 0.03, "AHLI": 0.05, "VABJT": 0.10, "AELY": 0.10}


def sweeps(device, lengths=LENGTHS[0]):
    return [data for length in lengths for data in (device.int_bjt(length), device.ic_vce(length))]


def codes(result):
    return [notice.code for notice in result.warnings]


def assert_recovered(result, device):
    for name, limit in LIMITS.items():
        assert result.parameters[name].status == "ok", name
        assert result.parameters[name].value / device.parameters[name] == pytest.approx(1, abs=limit), name


def assert_card_gives_our_curves(card, values, device):
    """With the gate at 0 V. Only ABSTOL is changed: by default ngspice does not converge currents below 1 pA."""
    simulated = replace(device, card=card, options=".options abstol=1e-18")
    sign = 1 if device.polarity == "n" else -1
    for length in (0.25e-6, 1e-6):
        for data in (simulated.int_bjt(length, (0.0,)), simulated.ic_vce(length, vg=0.0)):
            vbs, vbd = sign * (data["vb"] - data["vs"]), sign * (data["vb"] - data["vd"])
            ours = soi.currents(values, vbs, vbd, width=device.width, length=length, tsi=device.tsi, temp=device.temp)
            np.testing.assert_allclose(sign * data["id"], ours.drain, rtol=1e-3, atol=1e-14)
            np.testing.assert_allclose(sign * data["ib"], ours.body, rtol=1e-3, atol=1e-14)


@pytest.fixture(scope="module")
def device(ngspice):
    return replace(random_transistor(9), polarity="n")


@pytest.fixture(scope="module")
def measured(device):
    return noisy(sweeps(device), 1)


NOISE_LIMITED = pytest.mark.xfail(reason="the channel leaves so little of Id that ISBJT is 3.2 % ± 2.4 % off")
MARKS = {seed: [pytest.mark.slow] * (seed >= 4) + [NOISE_LIMITED] * (seed == 20) for seed in range(30)}


@pytest.mark.parametrize("seed", [pytest.param(seed, marks=marks) for seed, marks in MARKS.items()])
def test_random_devices_come_back(seed):
    device = random_transistor(seed)
    result = extract("soi-bjt", noisy(sweeps(device, LENGTHS[seed % 3]), seed))
    assert_recovered(result, device)
    assert result.rms < 0.0015
    assert result.parameters["LBJT0"].status == "fixed"
    assert_card_gives_our_curves(result.card, result.values(), device)


@pytest.mark.parametrize(("polarity", "stated"), [("n", ""), ("p", ""), ("p", "# TYPE = p\n# TEMP = 27\n")])
def test_plain_tables_through_the_command_line(device, polarity, stated, tmp_path):
    device = replace(device, polarity=polarity, temp=27.0)
    paths = []
    for k, data in enumerate(noisy(sweeps(device), 2)):
        names = [name for name in data.columns if data[name].any()]
        head = "".join(f"# {key} = {data.meta[key]}\n" for key in ("W", "L", "TSI")) + stated + ",".join(names)
        paths.append(tmp_path / f"{k}.csv")
        np.savetxt(paths[-1], np.column_stack([data[n] for n in names]), "%.6e", ",", header=head, comments="")
    command = [sys.executable, "-m", "workbench", "extract", "soi-bjt", *paths, "--json", "--card", tmp_path / "a.lib"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[4], check=False)
    assert (done.returncode, done.stderr) == (0, "")
    printed = json.loads(done.stdout)
    for name, limit in LIMITS.items():
        assert printed["parameters"][name]["status"] == "ok"
        assert printed["parameters"][name]["value"] / device.parameters[name] == pytest.approx(1, abs=limit)
    assumed = {w["code"] for w in printed["warnings"] if w["code"].startswith("assumed")}
    assert assumed == (set() if stated else {"assumed-temp", "assumed-type"})
    values = {name: p["value"] for name, p in printed["parameters"].items()}
    assert_card_gives_our_curves((tmp_path / "a.lib").read_text(), values, device)


@pytest.mark.parametrize("seed", range(4))
def test_one_length_leaves_the_length_dependence_open(seed):
    device = random_transistor(seed)
    result = extract("soi-bjt", noisy(sweeps(device, [0.5e-6]), seed))
    assert {result.parameters[name].status for name in ("ISBJT", "NBJT", "VABJT", "AELY")} == {"undetermined"}
    assert result.rms < 0.0015
    for name in ("NBJT", "AELY"):
        assert any(name in w.message and "lengths" in w.message for w in result.warnings)


def test_holding_the_partners_settles_one_length(device, measured):
    hold = {name: device.parameters[name] for name in ("NBJT", "AELY", "LN")}
    result = extract("soi-bjt", measured[:2], hold=hold)
    for name in ("ISBJT", "VABJT"):
        assert result.parameters[name].status == "ok"
        assert result.parameters[name].value / device.parameters[name] == pytest.approx(1, abs=0.02)


def test_the_early_voltage_needs_a_drain_sweep(measured):
    result = extract("soi-bjt", measured[::2])
    assert [result.parameters[n].status for n in ("NBJT", "VABJT", "AELY")] == ["ok", "undetermined", "undetermined"]


def test_high_injection_must_be_reached(measured):
    assert extract("soi-bjt", measured, {"vbs_max": 0.45}).parameters["AHLI"].status == "undetermined"


def test_gummel_and_stepped_body_current_above_a_noise_floor(device):
    data = [d for length in LENGTHS[0] for d in (device.gummel(length), device.ic_vce(length, ib=(1e-9, 1e-8)))]
    assert_recovered(extract("soi-bjt", noisy(data, 3, floor=2e-14)), device)


def test_curves_with_the_channel_on_are_left_out(device):
    data = [d for length in LENGTHS[0] for d in (device.int_bjt(length, (-1, 0.3, 0.8)), device.ic_vce(length))]
    result = extract("soi-bjt", noisy(data, 4))
    assert_recovered(result, device)
    assert "channel-on" in codes(result)
    assert {"Currents", "Gain", "Ideality", "Gate effect"} <= {plot.title for plot in result.plots}


def test_a_channel_that_opens_at_high_bias_is_left_out():
    device = random_transistor(26)
    data = noisy(sweeps(device, LENGTHS[2]), 5)
    result = extract("soi-bjt", data)
    assert "channel-opens" in codes(result)
    assert_recovered(result, device)
    assert extract("soi-bjt", data, {"vgs_max": 0}).rms > 3 * result.rms


def test_a_channel_that_is_never_off_leaves_nothing_ok():
    device = random_transistor(18)
    data = [d for length in LENGTHS[0] for d in (device.int_bjt(length, (0,)), device.ic_vce(length, vg=0))]
    result = extract("soi-bjt", noisy(data, 6))
    assert {"poor-fit", "channel-doubt"} <= set(codes(result))
    assert all(result.parameters[name].status != "ok" for name in LIMITS)


@pytest.mark.parametrize("seed", [20, 229], ids=["gain far below one", "mostly recombination"])
def test_a_body_current_that_hides_the_diffusion_length_does_not_trap_the_fit(seed):
    device = random_transistor(seed)
    device = replace(device, extra="vth0=5" if device.polarity == "n" else "vth0=-5")
    result = extract("soi-bjt", noisy(sweeps(device, LENGTHS[seed % 3]), seed))
    assert_recovered(result, device)
    assert "channel-opens" not in codes(result)


def test_the_order_of_rows_does_not_matter(device, measured):
    rng = np.random.default_rng(0)
    assert_recovered(extract("soi-bjt", [d.select(rng.permutation(len(d))) for d in measured]), device)


def test_missing_readings_are_left_out(device, measured):
    holed = [d.with_columns({"id": np.where(np.arange(len(d)) % 9 == 4, np.nan, d["id"])}) for d in measured]
    assert_recovered(extract("soi-bjt", holed), device)


def test_direct_estimates_are_close(device, measured):
    found = extract("soi-bjt", measured, quick=True).values()
    for name in ("ISBJT", "NBJT", "NDIODE", "AHLI"):
        assert found[name] / device.parameters[name] == pytest.approx(1, abs=0.1), name


def test_holding_everything_evaluates_the_model(device, measured):
    result = extract("soi-bjt", measured, hold=device.parameters)
    assert {p.status for p in result.parameters.values()} == {"fixed"}
    assert result.rms < 0.0012


def test_a_fit_can_be_cancelled(measured):
    def cancel(fraction, text):
        raise Cancelled

    with pytest.raises(Cancelled):
        extract("soi-bjt", measured, progress=cancel)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda d: [], "no measured points"),
        (lambda d: [d[0].select(slice(0, 0))], "no measured points"),
        (lambda d: [d[0].select(slice(0, 3))], "never forward biased"),
        (lambda d: [d[0].with_meta({"TYPE": "p"})], "TYPE = p"),
        (lambda d: [d[0], d[2].with_meta({"TYPE": "p"})], "mix n and p"),
        (lambda d: [d[0].replace(meta={"W": 1e-5, "L": 1e-6})], "TSI"),
        (lambda d: [d[0].with_columns({"id": np.full(len(d[0]), np.nan)})], "flagged or missing"),
        (lambda d: [d[0].with_columns({"id": np.zeros(len(d[0]))})], "above the noise"),
        (lambda d: [Dataset({"v": [0.0], "c": [1e-12]})], "does not suit"),
    ],
)
def test_unusable_data_get_a_message(measured, spoil, words):
    with pytest.raises(UserError, match=words):
        extract("soi-bjt", spoil(measured))
