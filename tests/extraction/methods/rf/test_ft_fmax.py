"""ft-fmax on transistors that ngspice simulates."""

import numpy as np
import pytest

from tests.extraction.methods.rf.rf_devices import CARD, admittances, network, one_bias_files
from workbench.data import UserError
from workbench.extraction import extract

VB = np.linspace(0.76, 0.98, 12)
VC = np.full(12, 2.0)
ONE_POLE = CARD.replace("rc=3", "rc=0")  # with the substrate capacitance, rc steepens U near fmax


@pytest.fixture(scope="module")
def npn(ngspice):
    return admittances(VB, VC, "dec 20 10meg 200g", f"npn {ONE_POLE}")


@pytest.fixture(scope="module")
def data(npn):
    freq, y = npn
    return network(freq[freq < 11e9], y[:, freq < 11e9], vb=VB, vc=VC, ic=np.exp(VB / 0.03) * 1e-16)


def run(data, **settings):
    return extract("ft-fmax", data if isinstance(data, list) else [data], settings)


def codes(result):
    return {w.code for w in result.warnings}


def crossings(freq, y):
    """Where the gains reach 1, with U from the Z-parameters."""
    z = np.linalg.inv(y)
    r = z.real
    u = np.abs(z[..., 1, 0] - z[..., 0, 1]) ** 2 / (4 * np.linalg.det(r))
    found = []
    for gains in (np.abs(z[..., 1, 0] / z[..., 1, 1]), np.abs(u)):
        ends = (gains < 1).argmax(axis=1)
        pairs = [(np.log(g[[k, k - 1]]), np.log(freq[[k, k - 1]])) for g, k in zip(gains, ends, strict=True)]
        found.append(np.exp([np.interp(0, *pair) for pair in pairs]))
    return found


@pytest.mark.parametrize("settings", [{}, {"f0": 3e9}, {"f_low": 2e9, "f_high": 5e9}, {"f_low": 2e9, "slope": "free"}])
def test_peaks_are_where_the_simulated_gains_cross_one(npn, data, settings):
    ft, fmax = crossings(*npn)
    result = run(data, **settings)
    assert result.values()["FT_PEAK"] == pytest.approx(ft.max(), rel=0.03)
    assert result.values()["FMAX_PEAK"] == pytest.approx(fmax.max(), rel=0.03)
    assert result.values()["V_AT_FT"] == pytest.approx(VB[ft.argmax()])
    assert {p.status for p in result.parameters.values()} == {"ok"}
    assert codes(result) <= {"pads-included", "band-chosen"}


def test_a_pnp_gives_the_same(data):
    freq, y = admittances(-VB, -VC, "dec 20 10meg 10g", f"pnp {ONE_POLE} subs=1")
    found = run(network(freq, y, vb=-VB, vc=-VC), f0=3e9).values()
    assert found["FT_PEAK"] == pytest.approx(run(data, f0=3e9).values()["FT_PEAK"], rel=0.002)
    assert found["V_AT_FT"] < 0


def test_a_mosfet_follows_the_square_law_and_peaks_at_the_edge(ngspice):
    vg = np.linspace(0, 1.4, 8)
    model = "nmos level=1 vto=0.5 kp=100u lambda=0.05 cgso=2n cgdo=0.2n rs=0.01"
    result = run(
        network(*admittances(vg, np.full(8, 2.0), "dec 20 100meg 5g", model), vg=vg, vd=np.full(8, 2.0)), f0=1e9
    )
    assert result.values()["FT_PEAK"] == pytest.approx(100e-6 * 40 * 0.9 * 1.1 / (2 * np.pi * 44e-15), rel=0.005)
    assert "peak-at-edge" in codes(result)


@pytest.mark.parametrize("settings", [{"f0": 4e9}, {"f_low": 3e9, "f_high": 9e9}, {}])
def test_errors_cover_the_noise(npn, data, settings):
    freq, y = npn
    noisy = [run(network(freq[freq < 11e9], y[:, freq < 11e9], 1e-3, k, vb=VB, vc=VC), **settings) for k in range(8)]
    for name in ("FT_PEAK", "FMAX_PEAK"):
        true = run(data, **settings).values()[name]
        misses = np.abs([(each.values()[name] - true) / each.parameters[name].stderr for each in noisy])
        assert misses.max() < 3
    assert all(each.parameters["FT_PEAK"].stderr < 0.1 * each.values()["FT_PEAK"] for each in noisy)


def test_errors_cover_a_pad_that_the_gains_cannot_show(npn, data):
    freq, y = npn
    padded = (y + 2j * np.pi * freq[:, None, None] * np.diag([12e-15, 0]))[:, freq < 11e9]
    found = run(network(freq[freq < 11e9], padded, vb=VB, vc=VC), bare=True).parameters["FT_PEAK"]
    assert found.status == "ok"
    assert found.stderr < run(data).values()["FT_PEAK"] - found.value < 5 * found.stderr


def test_the_plateau_of_beta_is_not_extrapolated_in_silence(data):
    result = run(data.select(data["vb"] > 0.85), f0=15e6)
    assert result.parameters["FT_PEAK"].status == "undetermined"
    assert {"slope", "undetermined"} <= codes(result)


def test_one_file_per_bias_in_any_order(data):
    assert run(one_bias_files(data)[::-1], f0=3e9).values() == pytest.approx(run(data, f0=3e9).values())


def test_a_flagged_peak_is_left_out(data):
    best = run(data).values()["V_AT_FT"]
    result = run(data.replace(flags=np.isclose(data["vb"], best).astype(int)))
    assert result.values()["V_AT_FT"] != pytest.approx(best)
    assert "points-left-out" in codes(result)


@pytest.mark.parametrize("points", [1, 2, 30, 61, 62, 100, 200])
def test_a_measurement_that_is_still_arriving(data, points):
    result = extract("ft-fmax", [data.select(slice(points))], quick=True)
    assert result.values()["FT_PEAK"] > 0
    assert codes(result) & {"one-bias", "peak-at-edge"}


def test_swapped_ports_give_no_result(data):
    result = run(data.with_columns({"s": data["s"][:, ::-1, ::-1]}))
    assert {"ports-swapped", "no-gain"} <= codes(result)
    assert result.parameters["FMAX_PEAK"].status == "undetermined"


def test_pads_are_warned_of_unless_known_to_be_removed(data):
    assert "pads-included" in codes(run(data))
    assert "pads-included" not in codes(run(data, bare=True)) | codes(run(data.with_meta({"DEEMBEDDED": "open"})))


def test_the_band_can_be_dragged_at_every_bias(data):
    gains = run(data, f_low=1e9, f_high=4e9).plots[-1]
    window = gains.frames.make(0).window
    assert (window.low_key, window.low, window.high) == ("f_low", *(pytest.approx(f, rel=0.01) for f in (1e9, 4e9)))
    assert gains.frames.label(0) == "Vbe = 760 mV, Vce = 2 V"


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"f0": 30e9}, "30 GHz was not measured"),
        ({"f_low": 30e9}, "no measured frequency"),
        ({"f_low": 2e9, "f_high": 1e9}, "below “Band to”"),
        ({"column": "s_deemb"}, "no column s_deemb"),
    ],
)
def test_bad_settings_are_explained(data, settings, words):
    with pytest.raises(UserError, match=words):
        run(data, **settings)
