import pytest

from workbench.data import Cancelled, UserError
from workbench.document.importing import device_names, import_files
from workbench.formats.batch import Choices, ColumnMap, read_batch, understood

TRANSFER = "vg,id\n0,0\n1,1e-3\n2,3e-3\n"


@pytest.fixture
def lot(tmp_path):
    files = dict.fromkeys(["a/M1_idvg_25C.csv", "a/M1_idvd_85C.csv", "a/M2_idvg.csv", "b/M1_idvg.csv"], TRANSFER)
    files |= {"a/bad.csv": "", "LICENSE.txt": "Free", "a/notes.txt": "Probe 2 is bent", "b/photo.png": "x"}
    for name, text in files.items():
        (path := tmp_path / "lot" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    return tmp_path / "lot"


def test_a_folder_is_sorted_into_devices_in_one_step_of_undo(project, lot):
    before = project.find("device")
    added, (refusal,) = import_files(project, [lot, lot / "a" / "M2_idvg.csv"])
    assert "bad.csv: the file is empty" in refusal
    devices = [project.node(project.node(each).parent).name for each in added]
    assert devices == ["a/M1", "a/M1", "M2", "b/M1"]
    assert [project.dataset(each).meta.get("TEMP") for each in added] == [85, 25, None, None]
    project.undo()
    assert project.find("device") == before


def test_a_cancelled_import_adds_nothing(project, lot):
    def progress(done, text):
        if text.startswith("Adding") and done > 0.5:
            raise Cancelled

    with pytest.raises(Cancelled):
        import_files(project, [lot], progress=progress)
    assert not project.find("measurement")


def test_namesakes_of_different_size_are_two_devices(tmp_path):
    for setup, width in (("idvg", "1u"), ("idvd", "2u")):
        (tmp_path / f"M1_{setup}.csv").write_text(f"# W = {width}\n{TRANSFER}")
    assert device_names([understood(e, Choices()) for e in read_batch([tmp_path]).entries]) == ["M1", "M1 (2)"]


def test_mapped_columns_get_units_and_sweeps(tmp_path):
    (path := tmp_path / "a.csv").write_text(
        "I2,V2,V1\n" + "".join(f"{-g * d},{d},{g}\n" for g in (1, 2) for d in (1, 2, 4))
    )
    (entry,) = read_batch([path]).entries
    data = understood(entry, Choices(columns=[*map(ColumnMap.parse, ("I2=-Id*1m", "V2=vd", "v1=vg"))])).data
    assert (data.sweeps, data.units["id"]) == (("vd", "vg"), "A")
    assert list(data["id"]) == pytest.approx([1e-3, 2e-3, 4e-3, 2e-3, 4e-3, 8e-3])
    assert "two columns" in understood(entry, Choices(columns=[*map(ColumnMap.parse, ("V2=vd", "V1=vd"))])).problem


@pytest.mark.parametrize("text", ["id", "=id", "a=id*0", "a=id*x", "a=id[mA]"])
def test_a_wrong_map_is_refused(text):
    with pytest.raises(UserError):
        ColumnMap.parse(text)


def test_real_files_of_one_device_stay_together(shared_data):
    paths = sorted((shared_data / "ihp-sg13g2" / "MOS").rglob("*nmos~W10u0_L10u0*"))
    paths += sorted((shared_data / "sky130" / "nfet_20v0_nvt").iterdir())
    names = device_names([understood(entry, Choices()) for entry in read_batch(paths).entries])
    assert len(names) > 15
    assert len(set(names)) == 1 + 5


def test_a_later_import_joins_its_device(project, tmp_path):
    def device_of(name, width="1u"):
        (path := tmp_path / name).parent.mkdir(exist_ok=True)
        path.write_text(f"# W = {width}\n{TRANSFER}")
        return project.node(import_files(project, [path])[0][0]).parent

    first = device_of("M1_idvg_25C.csv")
    assert device_of("M1_idvd_25C.csv") == first
    wider = device_of("M1_idvd_85C.csv", "2u")
    assert device_of("M1_idvg_85C.csv", "2u") == wider
    assert len({first, wider, device_of("other/M1_idvg.csv"), device_of("M1_idvg_25C.csv")}) == 4


def test_a_summary_among_measurements_is_no_device_unless_it_is_named(project, lot):
    (summary := lot / "summary.csv").write_text("chip,vth,ion_a\n1,0.5,1e-3\n2,0.6,2e-3\n")
    assert len(import_files(project, [lot])[0]) == 4
    assert len(import_files(project, [lot, summary])[0]) == 5
