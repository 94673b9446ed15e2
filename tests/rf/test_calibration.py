import json

import numpy as np
import pytest
import skrf
from skrf.media import DefinedGammaZ0

from workbench import formats
from workbench.data import Dataset, UserError
from workbench.rf import calibration
from workbench.rf.calibration import apply, solve, verify
from workbench.rf.standards import METHODS

FREQ = np.linspace(1e9, 40e9, 40)
AXIS = skrf.Frequency.from_f(FREQ, unit="Hz")
LIGHT = 299_792_458.0
AIR = DefinedGammaZ0(AXIS, gamma=2j * np.pi * FREQ / LIGHT)
WAFER = DefinedGammaZ0(AXIS, gamma=20 + 2j * np.pi * FREQ * np.sqrt(6.5) / LIGHT)
KIT = {"open_c": 12e-15, "short_l": 25e-12, "load_r": 52.0, "load_l": 15e-12, "thru_delay": 2e-12}
LINES = {"lengths": "500u; 1400u; 6mm"}


def network(s):
    return skrf.Network(frequency=AXIS, s=np.broadcast_to(s, (len(FREQ), *np.shape(s)[-2:])))


CABLE = AIR.line(0.05, "m")
BEFORE = network([[0.1, 0.7j], [0.9, 0.2j]]) ** CABLE
AFTER = CABLE ** network([[-0.15, 0.8], [0.6 - 0.3j, 0.05j]])
FORWARD, REVERSE = network([[0.2j]]), network([[-0.1 + 0.05j]])
DEVICE = network([[0.6 - 0.5j, 0.05j], [-3 + 2j, 0.3j]])


def data(s, **meta):
    return Dataset({"freq": FREQ, "s": s}, sweeps=("freq",), meta=meta)


def raw(device, **meta):
    """What an analyzer reads, by scikit-rf's cascade and switch."""
    return data(skrf.calibration.terminate(BEFORE**device**AFTER, FORWARD, REVERSE).s, **meta)


def both(one_port):
    return raw(skrf.network.two_port_reflect(one_port, one_port))


def standards(method):
    short = both(AIR.inductor(KIT["short_l"]) ** AIR.short())
    found = {
        "short": short,
        "reflect": short,
        "open": both(AIR.shunt_capacitor(KIT["open_c"]) ** AIR.open()),
        "load": both(AIR.resistor(KIT["load_r"]) ** AIR.inductor(KIT["load_l"]) ** AIR.short()),
        "thru": raw(AIR.line(0 if "trl" in method else KIT["thru_delay"] * LIGHT, "m")),
        "line": raw(WAFER.line(2.5e-3, "m")),
    }
    chosen = METHODS[method]
    found = {role: found[role] for role in chosen.structures}
    if method == "multiline-trl":
        del found["line"]
        found |= {f"line{n}": raw(WAFER.line(length, "m")) for n, length in enumerate((5e-4, 14e-4, 6e-3), 1)}
    if chosen.switch_terms:
        found |= {"switch-forward": data(FORWARD.s), "switch-reverse": data(REVERSE.s)}
    return found


def settings(method):
    given = KIT | (LINES if method == "multiline-trl" else {})
    return {key: value for key, value in given.items() if key in METHODS[method].keys}


def codes(*arguments):
    return {code for code, _ in verify(solve(*arguments)).warnings}


@pytest.mark.parametrize("method", METHODS)
def test_an_active_device_is_recovered_behind_imperfect_standards(method):
    solved = solve(method, standards(method) | {"check": raw(WAFER.line(3e-3, "m"))}, settings(method))
    assert solved.usable.mean() > 0.7
    assert np.abs(solved.apply(raw(DEVICE))["s"] - DEVICE.s)[solved.usable].max() < 1e-6
    report = verify(solved)
    assert not report.warnings
    assert "check device" in report.verdict


def test_lrrm_finds_the_load_inductance():
    solved = solve("lrrm", standards("lrrm"), settings("lrrm") | {"load_l": 0})
    assert solved.load_l == pytest.approx(KIT["load_l"], rel=1e-4, abs=0)
    assert np.abs(solved.apply(raw(DEVICE))["s"] - DEVICE.s).max() < 1e-6


def test_lrrm_says_when_the_load_inductance_cannot_be_found():
    kit = standards("lrrm") | {"open": both(AIR.open()), "thru": raw(AIR.thru())}
    solved = solve("lrrm", kit, settings("lrrm") | {"thru_delay": 0})
    assert "taken as defined, 15 pH" in verify(solved).findings[-1]
    assert np.abs(solved.apply(raw(DEVICE))["s"] - DEVICE.s).max() < 1e-6


def test_trl_knows_where_its_line_is_too_near_half_a_wave():
    solved = solve("trl", standards("trl"), {"lengths": "2.5mm"})
    degrees = 360 * FREQ * np.sqrt(6.5) * 2.5e-3 / LIGHT
    assert np.array_equal(solved.usable, (degrees % 180 >= 20) & (degrees % 180 <= 160))
    assert solved.permittivity[20:] == pytest.approx(6.5, abs=0.01)
    assert solved.loss == pytest.approx(20 * 8.6859, rel=1e-4)
    assert solved.apply(raw(DEVICE)).meta["CALIBRATION_BAND"] == "3 GHz to 20 GHz, 27 GHz to 40 GHz"


def test_lines_of_another_impedance_are_converted_to_50_ohms():
    line = DefinedGammaZ0(AXIS, gamma=WAFER.gamma, z0=40, z0_port=50).line(1e-3, "m")
    corrected = apply(raw(DEVICE), "trl", standards("trl") | {"line": raw(line)}, {"line_z0": 40})
    assert np.abs(corrected["s"] - DEVICE.s).max() < 1e-6


def test_all_biases_share_one_solution(monkeypatch):
    kit = standards("solt")
    solve("solt", kit, KIT)
    monkeypatch.setattr(calibration, "_with_scikit_rf", lambda *_: pytest.fail("solved again"))
    devices = [DEVICE, DEVICE.flipped()]
    blocks = [raw(each).with_columns({"vg": FREQ * 0 + n}).replace(curve=[n] * 40) for n, each in enumerate(devices)]
    corrected = apply(Dataset.concatenate(blocks), "solt", standards("solt"), dict(KIT))
    assert np.abs(corrected.grid("s") - [each.s for each in devices]).max() < 1e-9
    assert np.abs(apply(blocks[0].select(slice(3, 9, 2)), "solt", kit, KIT)["s"] - DEVICE.s[:3]).max() < 1e-9


@pytest.mark.parametrize(
    ("device", "words"),
    [
        (raw(DEVICE, VNA_CORRECTION="on"), "already corrected"),
        (raw(DEVICE, CALIBRATED="trl"), "calibrated or de-embedded already"),
        (raw(DEVICE).with_columns({"freq": FREQ + 1e8}), "1.1 GHz, where the standards were not measured"),
        (data(FORWARD.s), "two-port"),
    ],
)
def test_data_that_do_not_fit_are_refused(device, words):
    with pytest.raises(UserError, match=words):
        apply(device, "solt", standards("solt"), KIT)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda kit: {"open": kit["short"]}, "same measurement"),
        (lambda kit: {"open": kit["thru"], "thru": kit["open"]}, "passes almost no signal"),
        (lambda kit: {"load": kit["load"].select(slice(1, None))}, "other frequencies"),
        (lambda kit: {"load": kit["load"].with_meta({"VNA_CORRECTION": "on"})}, "correction on"),
        (lambda kit: {"load": kit["load"].with_meta({"STRUCTURE": "open"})}, "measured as “open”"),
        (lambda kit: {"load": data(kit["load"]["s"] * np.nan)}, "40 missing"),
        (lambda kit: {"reflect": kit["load"]}, "does not use the reflect"),
    ],
)
def test_wrong_standards_are_refused(change, words):
    kit = standards("solt")
    with pytest.raises(UserError, match=words):
        solve("solt", kit | change(kit), KIT)


def test_the_verdict_notices_mistakes():
    solt, lines = standards("solt"), standards("multiline-trl")
    assert "inconsistent" in codes("solt", solt, KIT | {"thru_delay": 0})
    assert "active-port" in codes("solt", solt | {"load": solt["short"], "short": solt["load"]}, KIT)
    assert "lines-disagree" in codes("multiline-trl", lines, {"lengths": "500u; 2mm; 6mm"})
    assert "length" in codes("trl", standards("trl"), {"lengths": "2.5m"})
    assert "check-failed" in codes("solt", solt | {"check": raw(DEVICE)}, KIT)
    assert "no-switch-terms" in codes("multiline-trl", {k: v for k, v in lines.items() if "switch" not in k}, LINES)
    assert "nothing independent" in verify(solve("solt", solt, KIT)).verdict


def test_multiline_trl_on_a_real_wafer(shared_data):
    folder, microns = shared_data / "mtrl-onwafer", (450, 900, 1800, 3500, 5250)
    names = {"thru": "MPI_line_0200u", "reflect": "MPI_short", "switch-terms": "VNA_switch_term"}
    names |= {f"line{n}": f"MPI_line_{length:04}u" for n, length in enumerate(microns, 1)}
    kit = {role: formats.read(folder / f"{name}.s2p") for role, name in names.items()}
    given = {"thru_length": 200e-6, "lengths": [n * 1e-6 for n in microns], "reflect_offset": -100e-6}
    solved = solve("multiline-trl", kit, given)
    assert solved.permittivity[solved.freq == 50e9] == pytest.approx([5.08], abs=0.01)
    longest = solved.apply(kit["line5"])["s"][:, 1, 0]
    for name, known in json.loads((shared_data / "reference.json").read_text())["mtrl"]["mtrl-onwafer"].items():
        at = np.abs(solved.freq - float(name[:-3]) * 1e9).argmin()
        found = (solved.permittivity[at], solved.loss[at] / 1000, 20 * np.log10(abs(longest[at])))
        assert found == pytest.approx([known[k] for k in ("eps_eff", "loss_dB_per_mm", "longest_line_s21_dB")], 1e-4)
    assert not verify(solved).warnings


def test_trl_in_a_real_waveguide(shared_data):
    folder = shared_data / "scikit-rf" / "trl_data"
    kit = {role: formats.read(folder / f"{role}.s2p") for role in ("thru", "reflect", "line")}
    kit |= {f"switch-{way}": formats.read(folder / f"{way} switch term.s1p") for way in ("forward", "reverse")}
    corrected = apply(formats.read(folder / "mismatched line.s2p"), "trl", kit)
    for known in json.loads((shared_data / "reference.json").read_text())["trl"]["scikit-rf/trl_data"]:
        s = corrected["s"][np.abs(corrected["freq"] - known["f"]).argmin()]
        assert 20 * np.log10(np.abs(s[:, 0])) == pytest.approx([known["s11_dB"], known["s21_dB"]], abs=1e-4)
    assert not codes("trl", kit)
