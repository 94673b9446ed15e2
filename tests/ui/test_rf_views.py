import numpy as np
import pytest
import skrf
from PySide6.QtCore import QPointF

from workbench.data import Dataset
from workbench.rf.views import network_offers

FREQ = np.linspace(1e9, 20e9, 20)
RANDOM = np.random.default_rng(5)
S = 0.3 * (RANDOM.normal(size=(3, 20, 2, 2)) + 1j * RANDOM.normal(size=(3, 20, 2, 2)))
DATA = Dataset(
    {"freq": np.tile(FREQ, 3), "vg": np.repeat([0.5, 0.6, 0.7], 20), "s": S.reshape(-1, 2, 2)}, sweeps=("freq", "vg")
)


def test_every_view_equals_scikit_rf():
    plots = {offer.title: offer.make().frames.make(1) for offer in network_offers([DATA])}
    shown = {(title, series.label): series.y for title, plot in plots.items() for series in plot.series}
    n = skrf.Network(f=FREQ, f_unit="Hz", s=S[1])
    expected = {
        ("Smith", "S22"): n.s[:, 1, 1].imag,
        ("Polar S21", "S21"): n.s[:, 1, 0].imag,
        ("dB", "S12"): n.s_db[:, 0, 1],
        ("Phase", "S21"): n.s_deg[:, 1, 0],
        ("Re Y", "Y21"): n.y[:, 1, 0].real,
        ("Im Z", "Z12"): n.z[:, 0, 1].imag,
        ("H22", "Im H22"): n.h[:, 1, 1].imag,
        ("Gains", "|h21|"): 20 * np.log10(np.abs(n.h[:, 1, 0])),
        ("Stability K", "K"): n.stability,
    }
    for key, values in expected.items():
        assert shown[key] == pytest.approx(values, rel=1e-9), key


def test_the_slider_steps_the_smith_chart_and_keeps_its_place_on_another_tab(user):
    user.window.new_project()
    device = user.project.add("device", "FET")
    user.window.session.select([user.project.add_measurement(device, DATA, "S")])
    user.settle()
    plots = user.window.plots
    plots.frames.slider.setValue(0)
    assert plots.views[0].plot.chart == "smith"
    assert plots.frames.text.text().startswith("Vg = 500 mV")
    assert user.drawn("measured")[0].x == pytest.approx(S[0, :, 0, 0].real)
    reading = plots.views[0].read_at(QPointF(S[0, 4, 0, 0].real, S[0, 4, 0, 0].imag))
    assert "5 GHz" in reading and "Z = " in reading
    plots.tabs.setCurrentIndex(1)
    assert user.drawn("measured")[1].y == pytest.approx(20 * np.log10(np.abs(S[0, :, 1, 0])))
