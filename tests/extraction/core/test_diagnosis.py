import numpy as np
import pytest

from tests.campaign.flaws import clipped, noisy, range_stepped, spiked
from workbench.data import Dataset, Flag, UserError
from workbench.data.settings import Settings
from workbench.extraction import Method, ParameterSpec, Result, extract
from workbench.extraction.core.diagnosis import baseline, consensus, diagnose
from workbench.extraction.core.fitting import Estimate, judge

VG, VD = np.linspace(0, 2, 81), np.linspace(0, 3, 61)


def transfer(vg=VG):
    drive = 0.06 * np.log1p(np.exp((vg - 0.6) / 0.06))
    return 2e-3 * drive**2 / (1 + 0.8 * drive)


def square_law(vg, vd=VD, slope=0.0):
    inner = np.minimum(vd, vg)
    return 1e-3 * (vg * inner - inner**2 / 2) * (1 + slope * vd)


def bipolar(ib, vc=VD, early=np.inf):
    return 100 * ib * (1 - 60 / (50 + np.exp(vc / 0.026))) * (1 + vc / early)


SHAPES = {
    "transfer": ("vg", VG, transfer()),
    "diode": ("v", VG - 1, 1e-14 * np.expm1(np.minimum(VG - 1, 0.7) / 0.03) + np.maximum(VG - 1.7, 0) * 4.5e-3),
    "square law": ("vd", VD, square_law(1.5)),
    "bipolar": ("vc", VD, bipolar(1e-5, early=60)),
    "breakdown": ("vd", VD, square_law(1.0) * (1 + np.exp((VD - 2.9) / 0.08))),
}


def found(sweep, x, *curves):
    columns = {sweep: np.tile(x, len(curves)), "i": np.concatenate(curves)}
    data = Dataset(columns, sweeps=[sweep], curve=np.repeat(range(len(curves)), len(x)), name="run 1")
    return diagnose([data], [["i"]])


def codes(diagnosis):
    return [notice.code for notice in diagnosis.notices]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("noise", [0, 1e-3, 2e-2])
def test_sound_curves_are_left_alone(shape, noise):
    sweep, x, y = SHAPES[shape]
    runs = [noisy(np.random.default_rng(seed), y, noise, noise * 1e-10) for seed in range(40 if noise else 1)]
    assert [codes(each) for run in runs if (each := found(sweep, x, run)).notices] == []


@pytest.mark.parametrize("shape", ["transfer", "square law", "bipolar"])
def test_outliers_are_flagged_and_named(shape):
    sweep, x, y = SHAPES[shape]
    caught = wrongly = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        clean = noisy(rng, y, 2e-3, 1e-13)
        read = spiked(rng, clean)
        flagged = found(sweep, x, read).datasets[0].flags == Flag.OUTLIER
        caught, wrongly = caught + (flagged & (read != clean)).sum(), wrongly + (flagged & (read == clean)).sum()
    assert caught >= 70 and wrongly <= 1


def test_the_notice_says_where_an_outlier_is():
    y = transfer()
    y[[40, 41, 80]] *= 1.5
    (notice,) = found("vg", VG, y).notices
    assert "run 1 (I at Vg = 1 V, 1.03 V, 2 V)" in notice.message
    assert (notice.cause, notice.warns) == ("flawed-data", False)


def test_a_spike_in_one_s_parameter_flags_its_frequency():
    freq = np.geomspace(1e8, 2e10, 51)
    s = np.repeat(1 / (1 + 1j * freq / 5e9), 4).reshape(-1, 2, 2)
    s = noisy(np.random.default_rng(0), s, 0, 1e-3)
    s[30, 1, 0] += 0.05j
    (data,) = diagnose([Dataset({"freq": freq, "s": s}, sweeps=["freq"])], [["s"]]).datasets
    assert np.flatnonzero(data.flags).tolist() == [30]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("noise", [0, 2e-3])
@pytest.mark.parametrize("limit", [1e-5, 0.37e-3, 1.5e-3])
def test_a_plateau_is_compliance(sign, noise, limit):
    read = noisy(np.random.default_rng(1), clipped(transfer(), limit), noise)
    diagnosis = found("vg", sign * VG, sign * read, sign * read / 300 * (transfer() < limit).all())
    assert codes(diagnosis) == ["compliance"]
    assert (diagnosis.datasets[0].flags[: len(VG)] == Flag.COMPLIANCE).tolist() == (transfer() > limit).tolist()


def test_output_curves_are_clipped_only_where_they_are_flatter_than_the_others():
    family = [square_law(vg, slope=0.04) for vg in (0.5, 1, 1.5, 2)]
    (data,) = found("vd", VD, *(clipped(y, 1.5e-3) for y in family)).datasets
    assert (data.flags != 0).tolist() == (np.concatenate(family) > 1.5e-3 * 0.998).tolist()
    assert codes(found("vd", VD, *(square_law(vg) for vg in (0.5, 1, 1.5, 2)))) == []
    assert codes(found("vc", VD, *(bipolar(ib) for ib in (1e-6, 2e-6, 3e-6)))) == []


def test_a_range_step_is_closed_in_both_ways():
    y = noisy(np.random.default_rng(2), transfer(), 5e-4)
    diagnosis = found("vg", VG, range_stepped(y, 1e-3, 1.03))
    assert codes(diagnosis) == ["range-step"]
    assert diagnosis.datasets[0]["i"] == pytest.approx(y, rel=3e-3)
    assert diagnosis.alternative[0]["i"] == pytest.approx(1.03 * y, rel=3e-3)


def test_open_probes_and_a_lost_contact():
    floor = noisy(np.random.default_rng(3), np.full(len(VG), 2e-13), 0, 1e-13)
    assert codes(found("vg", VG, floor)) == ["open-probes"]
    diagnosis = found("vg", VG, transfer() * (VG < 1.5) + floor)
    assert codes(diagnosis) == ["lost-contact"]
    assert (diagnosis.datasets[0].flags == Flag.NO_CONTACT).tolist() == (VG >= 1.5).tolist()


def test_a_tiny_output_curve_is_not_taken_for_open_probes():
    assert codes(found("vd", VD, noisy(np.random.default_rng(5), 1e-9 * (1 + VD / 90) * (VD > 0), 1e-3))) == []


def test_the_baseline_gives_offset_leakage_and_noise():
    v = np.linspace(-1, 0.8, 91)
    line = baseline(v, noisy(np.random.default_rng(4), 1e-16 * np.expm1(v / 0.026) + 3e-12 + v / 2e10, 0, 2e-13))
    assert abs(line.offset - 3e-12) < 3 * line.offset_error < 3e-13
    assert abs(line.conductance - 5e-11) < 3 * line.conductance_error < 1e-12
    assert line.noise == pytest.approx(2e-13, rel=0.3)
    assert 0 < v[line.points].max() < 0.25


def test_one_precise_curve_cannot_outvote_the_others():
    agreed = consensus([35, 33, 38, 1.5], [1, 1, 1, 1e-5])
    assert agreed.dissenting.tolist() == [False, False, False, True]
    assert agreed.value == pytest.approx(35.3, abs=0.1)
    split = consensus([35, 1.5], [1, 1e-5])
    assert split.spread > 10 and not split.dissenting.any()


def test_a_refusal_of_the_other_reading_of_a_range_step_leaves_the_result(monkeypatch):
    y, spec = noisy(np.random.default_rng(2), transfer(), 5e-4), ParameterSpec("TOP", "A", "", 1.0)

    def run(request):
        if (top := request.datasets[0]["i"][-1]) > 1.015 * y[-1]:
            raise UserError("The current is too large.")
        return Result("top", judge([Estimate(spec, top, 1e-4 * top)]).parameters)

    method = Method("top", "Top", "", Settings, (spec,), (), lambda data: True, run)
    monkeypatch.setattr("workbench.extraction.extracting.method_named", lambda name: method)
    result = extract("top", [Dataset({"vg": VG, "i": range_stepped(y, 1e-3, 1.03)}, sweeps=["vg"])])
    assert result.parameters["TOP"].value == pytest.approx(y[-1], rel=3e-3)
    assert result.parameters["TOP"].stderr == pytest.approx(0.03 * y[-1], rel=0.1)
    assert any(notice.warns and "The current is too large." in notice.message for notice in result.warnings)
