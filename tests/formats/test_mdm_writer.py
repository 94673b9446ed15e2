import random
import re

import numpy as np
import pytest

from workbench.data import Dataset, UserError
from workbench.formats import mdm, read, write


def sample(seed):
    """Regular and ragged sweeps, odd names, matrices, gaps, flags and awkward metadata."""
    rng = np.random.default_rng(seed)
    sweeps = list(rng.permutation(["vd", "vg", "ib", "freq", "Chuck T"])[: rng.integers(1, 4)].tolist())
    axes = [rng.normal(size=n) if rng.random() < 0.5 else np.linspace(0, 1, n) for n in rng.integers(1, 5, len(sweeps))]
    columns = dict(zip(sweeps[::-1], (grid.ravel() for grid in np.meshgrid(*axes, indexing="ij")), strict=True))
    size, ports = len(columns[sweeps[0]]), rng.integers(1, 4)
    columns["id"] = rng.normal(size=size) * 10.0 ** rng.integers(-18, 3, size)
    extras = {
        "vs": np.full(size, 0.1),
        "vc": 2 * columns[sweeps[0]] + 0.25,
        "s": rng.normal(size=(size, ports, ports)) + 1j * rng.normal(size=(size, ports, ports)),
        "z": rng.normal(size=size) + 1j,
        "=µ x": np.where(rng.random(size) < 0.3, np.nan, 1 / 3),
        "c": rng.random(size) * 1e-12,
    }
    columns |= {name: values for name, values in extras.items() if rng.random() < 0.5}
    notes = {"W": 1e-5 / 3, "TEMP": -40, "TYPE": "p", "VIRTUAL": True, "NOTE": '"\nEND_HEADER µ', "SET": {"a": [1]}}
    data = Dataset(
        columns,
        units={"Chuck T": "°C"},
        sweeps=sweeps if rng.random() < 0.9 else (),
        flags=rng.choice([0, 0, 1, 20], size),
        meta={key: value for key, value in notes.items() if rng.random() < 0.6},
    )
    return data if rng.random() < 0.7 else data.select(slice(rng.integers(1, size + 1)))


@pytest.mark.parametrize(("extension", "count"), [(".mdm", 300), (".xlsx", 25)])
def test_written_files_read_back_equal(tmp_path, extension, count):
    for seed in range(count):
        write(sample(seed), tmp_path / f"out{extension}")
        assert read(tmp_path / f"out{extension}") == sample(seed), seed


def test_the_header_describes_the_sweeps_to_ic_cap():
    vg, vd = (grid.ravel() for grid in np.meshgrid([1, 2, 4], [0, 0.5, 1, 1.5], indexing="ij"))
    columns = {"vg": vg, "vd": vd, "vs": 0 * vd, "vb": 2 * vd + 0.5, "id": vg * vd}
    text = mdm.render(Dataset(columns, sweeps=("vd", "vg"), meta={"TYPE": "p", "VIRTUAL": True}))
    lines = [" ".join(line.split()) for line in text.splitlines() if line]
    assert lines[1].startswith("! Virtual data")
    assert lines[lines.index("ICCAP_INPUTS") + 1 :][:16] == [
        "vd V D GROUND DEFAULT 0 LIN 1 0.0 1.5 4 0.5",
        "vg V G GROUND DEFAULT 0 LIST 2 3 1.0 2.0 4.0",
        "vs V S GROUND DEFAULT 0 CON 0.0",
        "vb V B GROUND DEFAULT 0 SYNC 2.0 0.5 vd",
        "ICCAP_OUTPUTS",
        "id I D GROUND DEFAULT M",
        "ICCAP_VALUES",
        'TYPE "-1"',
        'VIRTUAL "true"',
        "END_HEADER",
        "BEGIN_DB",
        "ICCAP_VAR vg 1.0",
        "ICCAP_VAR vs 0.0",
        "#vd vb id",
        "0.0 0.5 0.0",
        "0.5 1.5 0.5",
    ]


def test_s21_is_written_as_s21():
    data = Dataset({"freq": [1e9], "s": [[[0.1, 0.01j], [5, 0.2]]]}, sweeps=["freq"])
    *_, names, row, _ = mdm.render(data).splitlines()
    cells = dict(zip(names.split(), map(float, row.split()), strict=True))
    assert (cells["R:s(2,1)"], cells["I:s(1,2)"]) == (5, 0.01)


def test_a_fact_corrected_in_the_header_counts():
    text = mdm.render(Dataset({"v": [0, 1], "i": [0, 1]}, sweeps=["v"], meta={"TEMP": 27}))
    assert mdm.parse(text.replace('"27"', '"85"').encode()).meta["TEMP"] == 85


def test_mutation_gives_a_result_or_our_error():
    rng, outcomes = random.Random(4), set()
    texts = [mdm.render(sample(seed)) for seed in range(20)]
    texts += [re.sub("! WORKBENCH.*\n", "", text) for text in texts]
    for _ in range(2000):
        words = re.split(r"([\s,:\[\]]+)", rng.choice(texts))
        for _ in range(rng.randint(1, 2)):
            piece = rng.choice(["", "\n", "0", "-1", "9" * 20, "nan", "1e999", "#", "R:x(0,0)", rng.choice(words)])
            words[rng.randrange(min(len(words), 500))] = piece
        try:
            outcomes.add(len(mdm.parse("".join(words).encode())) > 0)
        except UserError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


@pytest.mark.slow
def test_real_files_keep_their_values_and_sweeps_without_our_comments(shared_data):
    for file in sorted(shared_data.rglob("*.mdm"))[::3]:
        data = read(file)
        text = mdm.render(data)
        assert mdm.parse(text.encode()) == data, file.name
        bare = mdm.parse(re.sub("! WORKBENCH.*\n", "", text).encode())
        assert (bare.sweeps, bare.curve.tolist()) == (data.sweeps, data.curve.tolist()), file.name
        assert all(np.array_equal(bare[name], data[name]) for name in data.columns), file.name
