from dataclasses import dataclass

import numpy as np
import pytest

from workbench.data import Dataset, UserError
from workbench.data.settings import Settings, setting
from workbench.extraction.core.curves import (
    PointTable,
    column,
    common_temperature,
    curve_rows,
    distinct_rows,
    fit_window,
    good_points,
    guide,
    levels,
    measured_series,
    window_check,
    within,
)


@dataclass(frozen=True, eq=False)
class Reading(PointTable):
    y: np.ndarray


@dataclass(frozen=True, eq=False)
class Table(PointTable):
    array_mappings = ("extra",)

    extra: dict
    vg: np.ndarray
    reading: Reading
    facts: dict


def table():
    vg = np.array([3.0, 1.0, 2.0])
    return Table({"vd": np.array([5, 5, 0])}, vg, Reading(vg[:, None, None] * np.eye(2)), {"grid": np.arange(7)})


def test_sorting_moves_every_array_of_the_points_and_no_fact():
    points = table()
    ordered = points.sorted_by(-points.extra["vd"], points.vg)
    assert ordered.vg.tolist() == ordered.reading.y[:, 1, 1].tolist() == [1, 3, 2]
    assert ordered.extra["vd"].tolist() == [5, 5, 0]
    assert ordered.facts is points.facts


def test_joining_undoes_splitting():
    points = table()
    parts = points.split(points.extra["vd"])
    assert [len(part) for part in parts] == [2, 1]
    whole = Table.join(parts)
    assert whole.vg.tolist() == whole.reading.y[:, 0, 0].tolist() == [3, 1, 2]
    assert whole.extra["vd"].tolist() == [5, 5, 0]


def test_curves_keep_their_order_unless_they_are_sorted_along_a_sweep():
    vd, vg = np.array([1, 1, 0, 1]), np.array([3, 2, 0, 1])
    assert [rows.tolist() for rows in curve_rows(vd)] == [[0, 1], [2], [3]]
    assert [rows.tolist() for rows in curve_rows(vd, along=vg)] == [[2], [3, 1, 0]]
    assert [rows.tolist() for rows in curve_rows(vd, where=vg > 0)] == [[0, 1, 3]]
    assert curve_rows(vd, where=vg > 9) == []


def test_read_back_noise_makes_no_new_level_and_a_fine_sweep_keeps_its_steps():
    assert levels(np.array([0.9999, 1.0001, 2.0])).tolist() == [1, 1, 2]
    assert len(set(levels(np.arange(50) * 1e-4))) == 50


def test_a_window_takes_in_ends_that_rounding_has_moved():
    assert within(np.array([-5, 0.1 + 0.2, 0.31, np.nan]), None, 0.3).tolist() == [True, True, False, False]


def test_columns_and_flags_of_several_datasets():
    first, second = Dataset({"v": [1, 2]}, flags=[0, 1]), Dataset({"i": [3]}, flags=[1], name="b.csv")
    assert column([first, second], "v").tolist() == [1, 2, 0]
    assert good_points([first, second]).tolist() == [True, False, False]
    with pytest.raises(UserError, match=r"Every point of b\.csv is flagged"):
        good_points([second])


def test_the_temperature_is_the_mean_or_assumed_and_is_never_mixed():
    def at(*temps):
        return common_temperature([Dataset({"v": [0]}, meta={"TEMP": temp}) for temp in temps], "N moves")

    assert at(0, None, 1) == (0.5, [])
    temp, (notice,) = at(None)
    assert (temp, notice.code) == (27, "assumed-temperature")
    with pytest.raises(UserError, match="from 25 to 85 °C"):
        at(25, 85)


def test_a_plot_tells_flagged_points_from_unused_ones():
    x, good, used = np.arange(4.0), np.array([1, 0, 1, 1], bool), np.array([1, 0, 0, 1], bool)
    series = measured_series(x, 2 * x, good, used, x > 0)
    assert (series.y.tolist(), series.flagged.tolist(), series.unused.tolist()) == ([2, 4, 6], [1, 0, 0], [0, 1, 0])
    assert guide([0, 1], 5).y.tolist() == [5, 5]


def test_a_blank_end_of_the_window_follows_the_points():
    class Window(Settings):
        low: float | None = setting(0.0, "From", help="")
        high: float | None = setting(None, "To", help="")

    window = fit_window(Window(), "low", "high", np.array([0.3, 0.7]))
    assert (window.low, window.high) == (0, 0.7)


def test_distinct_rows_rise_and_keep_the_first_of_equal_values():
    x = np.array([2.0, 1.0, 2.0, 0.0, 1.0])
    assert distinct_rows(x, x > 0).tolist() == [1, 0]
    assert distinct_rows(x, np.array([4, 2, 1])).tolist() == [4, 2]


def test_a_window_that_is_closed_is_refused_by_its_label():
    class Windowed(Settings):
        low: float | None = setting(None, "Fit from", "V", help="")
        high: float | None = setting(None, "Fit to", "V", help="")
        _windows = window_check(("low", "high"))

    assert Windowed.parse({"low": 1}).high is None
    with pytest.raises(UserError, match="must be below “Fit to”"):
        Windowed.parse({"low": 1, "high": 1})
