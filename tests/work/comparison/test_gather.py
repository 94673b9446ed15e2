import csv
import io

import numpy as np
import pytest

from tests.document.junctions import add_broken, fill_die, junction
from workbench.data import Dataset, UserError
from workbench.data.errors import Cancelled
from workbench.document import kinds
from workbench.document.filing import measurements_in, new_extraction
from workbench.extraction.core.result import Parameter, Result, Status
from workbench.work.comparison.gather import DeviceRow, Gathered, Place, extract_each, gather
from workbench.work.comparison.gather_views import to_csv, trend

METHOD = "junction-cv"


def each(project, node):
    return extract_each(project, METHOD, measurements_in(project, [node]))


def test_each_device_and_temperature_gets_its_own_result(project):
    die, devices = fill_die(project)
    project.add_measurement(devices[0], Dataset({"v": [0.0, 1.0], "i": [0.0, 1.0]}), "I-V")
    made = each(project, die)
    new_extraction(project, METHOD, measurements_in(project, [die]))
    rows = gather(project, METHOD).rows
    assert [row.extraction for row in rows] == made and len(made) == 6
    for row in rows:
        expected = row.facts["L"] * 1e-6 * (1.1 if row.facts["TEMP"] > 100 else 1)
        assert row.parameter("CJ0").value == pytest.approx(expected, rel=0.02, abs=0)
        assert (row.wafer.name, row.die.id, row.device.id) == ("W7", die, project.node(row.extraction).parent)


def test_it_is_one_step_and_reuses_what_exists(project):
    die, devices = fill_die(project)
    own = project.add_extraction(devices[0], METHOD, measurements_in(project, [die])[:1], hold={"M": 0.4})
    made = each(project, die)
    assert made[0] == own and each(project, die) == made
    project.undo()
    assert [node.id for node in project.find("extraction")] == [own]
    later = project.add_measurement(devices[0], junction(1e-11, TEMP=26.85))
    each(project, die)
    attrs = project.node(own).attrs
    assert attrs["inputs"][1:] == [later] and attrs["hold"] == {"M": 0.4}


def test_nothing_suitable_is_refused(project, device):
    project.add_measurement(device, Dataset({"v": [0.0, 1.0], "i": [0.0, 1.0]}))
    with pytest.raises(UserError, match="None of these"):
        each(project, device)


def test_a_failure_has_its_reason_and_is_not_tried_twice(project, monkeypatch):
    die, _ = fill_die(project)
    add_broken(project, die)
    each(project, die)
    table = gather(project, METHOD)
    assert [row.device.name for row in table.rows if row.failed] == ["Broken"]
    assert "point" in table.rows[-1].problem
    monkeypatch.setattr(kinds, "extract", lambda *a, **k: pytest.fail("computed again"))
    assert gather(project, METHOD, earlier=table).rows[-1].problem == table.rows[-1].problem


def test_cancelling_keeps_what_is_done_and_an_outdated_value_is_never_shown(project):
    made = each(project, fill_die(project)[0])

    def stop(fraction, text):
        if text.startswith("Extracting 3"):
            raise Cancelled

    with pytest.raises(Cancelled):
        gather(project, METHOD, stop)
    project.update(made[0], {"hold": {"M": 0.5}})
    rows = gather(project, METHOD, compute=False).rows
    assert [row.extraction for row in rows if row.result] == [made[1]]
    assert not any(row.failed for row in rows)


def _row(name, value, status=Status.OK, **facts):
    return DeviceRow(Place(name), facts, Place("3-4"), result=Result("m", {"VTH": Parameter(value, "V", 0.01, status)}))


@pytest.mark.parametrize("delimiter", [",", "\t"])
def test_names_stay_text_and_numbers_stay_numbers(delimiter):
    table = Gathered("m", (_row("=1+1", -1 / 3, L=1e-6), _row('a,"b"\t=c\n', None, Status.UNDETERMINED)))
    one, two = csv.DictReader(io.StringIO(to_csv(table, delimiter)), delimiter=delimiter)
    assert (one["device"], one["die"], float(one["VTH (V)"]), one["L (m)"]) == ("'=1+1", "'3-4", -1 / 3, "1e-06")
    assert (two["device"], two["VTH (V)"], two["VTH status"]) == ('a,"b" =c', "", "undetermined")


def test_the_plot_has_a_series_for_each_value_of_the_other_facts():
    rows = (
        _row("a", 0.5, L=2.0, W=1e-5, TEMP=27.0, AREA=2.0),
        _row("b", 0.4, Status.UNPHYSICAL, L=1.0, W=10 * 1e-6, TEMP=27.0, AREA=1.0),
        _row("c", 0.3, L=1.0, W=1e-5, TEMP=125.0, AREA=1.0),
        _row("no length", 0.3, W=1e-5, TEMP=85.0),
    )
    cold, bars, hot, _ = trend(Gathered("m", rows), "VTH", "L").series
    assert (cold.label, hot.label) == ("27 °C", "125 °C")
    assert (cold.x.tolist(), cold.y.tolist(), cold.unused.tolist()) == ([1, 2], [0.4, 0.5], [True, False])
    np.testing.assert_allclose(bars.y, [0.39, 0.41, np.nan, 0.49, 0.51, np.nan])
