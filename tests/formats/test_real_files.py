"""Every real file opens with the right values, or is refused with the reason. The values are parsed here afresh."""

import csv
import json
import re

import numpy as np
import pytest

from workbench.data import UserError
from workbench.formats import read


def check_mdm(file, data):
    """Every number of every block."""
    renamed = {old: new for new, old in data.meta.get("COLUMNS", {}).items()}
    blocks = re.findall(r"begin_db(.*?)end_db", file.read_text("latin-1").lower(), re.S)
    for block, points in zip(blocks, data.curves(), strict=True):
        head, _, body = block.partition("#")
        for name, value in re.findall(r"iccap_var\s+(\S+)\s+(\S+)", head):
            assert (data[renamed.get(name, name)][points] == float(value)).all()
        names, _, numbers = body.partition("\n")
        table = np.array(numbers.split(), dtype=float).reshape(-1, len(names.split()))
        for name, expected in zip(names.split(), table.T, strict=True):
            if match := re.fullmatch(r"([ri]):(\w+)\((\d),(\d)\)", name):
                values = data[match[2]][points]
                values = values[:, int(match[3]) - 1, int(match[4]) - 1] if values.ndim == 3 else values
                values = values.real if match[1] == "r" else values.imag
            else:
                values = data[renamed.get(name, name)][points]
            assert np.array_equal(values, expected), name


def check_keithley(expected, data):
    assert data.sweeps == ("vd", "vg")
    assert data.grid("id").shape == (expected["curves"], expected["points"])
    for vg in (0, 5):
        (value,) = data["id"][(data["vg"] == vg) & (data["vd"] == 5)]
        assert value == pytest.approx(expected[f"id_vg{vg}_vd5"], rel=1e-5, abs=0)


def check_touchstone(file, data):
    from skrf.io.touchstone import Touchstone

    freq, s = Touchstone(str(file)).get_sparameter_arrays()
    np.testing.assert_allclose(data["freq"], freq, rtol=1e-12)
    np.testing.assert_allclose(data["s"], s, rtol=1e-9, atol=1e-12)


def check_citi_or_mdif(file, data):
    from skrf.io import Citi, Mdif

    networks = (Citi if file.suffix == ".cti" else Mdif)(str(file)).networks
    np.testing.assert_allclose(data["freq"], np.concatenate([n.f for n in networks]), rtol=1e-12)
    np.testing.assert_allclose(data["s"], np.concatenate([n.s for n in networks]), rtol=1e-9, atol=1e-12)


def check_pna_csv(file, data):
    rows = [[float(cell) for cell in line.split(",")] for line in file.read_text().splitlines() if line[:1].isdigit()]
    traces = [values for name, values in data.columns.items() if name != "freq"]
    found = [data["freq"], *(part for values in traces for part in (values.real, values.imag))]
    assert np.column_stack(found).tolist() == rows


def check_summary(file, data):
    rows = list(csv.DictReader(file.read_text().splitlines()))
    assert data["ron_ohm"].tolist() == [float(row["Ron_ohm"]) for row in rows]


@pytest.mark.slow
def test_every_file_opens_with_its_values_or_is_refused(shared_data):
    keithley = json.loads((shared_data / "reference.json").read_text())["keithley"]
    opened = 0
    for file in sorted(path for path in shared_data.rglob("*") if path.is_file()):
        if file.stem == "LICENSE" or file.suffix in (".md", ".json"):
            with pytest.raises(UserError, match=r"format is not known|holds no table"):
                read(file)
            continue
        data = read(file)
        try:
            if file.suffix == ".mdm":
                check_mdm(file, data)
            elif file.suffix == ".xls":
                check_keithley(keithley[file.relative_to(shared_data).as_posix()], data)
            elif file.suffix in (".cti", ".mdf"):
                check_citi_or_mdif(file, data)
            elif file.suffix == ".csv":
                (check_pna_csv if file.name.startswith("pna") else check_summary)(file, data)
            else:
                check_touchstone(file, data)
        except AssertionError as error:
            error.add_note(str(file))
            raise
        opened += 1
    assert opened >= 447
