from instruments.emulators.server import Server
from tests.instruments.stations import MATRICES
from workbench.measurement.bench import Instrument, load_bench
from workbench.ui.bench.dialog import BenchDialog


def test_a_prober_and_a_matrix_are_added_cabled_and_kept(user):
    control = user.window.control
    dialog = BenchDialog(user.window, control, real=True)
    dialog.show()
    assert dialog.station.matrix_box.isHidden()
    with Server(MATRICES["k707b"]()) as server:
        dialog.add(Instrument(model="velox", address="TCPIP0::127.0.0.1::1412::SOCKET"))
        dialog.add(Instrument(model="k707b", address=server.address))
        user.click("Test connection", page := dialog.pages.currentWidget())
        user.settle()
    assert "707B" in page.verdict.text()
    station = dialog.station
    station.prober.set_values({**station.prober.texts(), "soak": 90})
    for unit in ("SMU1", "SMU2"):
        station.inputs[unit].choose(3)
    assert station.inputs["SMU1"].currentText() == "C"
    user.click("Use this bench", dialog)
    assert "both SMU1 and SMU2" in dialog.problem.text()
    assert station.isVisible()
    station.inputs["SMU2"].choose(4)
    dialog.add(Instrument(model="hp4284a", address="GPIB0::24::INSTR"))
    user.click("Use this bench", dialog)
    bench = load_bench(control.path)
    assert (bench.matrix, bench.prober.soak) == ({"SMU1": 3, "SMU2": 4}, 90)

    again = BenchDialog(user.window, control)
    assert again.station.inputs["SMU2"].currentText() == "D"
    again.accept()
    assert load_bench(control.path) == bench
