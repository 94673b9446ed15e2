from workbench.document.filing import die_near, file_device, import_files
from workbench.measurement.device import Device, default_device


def test_a_device_is_reused_only_at_the_same_size(project):
    die, short = die_near(project, None), default_device("soi")
    first = file_device(project, die, short, "M1")
    assert file_device(project, die, Device.parse(short.dump() | {"vmax": 2.0, "TEMP": 85}), "M1") == first
    assert (project.node(first).attrs["vmax"], project.node(first).attrs["TEMP"]) == (2.0, 27)
    longer = file_device(project, die, Device.parse(short.dump() | {"L": 1e-6}), "M1")
    assert (project.node(longer).name, project.node(first).attrs["L"]) == ("M1 (2)", short.L)
    assert die_near(project, longer) == die_near(project, None) == die


def test_a_bad_file_does_not_stop_an_import_and_each_good_one_is_a_step_of_undo(project, tmp_path):
    good, bad = tmp_path / "good.csv", tmp_path / "bad.csv"
    good.write_text("v,c\n-1,1e-12\n0,2e-12\n")
    bad.write_text("")
    added, (refusal,) = import_files(project, [good, bad, good])
    assert "bad.csv" in refusal
    assert [node.name for node in project.find("device")] == ["good", "good (2)"]
    assert list(project.dataset(added[1])["c"]) == [1e-12, 2e-12]
    project.undo()
    assert [node.name for node in project.find("device")] == ["good"]
