"""A routine and a driver from outside work in the window by their entries alone."""

import pytest

from instruments.catalog import MODELS
from instruments.smu.plan import Hold, Linear, Sweep
from tests.instruments.outsider import BOX
from workbench.data.settings import Settings, setting
from workbench.measurement.bench import Instrument
from workbench.measurement.dc import DcProgram, Pass, Source
from workbench.measurement.routines import ROUTINES, Routine
from workbench.ui.bench.dialog import BenchDialog


class Knee(Settings):
    top: float = setting(0.7, "Top", "V", help="The last voltage.")


def plan(settings, device):
    anode = Source("anode", Sweep(Linear(0.0, settings.top, 8)), 0.01, needed=True, key="top")
    return DcProgram((Pass((Source("cathode", Hold(), 0.01), anode)),), ("v",))


@pytest.fixture(autouse=True)
def installed(monkeypatch):
    monkeypatch.setitem(MODELS, "box", BOX)
    routine = Routine("my_knee", "Knee", "Finds a diode's knee.", "analyzer", "diode", Knee, None, plan)
    monkeypatch.setitem(ROUTINES, routine.name, routine)


def test_the_routine_runs_on_the_driver_on_the_virtual_bench(open_window):
    user = open_window()
    user.window.set_up("my_knee")
    user.pick(user.window.setup.instruments, "box")
    user.click("Run")
    user.settle()
    assert not user.banner, user.banner
    (node,) = user.project.find("measurement")
    data = user.project.dataset(node.id)
    assert data.virtual and "ACME" in data.meta["INSTRUMENT"]
    assert len(data) == 8 and data["i"][-1] > 1e-5
    assert user.drawn("measured")


def test_the_bench_dialog_offers_the_analyzers_own_units(open_window):
    user = open_window()
    dialog = BenchDialog(user.window, user.window.control, real=True)
    assert dialog.wiring["gate"].currentData() == "SMU2"
    dialog.pages.currentWidget().removed.emit()
    dialog.add(Instrument(model="box"))
    gate = dialog.wiring["gate"]
    assert [gate.itemData(n) for n in range(gate.count())] == ["", *BOX.units]
    assert (gate.currentData(), dialog.wiring["body"].currentData()) == ("left", "")
    gate.choose("GNDU")
    dialog.add(Instrument(model="hp4284a"))
    assert gate.currentData() == "GNDU"
