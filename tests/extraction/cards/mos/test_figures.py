"""The figures of a transfer curve, against a law whose figures are known, and against `mos-dc` on real curves."""

import numpy as np
import pytest
from scipy.optimize import brentq

from workbench.data import Dataset
from workbench.extraction import extract
from workbench.extraction.cards.mos.family import MOS
from workbench.extraction.cards.mos.figures import FIGURES
from workbench.extraction.cards.strategy.misfit import Comparison
from workbench.extraction.core.errors import rms_of
from workbench.extraction.extracting import checked_request
from workbench.formats import read

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
TARGETS = {target.name: target for target in MOS.targets}
LOW, HIGH, SQUARES, FOLD = 0.05, 3.0, 5, 0.035  # FOLD is the gate voltage for a factor of e in weak inversion


def law(vg, vd, vt=0.6, theta=0.2):
    """The EKV interpolation, with a mobility that falls."""
    source, drain = (2 * FOLD * np.logaddexp(0, (vg - vt - v) / (2 * FOLD)) for v in (0, vd))
    return SQUARES * 1e-4 * (source**2 - drain**2) / (1 + theta * source)


def dense(vt=0.6, theta=0.2):
    """The figures by their definitions, from a curve in steps of 0.1 mV."""
    vg = np.arange(0, HIGH, 1e-4)
    gm = np.gradient(current := law(vg, LOW, vt, theta), vg)
    k = gm.argmax()

    def gate(per_square, vd):
        return brentq(lambda v: law(v, vd, vt, theta) - SQUARES * per_square, -1, HIGH)

    found = {"vt": vg[k] - current[k] / gm[k] - LOW / 2, "peak-gm": gm[k], "vt-sat": gate(1e-7, HIGH)}
    found |= {"idlin": law(HIGH, LOW, vt, theta), "idsat": law(HIGH, HIGH, vt, theta)}
    return found | {"swing": gate(1e-8, LOW) - gate(1e-9, LOW)}


def curves(step=0.025, sign=1, noise=0.0, leak=0.0, seed=0, top=HIGH, falling=False):
    sweep = np.arange(-0.5, top + step / 2, step)[:: -1 if falling else 1]
    vd, vg = (each.ravel() for each in np.meshgrid([LOW, HIGH], sweep, indexing="ij"))
    current = law(vg, vd) + leak + np.random.default_rng(seed).normal(0, noise, len(vg))
    meta = {"W": 5e-6, "L": 2e-6, "M": 2}
    return MOS.gather([Dataset({"vg": sign * vg, "vd": sign * vd, "id": sign * current}, meta=meta)], MOS.settings())


def figures(points):
    return {each.name: found[0] for each in FIGURES if len(found := Comparison(points, each).measured)}


@pytest.mark.parametrize("how", [{}, {"sign": -1}, {"falling": True}, {"step": 0.002}, {"step": 0.05}], ids=str)
def test_each_figure_is_that_of_its_definition(how):
    found, true = figures(curves(**how)), dense()
    for name in ("vt", "vt-sat"):
        assert found.pop(name) == pytest.approx(true.pop(name), abs=3e-3)
    assert found == pytest.approx(true, rel=0.012)  # steps of 50 mV flatten the peak by 1.1 %


@pytest.mark.parametrize("step", [0.005, 0.05])
def test_noise_does_not_pick_the_peak(step):
    """With the fine step, the slope between neighbours scatters by 30 %."""
    true, found = dense(), [figures(curves(step, noise=5e-8, seed=seed)) for seed in range(8)]
    assert rms_of([each["peak-gm"] / true["peak-gm"] - 1 for each in found]) < 0.025
    assert [each["vt"] for each in found] == pytest.approx([true["vt"]] * 8, abs=0.012)


@pytest.mark.parametrize(
    ("how", "absent"),
    [
        ({"noise": 2e-9}, {"swing"}),
        ({"leak": 2e-9}, {"swing"}),
        ({"leak": 2e-7}, {"swing", "vt-sat"}),
        ({"step": 0.5}, {"swing", "vt-sat"}),
    ],
)
def test_a_figure_that_the_curve_does_not_show_is_not_read(how, absent):
    assert {each.name for each in FIGURES} - figures(curves(**how)).keys() == absent


def test_a_curve_that_never_turns_on_has_no_figures():
    points = curves()
    assert not figures(points.select(points["vgs"] < 0.6))


def test_a_step_that_keeps_only_the_clear_points_reads_the_same():
    points = curves(noise=1e-11)
    assert figures(points.select(points.regions["on"])) == pytest.approx(figures(points), rel=1e-3)


def test_a_models_threshold_moves_smoothly_across_the_measured_steps():
    """A fit takes slopes by changes of 0.01 %, so the reading must not jump from one chord to the next."""
    points, shifts = curves(0.1), np.arange(0.55, 0.67, 2e-4)
    each = Comparison(points, TARGETS["vt"])
    read_off = [each.of({"id": law(points["vgs"], points["vds"], vt)})[0] for vt in shifts]
    slopes = np.diff(read_off) / np.diff(shifts)
    assert 0.5 < slopes.min() < slopes.max() < 1.5


def test_a_model_far_off_still_has_a_reading_that_leads_back():
    points = curves()
    each = Comparison(points, TARGETS["vt-sat"])
    low, high = (each.of({"id": law(points["vgs"], points["vds"], vt)})[0] for vt in (-1.0, 3.3))
    assert low < -0.5 < HIGH < high
    for current in (np.zeros(len(points)), np.full(len(points), np.nan)):
        assert np.isnan(Comparison(points, TARGETS["vt"]).of({"id": current})).all()


def test_gm_over_id_reaches_the_limit_of_weak_inversion():
    points = curves()
    each = Comparison(points.select(points.regions["on"]), TARGETS["gm-id"])
    assert each.measured.max() == pytest.approx(1 / FOLD, rel=0.02)


@pytest.mark.parametrize(
    "pattern", ["ihp-sg13g2/MOS/*/*dc_idvg*300K.mdm", "sky130/?fet_01v8/*(8*IDVG*", "sky130/?fet_g5v0d16v0/*IDVG*"]
)
def test_real_curves_agree_with_mos_dc(shared_data, pattern):
    """That method takes central differences. Its swing is that of the steepest decade, which may lie lower."""
    paths = sorted(shared_data.glob(pattern))
    assert paths
    for data in map(read, paths[::3]):
        points = MOS.gather(checked_request("mos1", [data]).datasets, MOS.settings())  # with its bad points flagged
        found, other = figures(points.select(points.regions["vb0"])), extract("mos-dc", [data]).parameters
        assert found["vt"] == pytest.approx(points.polarity * other["VTH"].value, abs=2 * other["VTH"].stderr)
        assert found["peak-gm"] == pytest.approx(other["GM_MAX"].value, abs=other["GM_MAX"].stderr)
        if "swing" in found and other["SS"].status == "ok":
            assert 0.99 < found["swing"] / other["SS"].value < 1.15
