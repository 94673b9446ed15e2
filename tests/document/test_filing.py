from workbench.data import Dataset
from workbench.document.filing import die_near, file_device
from workbench.measurement.bench import Bench
from workbench.measurement.device import Device, default_device


def test_a_device_is_reused_only_at_the_same_size(project):
    die, short = die_near(project, None), default_device("soi")
    first = file_device(project, die, short, "M1")
    assert file_device(project, die, Device.parse(short.dump() | {"vmax": 2.0, "TEMP": 85}), "M1") == first
    assert (project.node(first).attrs["vmax"], project.node(first).attrs["TEMP"]) == (2.0, 27)
    longer = file_device(project, die, Device.parse(short.dump() | {"L": 1e-6}), "M1")
    assert (project.node(longer).name, project.node(first).attrs["L"]) == ("M1 (2)", short.L)
    assert die_near(project, longer) == die_near(project, None) == die


def test_runs_never_join_a_device_that_is_another_one(project):
    die, device = die_near(project, None), Device(kind="mos", W=1e-5, L=1e-6)
    broken = file_device(project, die, device, "M1 (broken)")
    first = file_device(project, die, device, "M1")
    assert first not in (broken, file_device(project, die, Device.parse(device.dump() | {"M": 4}), "M1"))
    assert project.node(first).attrs["M"] is None

    project.add_measurement(first, Dataset({"v": [0.0]}, meta={"VIRTUAL": True}), "Try")
    assert file_device(project, die, device, "M1", Bench("Virtual bench", (), virtual=True)) == first
    assert file_device(project, die, device, "M1", Bench("Lab", ())) != first
