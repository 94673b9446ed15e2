from workbench.document.filing import die_near, file_device
from workbench.measurement.device import Device, default_device


def test_a_device_is_reused_only_at_the_same_size(project):
    die, short = die_near(project, None), default_device("soi")
    first = file_device(project, die, short, "M1")
    assert file_device(project, die, Device.parse(short.dump() | {"vmax": 2.0, "TEMP": 85}), "M1") == first
    assert (project.node(first).attrs["vmax"], project.node(first).attrs["TEMP"]) == (2.0, 27)
    longer = file_device(project, die, Device.parse(short.dump() | {"L": 1e-6}), "M1")
    assert (project.node(longer).name, project.node(first).attrs["L"]) == ("M1 (2)", short.L)
    assert die_near(project, longer) == die_near(project, None) == die
