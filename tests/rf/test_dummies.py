"""What the checks say about dummies: their role, their contact, and whether they are lumped."""

import warnings

import numpy as np
import pytest
from numpy.linalg import inv

import workbench as wb
from tests.rf.on_wafer import FREQ, dummies, embedded, from_y, jw, leads, over_bias, pads
from workbench.cli.main import main
from workbench.data import Dataset
from workbench.formats import write
from workbench.rf.deembedding import METHODS, DummyWarning, check_dummies, guess_role, parasitic_plots

GOOD = dummies()


def behind(role, ohms):
    """The dummy with a resistance at the tip of each probe."""
    s = GOOD[role]["s"]
    return from_y(inv(50 * (np.eye(2) + s) @ inv(np.eye(2) - s) + np.diag(ohms)))


@pytest.mark.parametrize("method", METHODS)
def test_good_dummies_pass(method):
    assert check_dummies(method, GOOD) == check_dummies(method, {}) == []


@pytest.mark.parametrize(
    ("method", "change", "code", "words"),
    [
        ("open-short", {"open": GOOD["short"], "short": GOOD["open"]}, "dummies-swapped", "swapped"),
        ("pad-open-short", {"open": GOOD["pad"], "pad": GOOD["open"]}, "dummies-swapped", "more capacitance"),
        ("pad-open-short", {"pad": GOOD["open"]}, "dummies-identical", "same measurement"),
        ("open-short", {"short": GOOD["thru"]}, "dummy-mismatch", "like a thru"),
        ("open", {"open": GOOD["open"].with_columns({"s": GOOD["open"]["s"] * 1.08})}, "dummy-not-passive", "dB"),
        ("open", {"open": embedded()}, "dummy-mismatch", "(fet) looks like a transistor"),
        ("open-short", {"short": behind("short", [0, 15])}, "dummy-contact", "at port 2"),
        ("open-short", {"short": behind("short", [1e7, 0])}, "dummy-contact", "no connection at port 1"),
        ("open-short", {"short": behind("short", [1e7, 1e7])}, "dummy-contact", "not down"),
        ("open", {"open": behind("open", [0, 1e7])}, "dummy-contact", "capacitance at port 2"),
        ("open", {"open": from_y(pads() + np.diag([5e-3, 0]))}, "dummy-contact", "conducts at port 1"),
        ("thru-split", {"thru": behind("thru", [30, 0])}, "dummy-contact", "between its ports"),
        ("open", {"open": GOOD["open"].replace(flags=np.full(len(FREQ), 4))}, "dummy-flagged", "35 flagged"),
        ("open", {"open": GOOD["open"].with_meta({"DEEMBEDDED": "open"})}, "dummy-deembedded", "itself"),
    ],
)
def test_faults_are_named(method, change, code, words):
    ((found, message),) = check_dummies(method, GOOD | change)
    assert found == code
    assert words in message


def test_guessing_a_role():
    assert [guess_role(GOOD[role]) for role in ("open", "short", "thru")] == ["open", "short", "thru"]
    names = {"die3_SHORT2": "short", "PadOpen": "pad", "pads": "pad", "through": "thru", "shorter": "open"}
    assert {name: guess_role(GOOD["open"].replace(name=name)) for name in names} == names
    assert guess_role(GOOD["open"].replace(name="short").with_meta({"STRUCTURE": "pad"})) == "pad"
    others = [embedded(), over_bias(FREQ, FREQ), Dataset({"v": [0]}), GOOD["open"].with_meta({"STRUCTURE": "load"})]
    assert [guess_role(data) for data in others] == [None] * 4


def values(plot):
    for series in plot.series:
        np.testing.assert_allclose(series.y, series.y[0], rtol=1e-9)
    return [series.y[0] for series in plot.series]


def test_plots_show_the_elements():
    c, r, inductance = map(values, parasitic_plots("open-short", GOOD))
    np.testing.assert_allclose(c, [52e-15, 77e-15, 8e-15])
    np.testing.assert_allclose(r, [2.5, 4, 1.5])
    np.testing.assert_allclose(inductance, [70e-12, 100e-12, 20e-12])
    assert [plot.title for plot in parasitic_plots("open", GOOD)] == ["Pad capacitance"]


def test_plots_of_the_inner_capacitance_and_of_a_thru():
    inner = jw(FREQ) * np.array([[12, -2], [-2, 22]]) * 1e-15
    given = {"pad": GOOD["open"], "short": GOOD["short"], "open": from_y(pads() + inv(leads() + inv(inner)))}
    np.testing.assert_allclose(values(parasitic_plots("pad-open-short", given)[0])[3:], [10e-15, 20e-15, 2e-15])
    thru = from_y(jw(FREQ) * 30e-15 * np.eye(2) + np.array([[1, -1], [-1, 1]]) / (4 + jw(FREQ) * 80e-12))
    np.testing.assert_allclose([*map(values, parasitic_plots("thru-split", {"thru": thru}))], [[30e-15], [2], [40e-12]])


def test_plots_keep_to_the_common_frequencies():
    given = {"open": dummies(np.r_[0, FREQ])["open"], "short": dummies(np.linspace(0, 30e9, 50))["short"]}
    np.testing.assert_array_equal(parasitic_plots("open-short", given)[0].series[0].x, FREQ[FREQ <= 30e9])


# Dummies that are transmission lines, from the lines' own equations

LINE_FREQ = np.linspace(0.5e9, 30e9, 60)


def lines(delay, z=50.0, pad=15e-15, noise=1e-3, freq=LINE_FREQ):
    w, rng = 2 * np.pi * freq, np.random.default_rng(0)
    gamma, one = 1j * w * delay + 0.02 * np.sqrt(w * delay) * (1 + 1j), np.eye(2)
    pads = (1j * w * pad)[:, None, None] * one
    t, both = np.tanh(gamma)[:, None, None], 2 * gamma[:, None, None]
    inside = {"open": t * one, "short": one / t, "thru": one / np.tanh(both) - (1 - one) / np.sinh(both), "pad": 0}
    found = {role: from_y(pads + y / z, freq) for role, y in inside.items()}
    return {r: d.with_columns({"s": d["s"] + noise * rng.standard_normal(d["s"].shape)}) for r, d in found.items()}


def codes(method, given):
    return [code for code, _ in check_dummies(method, given)]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("z", [35.0, 50.0, 80.0])
def test_lines_are_told_from_short_leads(method, z):
    for delay in (4e-12, 10e-12, 25e-12, 60e-12):
        assert "dummy-not-lumped" in codes(method, lines(delay, z)), delay
    for delay in (0.2e-12, 1e-12):
        assert "dummy-not-lumped" not in codes(method, lines(delay, z, noise=3e-3)), delay


def test_the_warning_gives_the_delay():
    (message,) = [text for code, text in check_dummies("open-short", lines(60e-12, pad=0)) if "lumped" in code]
    assert "about 60 ps" in message


def test_long_lines_are_not_blamed_on_the_contact_or_taken_as_swapped():
    for start in (0.5e9, 3e9, 8e9):
        assert codes("open-short", lines(60e-12, freq=np.linspace(start, 30e9, 101))) == ["dummy-not-lumped"]


def test_python_warns_of_lines_and_not_of_lumped_dummies():
    with pytest.warns(DummyWarning, match="transmission lines"):
        wb.deembed(embedded(LINE_FREQ), "open-short", lines(20e-12))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        wb.deembed(embedded(), "open-short", dummies())


def test_the_command_line_warns_once(tmp_path, capsys, recwarn):
    for name, data in (lines(20e-12) | {"dut": embedded(LINE_FREQ)}).items():
        write(data, tmp_path / f"{name}.s2p")
    options = [f"--{role}={tmp_path / role}.s2p" for role in ("open", "short")]
    assert not main(["deembed", str(tmp_path / "dut.s2p"), *options, "-o", str(tmp_path / "bare.s2p")])
    assert capsys.readouterr().err.count("transmission lines") == 1
    assert not recwarn.list
