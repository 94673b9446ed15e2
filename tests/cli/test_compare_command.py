import json

import pytest

from tests.work.test_reextract import transistor
from workbench import write
from workbench.cli.main import main


@pytest.fixture
def file(tmp_path):
    write(transistor(0.6), path := tmp_path / "n.csv")
    return str(path)


@pytest.mark.slow
def test_the_model_that_made_the_data_has_the_least_error(file, capsys):
    assert main(["compare", "mos1,MOS3", file, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert list(found["results"]) == ["mos1", "mos3"]
    assert found["results"]["mos1"]["parameters"]["VTO"]["value"] == pytest.approx(0.6, rel=1e-3)
    assert all(row["rms"]["mos1"] < row["rms"]["mos3"] and row["best"] == "mos1" for row in found["errors"])


def test_the_table_names_the_least_error(file, capsys):
    assert main(["compare", "mos1", file]) == 0
    heading, *lines = map(str.split, capsys.readouterr().out.splitlines()[2:])
    assert heading == ["Target", "Region", "mos1", "Least"]
    assert lines and all(float(line[2]) < 1 and line[3] == "mos1" for line in lines)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["mos1,diode-iv"], "no card model"),
        (["mos1,vbic"], "same kind of device"),
        (["mos1,mos3", "--set", "VTO=0.5"], "belongs to one model"),
    ],
)
def test_models_that_cannot_be_compared_are_refused(file, capsys, arguments, message):
    assert main(["compare", *arguments, file]) == 1
    assert message in capsys.readouterr().err
