from dataclasses import replace

import numpy as np
import pytest
from scipy import stats as reference

from workbench.data import UserError
from workbench.extraction.core.result import Parameter, Status
from workbench.extraction.population import statistics as stats
from workbench.extraction.population.statistics import joint_scores


def drawn(**columns):
    rows = (
        stats.Member(f"D{k}", {n: Parameter(float(v), "", None, Status.OK) for n, v in zip(columns, row, strict=True)})
        for k, row in enumerate(zip(*columns.values(), strict=True))
    )
    return stats.Population("mos-dc", tuple(rows))


def test_summary_correlation_and_histogram_agree_with_scipy():
    z = np.random.default_rng(1).normal(size=(2, 400))
    vth, ioff = (0.5 + 0.02 * z[0]).round(3), 1e-12 * np.exp(z[1] - 2 * z[0])
    pop = drawn(VTH=vth, IOFF=ioff)
    assert stats.summary(pop, "vth").sigma == pytest.approx(reference.median_abs_deviation(vth, scale="normal"))
    found = stats.correlation(pop, "VTH", "IOFF")
    assert found.pearson == pytest.approx(reference.pearsonr(vth, np.log(ioff))[0])
    assert found.spearman == pytest.approx(reference.spearmanr(vth, ioff)[0])
    plot = stats.histogram(pop, "IOFF")
    assert plot.x.log and plot.series[0].y[1::4].sum() == 400
    assert not stats.histogram(pop, "VTH").x.log


def test_yield_fails_the_dead_and_leaves_out_the_untested():
    good = drawn(VTH=[0.5] * 17 + [0.9]).rows
    vague = stats.Member("vague", {"VTH": Parameter(0.5, "V", 1, Status.UNDETERMINED)})
    pop = stats.Population("mos-dc", (*good, vague, *(stats.Member(r, excluded=r) for r in ("dead", "contact"))))
    found = stats.yield_of(pop, {"VTH": (0.4, 0.6)})
    assert [each.reason for each in found.failed] == ["limits", "undetermined", "dead"]
    assert (found.low, found.high) == pytest.approx(tuple(reference.binomtest(17, 20).proportion_ci()))
    assert stats.histogram(pop, "VTH").series[0].label.endswith("1 dead, 1 without contact, 1 undetermined")


def test_outliers_alone_and_in_combination():
    z = np.random.default_rng(2).multivariate_normal([0, 0], [[1, 0.95], [0.95, 1]], 100)
    z[:3] = (9, 9), (1.5, -1.5), (0, 0)
    pop = drawn(A=z[:, 0], B=z[:, 1])
    assert {(o.member.device, o.parameter) for o in stats.outliers(pop)} == {("D0", "A"), ("D0", "B"), ("D1", None)}
    assert stats.typical(pop).distance < 0.2


def test_joint_scores_of_a_normal_cloud_have_normal_tails():
    scores = joint_scores(np.random.default_rng(3).normal(size=(20000, 4)))
    assert (scores > 2).mean() == pytest.approx(2 * reference.norm.sf(2), rel=0.15)


def test_temperatures_are_never_mixed():
    rows = drawn(VTH=[0.5, 0.4]).rows
    pop = stats.Population("mos-dc", (replace(rows[0], temperature=25), replace(rows[1], temperature=125)))
    with pytest.raises(UserError, match="one design at one temperature"):
        stats.summary(pop, "VTH")
    assert stats.summary(pop.select(temperature=125), "VTH").median == 0.4
