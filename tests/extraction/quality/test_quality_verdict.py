"""The errors of each case, the limits, and the verdict that follows from both."""

import json

import pytest

from tests.extraction.quality.flawed_cards import SIZES, card, measured
from workbench import UserError, check_quality, extract, write_card
from workbench.extraction.cards.general.family import general_family
from workbench.extraction.cards.registry import CARD_MODELS
from workbench.extraction.quality import cards
from workbench.extraction.quality.accuracy import Criterion, criteria_of
from workbench.extraction.quality.limits import Limits
from workbench.extraction.quality.pictures import worst_curves

IDSAT = Criterion("vb0", "idsat")


@pytest.fixture(scope="module")
def quality(tmp_path_factory, ngspice):
    """The hot device of 10/2 µm carries a quarter more than the card says. A second card has Vt 40 mV higher."""
    folder = tmp_path_factory.mktemp("cards")
    (folder / "right.lib").write_text(card())
    (folder / "shifted.lib").write_text(card(vt="0.54"))
    data = measured(SIZES, (27.0, 85.0), lambda vg, vd, w, length, temp: 1.25 if (length, temp) == (2e-6, 85) else 1)
    return check_quality(data, [folder / "right.lib", folder / "shifted.lib"], {"leave_out": "10/2"})


def test_each_size_and_temperature_is_judged_by_itself(quality):
    right, shifted = quality.cards
    assert len(quality.cases) == 8
    (bad,) = (k for k in range(8) if not quality.case_passes(right, k))
    assert quality.cases[bad].title == "10/2 µm, 85 °C"
    assert right.errors[bad, IDSAT].value == pytest.approx(0.2, abs=0.002)
    assert [case.device for case in quality.cases if case.left_out] == ["10/2 µm"] * 2
    assert quality.tallies(shifted)[Criterion("vb0", "vt")].median == pytest.approx(0.04, abs=0.003)
    assert any(re.startswith("Idsat: over 5 % in 1 of 8 cases, at worst 20") for re in quality.reasons)


def test_the_worst_curves_are_those_of_the_case_that_fails(quality):
    plots = worst_curves(quality, 4)
    assert all("10/2 µm, 85 °C (left out of the fit)" in plot.title for plot in plots[:2])
    data, line = plots[0].series[:2]
    assert (data.kind, line.label) == ("measured", "right.lib") and data.y[-1] / line.y[-1] == pytest.approx(1.25, 0.01)


def test_limits_decide_the_verdict(quality):
    loose = dict.fromkeys(("id", "gm", "peak-gm", "idlin", "idsat"), "21 %") | {"gds": "40 %"}
    assert not quality.passed and quality.with_limits(loose).reasons == []
    assert not quality.with_limits(loose | {"id.linear": 0.19}).passed
    assert quality.with_limits({"cases": "87 %"}).passed and not quality.with_limits({"cases": "88 %"}).passed
    assert quality.with_limits(dict.fromkeys(loose, "off")).passed


def test_the_json_has_every_card_case_and_check(quality):
    found = json.loads(json.dumps(quality.to_json(), allow_nan=False))
    right, shifted = found["cards"]
    assert (found["passed"], right["name"], shifted["name"]) == (False, "right.lib", "shifted.lib")
    (case,) = (case for case in right["cases"] if not case["passed"])
    assert (case["device"], case["temp"], case["left_out"]) == ("10/2 µm", 85, True)
    assert case["errors"]["idsat.vb0"] == pytest.approx(0.2, abs=0.002) and all(c["passed"] for c in right["checks"])


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        *(("gds", text, 0.2) for text in ("20%", "20 %", "0.2", 0.2)),
        *(("vt", text, 0.012) for text in ("12 mV", "12m", 0.012)),
        ("log-id", "0.1 dec", 0.1),
        ("zero-bias", "2pA", 2e-12),
        ("symmetry", "OFF", None),
        ("cases", 1, 1),
    ],
)
def test_a_limit_is_read_in_its_own_unit_and_survives_a_file(tmp_path, key, text, value):
    limits = Limits.parse({key: text})
    assert limits.given == {key: value if value is None else pytest.approx(value)}
    (path := tmp_path / "limits.toml").write_text(limits.dump(), "utf-8")
    assert Limits.load(path).given == pytest.approx(limits.given)


@pytest.mark.parametrize(
    ("key", "text"),
    [
        ("id", "5"),
        ("id", "-1%"),
        ("vt", "20"),
        ("vt", "2 %"),
        ("id", "5 mV"),
        ("cases", "120%"),
        ("id", "nan"),
        ("id", True),
    ],
)
def test_a_limit_that_cannot_be_meant_is_refused(key, text):
    with pytest.raises(UserError, match="Write it like"):
        Limits.parse({key: text})


def test_the_nearest_limit_holds(tmp_path):
    (path := tmp_path / "limits.toml").write_text('[limits]\n"id.linear" = "2 %"\nid = 0.08\nic.gummel-on = "3 %"\n')
    limits = Limits.load(path)
    assert [limits.of_error("id", region) for region in ("linear", "dc")] == [0.02, 0.08]
    assert limits.of_error("rel-ic", "gummel-on") == 0.03
    assert Limits.parse({"id": "1 %"}).over(limits).of_error("id", "linear") == 0.01
    path.write_text('gds = "2 %"\n')
    with pytest.raises(UserError, match=r"limits\.toml"):
        Limits.load(path)


def test_no_family_has_two_errors_of_one_title():
    for family in (*(model.family for model in CARD_MODELS.values()), general_family(("d", "g", "s"))):
        titles = [criterion.title for criterion in criteria_of(family)]
        assert len(set(titles)) == len(titles), family.name


@pytest.fixture(scope="module")
def fitted():
    data = measured(SIZES[:1])
    return data, extract("mos1", data)


def test_a_card_s_text_is_judged_and_not_the_fit_behind_it(fitted, tmp_path, ngspice):
    data, result = fitted
    write_card(result, path := tmp_path / "dut.lib")
    path.write_text(path.read_text().replace("kp=", "kp=1e-9 xx=").replace(" xx=", " kf="))
    same, edited = (each.errors[0, IDSAT].value for each in check_quality(data, [result, path]).cards)
    assert same < 0.1 and edited == pytest.approx(1, abs=1e-3)
    with pytest.raises(UserError, match="Did you mean gds"):
        check_quality(data, result, limits={"gdss": "1 %"})
    assert check_quality(data, result, limits={"fmax": "1 %"}).cards  # a limit for another kind of device


def test_without_ngspice_a_fit_is_run_by_its_own_engine_and_says_so(fitted, monkeypatch):
    monkeypatch.setattr(cards, "ngspice_version", lambda: 0)
    (examined,) = check_quality(*fitted).cards
    assert "own engine" in examined.by and examined.errors[0, IDSAT].value < 0.1
