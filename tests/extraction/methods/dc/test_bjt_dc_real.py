"""bjt-dc on real transistors, against independently computed values."""

import json

import pytest

from workbench.cli.main import main
from workbench.data import UserError
from workbench.extraction import extract
from workbench.formats import read


def figures(capsys, path, *settings):
    assert main(["extract", "bjt-dc", str(path), "--json", *(w for s in settings for w in ("--set", s))]) == 0
    return {name: p["value"] for name, p in json.loads(capsys.readouterr().out)["parameters"].items()}


def test_figures_equal_the_reference(shared_data, capsys):
    reference = json.loads((shared_data / "reference.json").read_text())["gummel"]
    assert reference
    for name, expected in reference.items():
        found = figures(capsys, shared_data / name)
        for key, theirs in (("BETA", "beta_0p7"), ("BETA_MAX", "beta_max"), ("IC", "ic_0p7")):
            assert found[key] == pytest.approx(expected[theirs], rel=1e-4), (name, key)
        assert found["NF"] == pytest.approx(expected["NF"], rel=0.05), name
        low, high = expected["window_V"]
        found = figures(capsys, shared_data / name, f"vbe_min={low}", f"vbe_max={high}")
        assert (found["IS"], found["NF"]) == pytest.approx((expected["IS"], expected["NF"]), rel=1e-3, abs=0), name


def test_every_bipolar_file(shared_data):
    paths = [p for pattern in ("f[go]_*", "r[go]_*", "*gummel*", "*rearly*") for p in shared_data.rglob(pattern)]
    assert len(paths) > 30
    for path in paths:
        if path.name.startswith("ro_vc0"):  # both junctions are reverse biased
            with pytest.raises(UserError, match="no Gummel plot"):
                extract("bjt-dc", [read(path)])
            continue
        result = extract("bjt-dc", [read(path)])
        reverse = path.name.startswith("r") or "rgummel" in path.name or "rearly" in path.name
        assert ("NR" in result.parameters, "NF" in result.parameters) == (reverse, not reverse), path
        assert result.values(), path
        if path.name.startswith("fg"):
            assert result.values()["NF"] == pytest.approx(1, abs=0.05), path
