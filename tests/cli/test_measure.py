from pathlib import Path

import numpy as np
import pytest

from tests.measurement.rigs import rig
from workbench import formats
from workbench.cli.main import main
from workbench.document.project import Project
from workbench.measurement.bench import save_bench


def measured(workbench, arguments):
    ran = workbench(f"measure {arguments} --bench virtual -o out.csv")
    data = formats.read("out.csv")
    assert ran.out == "" and f"Measured {len(data)} points. Virtual data written to out.csv." in ran.err
    assert data.virtual
    return data


@pytest.mark.parametrize(("kind", "sign"), [("n", 1), ("p", -1)])
def test_int_bjt(workbench, kind, sign):
    data = measured(workbench, f"int-bjt --set TYPE={kind} --set L=0.5u --set step=100m --set vgs=-0.5,-0.2")
    assert (data.meta["TYPE"], data.meta["L"]) == (kind, 0.5e-6)
    assert data["vs"] == pytest.approx(sign * np.tile(np.linspace(0, -1, 11), 2))
    assert data["vg"] - data["vs"] == pytest.approx(sign * np.repeat([-0.5, -0.2], 11))
    assert not data["vd"].any() and not data["vb"].any()
    assert sign * data["id"][-1] > 1e-6 and sign * data["ib"][-1] > 1e-8


def test_soi_gummel(workbench):
    data = measured(workbench, "soi-gummel --set start=0.5 --set step=0.1")
    assert data["vb"] == pytest.approx(np.linspace(0.5, 1, 6))
    assert (np.diff(data["id"]) > 0).all() and (np.diff(data["ib"]) > 0).all()


@pytest.mark.parametrize(("body", "column", "steps"), [("voltage", "vb", (0.7, 0.8)), ("current", "ib", (1e-7, 2e-7))])
def test_soi_ic_vce(workbench, body, column, steps):
    data = measured(workbench, f"soi-ic-vce --set step=0.25 --set body={body} --set {column}={steps[0]},{steps[1]}")
    assert data[column] == pytest.approx(np.repeat(steps, 7))
    low, high = data.grid("id")[:, -1]
    assert 0 < low < high


def test_junction_cv(workbench):
    data = measured(workbench, "junction-cv --set step=0.3 --set freq=100k,1MHz")
    assert data["v"] == pytest.approx(np.tile(np.linspace(-3, 0.3, 12), 2))
    assert data["freq"] == pytest.approx(np.repeat([1e5, 1e6], 12))
    assert (np.diff(data.grid("c")) > 0).all() and "g" in data


def test_set_lies_over_a_preset(workbench):
    Path("mine.toml").write_text("format = 1\n[settings]\nstep = 0.25\nvd = 0.5\n")
    data = measured(workbench, "soi-gummel --preset mine.toml --set vd=1.2")
    assert len(data) == 5 and (data["vd"] == 1.2).all()
    assert workbench("measure int-bjt --bench virtual --dry-run --preset", "quick LOOK").out != (
        workbench("measure int-bjt --bench virtual --dry-run").out
    )


def test_a_project_is_filed_as_the_window_files_it(workbench):
    for more in ("", "--set TEMP=85", "--set L=1u", "--name M7", "--name M7 --set L=1u"):
        workbench(f"measure soi-gummel --bench virtual --set step=0.25 -o lot.pwb {more}")
    with Project.open("lot.pwb") as project:
        (die,) = project.find("die")
        runs = {device.name: project.children(device.id) for device in project.children(die.id)}
        assert list(runs) == ["n SOI 10/0.25", "n SOI 10/1", "M7", "M7 (2)"]
        assert [project.dataset(run.id).meta["TEMP"] for run in runs["n SOI 10/0.25"]] == [27, 85]
        assert [project.dataset(runs[name][0].id).meta["L"] for name in ("M7", "M7 (2)")] == [0.25e-6, 1e-6]


def test_a_dry_run_and_a_refusal_say_nothing_to_the_instrument(workbench):
    Path("notes.pwb").write_text("not a project")
    with rig() as r:
        save_bench(r.bench, "bench.toml")
        line = "measure int-bjt --bench bench.toml --set TYPE=n"
        assert "303 points in 3 curve(s)" in workbench(f"{line} --dry-run").out
        for mistake in ("--set stop=-5 -o out.csv", "-o nowhere/out.csv", "-o out.docx", "-o notes.pwb"):
            workbench(f"{line} {mistake}", status=1)
        assert not r.analyzer.received
    assert Path("notes.pwb").read_text() == "not a project"


def test_the_traffic_log_holds_both_directions(workbench):
    measured(workbench, "soi-gummel --set step=0.25 --traffic wire.log")
    log = Path("wire.log").read_text(encoding="utf-8")
    assert "*IDN?" in log and "HEWLETT-PACKARD" in log


def test_points_are_rescued_when_the_folder_goes_away(workbench, user_home, monkeypatch):
    Path("share").mkdir()
    with rig() as r:
        save_bench(r.bench, "bench.toml")
        exchange = r.analyzer.exchange

        def lose_the_share(*arguments):
            if Path("share").exists():
                Path("share").rmdir()
            return exchange(*arguments)

        monkeypatch.setattr(r.analyzer, "exchange", lose_the_share)
        ran = workbench("measure soi-gummel --bench bench.toml --set TYPE=n --set step=0.25 -o share/a.csv", status=1)
    (rescued,) = user_home.glob("rescued/*.csv")
    assert str(rescued) in ran.err and len(formats.read(rescued)) == 5


def test_a_device_in_a_project_keeps_its_tighter_limit(tmp_path, capsys):
    command = ["measure", "diode-iv", "--bench", "virtual", "--name", "D1", "-o", str(tmp_path / "lot.pwb")]
    assert main([*command, "--set", "vmax=1.2", "--set", "start=0", "--set", "step=0.2"]) == 0
    assert main([*command, "--set", "start=-2", "--dry-run"]) == 1
    assert "limit of 1.2 V" in capsys.readouterr().err
    assert main([*command, "--set", "start=-2", "--set", "vmax=3", "--dry-run"]) == 0
