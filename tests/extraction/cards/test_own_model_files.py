"""When the files of the user's own model are read again, and what a library's fit keeps of a card's plots."""

import pytest

from tests.extraction.cards.mos.test_mos_family import device
from workbench.extraction import extract
from workbench.extraction.cards.foreign import files
from workbench.extraction.cards.foreign.methods import subject_for

SECTION = ".lib {0}\n.model nch nmos level=1 vto={1} kp=1e-4 gamma=0.4 phi=0.7\n.endl\n"


@pytest.fixture
def settings(tmp_path, ngspice):
    (path := tmp_path / "corners.lib").write_text(SECTION.format("tt", 0.6) + SECTION.format("ss", 0.7))
    return {"library": str(path), "section": "tt", "device": "nch"}


def threshold(settings):
    return next(spec.default for spec in subject_for("library", settings).model.parameters if spec.name == "VTO")


@pytest.mark.parametrize("settled", [False, True])
def test_files_are_hashed_only_while_they_are_new_or_once_they_have_changed(settings, tmp_path, monkeypatch, settled):
    hashed, digest, path = [], files._digest, tmp_path / "corners.lib"
    monkeypatch.setattr(files, "_digest", lambda each: hashed.append(each) or digest(each))
    monkeypatch.setattr(files, "_COARSEST_CLOCK", -(10**12) if settled else 10**12)
    assert subject_for("library", settings) is subject_for("library", settings)
    assert len(hashed) == (1 if settled else 2)
    path.write_text(path.read_text().replace("0.6", "0.55" if settled else "0.5"))
    assert threshold(settings) == (0.55 if settled else 0.5)


def test_a_library_with_corners_keeps_its_trend_plots(settings):
    datasets = [device(20, length) for length in (20, 5, 2)]
    plain, banded = (extract("library", datasets, settings | {"corners": on}).plots for on in (False, True))
    assert [plot.title for plot in banded] == [plot.title for plot in plain]
    assert "Vt trend" in {plot.title for plot in banded}
    assert any(series.kind == "band" for series in banded[0].series)
