"""The whole diode card, run in ngspice: of a junction that follows its own physics, and of real diodes."""

import numpy as np
import pytest

from tests.extraction.cards.diode.junction import (
    AREA,
    BETWEEN,
    FINGERS,
    SMALL,
    TEMPERATURES,
    breakdown_voltage,
    capacitance,
    current,
    cv,
    facts,
    in_ngspice,
    iv,
)
from workbench.data import Dataset, MissingMetadata, UserError
from workbench.extraction import extract
from workbench.extraction.cards.card_method import gather
from workbench.extraction.cards.diode.gathering import CardSettings
from workbench.extraction.cards.diode.recipe import DIODE
from workbench.extraction.cards.strategy.report import verify
from workbench.extraction.core.card_export import card_text
from workbench.formats import read
from workbench.models.engines.ngspice import simulate

FORWARD = np.linspace(0, 1, 51)
REVERSE = np.r_[np.linspace(0, -8.4, 22), np.linspace(-8.5, -9.5, 51)]
BOTH = np.arange(-9.3, 1, 0.02).round(4)


def said(result):
    return {notice.code: notice.message for notice in result.warnings}


def errors(result, region):
    return [row.relative for row in result.errors if row.region == region]


@pytest.fixture(scope="module")
def family():
    """The reverse sweeps are recorded with the other sign, as from the cathode."""
    shapes = [(shape, temp) for shape in (AREA, FINGERS, SMALL) for temp in TEMPERATURES]
    return extract("diode-iv", [data for at in shapes for data in (iv(*at, FORWARD), iv(*at, REVERSE, -1), cv(*at))])


@pytest.mark.parametrize("temp", [0.0, 60.0, 110.0])
def test_the_card_predicts_a_shape_and_temperatures_that_were_not_measured(ngspice, family, temp):
    v = np.array([-8, -4, -1, 0.2, 0.3, 0.4, 0.6, 0.8, 1.0])
    i, c = in_ngspice(family.card, v, temp, BETWEEN)
    true = current(v, BETWEEN, temp)
    assert i[4:] == pytest.approx(true[4:], rel=0.04, abs=0)
    assert i[:4] == pytest.approx(true[:4], rel=0.2, abs=0)
    assert c[:4] == pytest.approx(capacitance(v[:4], BETWEEN, temp), rel=0.01, abs=0)
    (run,) = simulate(
        "bv\n{}i1 a 0 1m\nx1 a 0 dut area={} pj={}\n.temp {}\n.op\n.end\n".format(family.card, *BETWEEN, temp)
    )
    assert -run["v(a)"][0] == pytest.approx(breakdown_voltage(temp) + 5e-3, abs=0.03)  # 1 mA in the resistance


def test_the_values_are_the_junction_s(family):
    true = {"JS": 2.04e-7, "JSW": 1.02e-13, "N": 1.0, "RS": 3.0, "RSA": 2e-8, "BV": 9.0, "M": 0.45, "MJSW": 0.28}
    assert {name: family.values()[name] for name in true} == pytest.approx(true, rel=0.03, abs=0)
    assert {family.parameters[name].status for name in ("JS", "JSW", "N", "BV", "CJ", "CJSW", "EG")} == {"ok"}
    assert family.method == "diode-iv" and not {"IS", "CJO"} & set(family.parameters)
    assert family.parameters["TT"].value is None  # these curves end before any charge is stored
    assert [plot.title for plot in family.plots] == ["I-V", "Reverse I-V", "C-V", "Ideality", "Residuals"]


def test_the_card_can_be_read_back_and_written_for_other_simulators(family):
    data = [iv(SMALL, 85.0, FORWARD), cv(SMALL, 85.0)]
    again = extract("diode", data, {"start": card_text(family, "dn"), "steps": "none"})
    assert again.rms < 0.02
    assert again.values() == pytest.approx(family.values(), rel=1e-6, abs=0)
    for dialect in ("hspice", "spectre", "xyce"):
        assert "Left out, as" in card_text(family, "dn", dialect)


def test_one_diode_keeps_a_plain_model_and_the_names_of_its_parameters(ngspice):
    result = extract("diode-iv", [iv(AREA, 27.0, BOTH, -1), iv(AREA, 85.0, BOTH, -1), cv(AREA, 27.0, -1)])
    assert ".subckt" not in result.card and "JS" not in result.parameters
    assert {result.parameters[name].status for name in ("IS", "N", "RS", "BV", "CJO")} == {"ok"}
    v = np.array([-2, 0.2, 0.4, 0.6, 0.9])
    i, c = in_ngspice(result.card, v, 55.0)
    assert i[1:] == pytest.approx(current(v[1:], AREA, 55.0), rel=0.04, abs=0)
    assert c[:2] == pytest.approx(capacitance(v[:2], AREA, 55.0), rel=0.015, abs=0)


def test_only_data_that_hold_more_get_the_whole_card():
    short = iv(AREA, 27.0, BOTH[BOTH > -3])
    for datasets, settings in (([short], {}), ([short, short], {}), ([iv(AREA, 27.0, BOTH)], {"vmin": 0.4})):
        assert list(extract("diode-iv", datasets, settings).parameters) == ["IS", "N", "RS"]
    assert "breakdown" in said(extract("diode-iv", [iv(AREA, 27.0, BOTH)]))["whole-card"]
    apart = extract("diode-iv", [iv(AREA, 85.0, FORWARD), iv(AREA, 85.0, REVERSE[:15], -1)])
    assert "reverse" in said(apart)["whole-card"] and max(errors(apart, "reverse")) < 0.1
    with pytest.raises(UserError, match="without an I-V curve"):
        extract("diode-iv", [cv(AREA, 27.0)])


def test_a_temperature_may_be_a_column_and_a_term_may_be_held_off():
    parts = [iv(AREA, temp, FORWARD).with_columns({"temp": np.full(51, temp)}) for temp in (27.0, 85.0)]
    joined = Dataset({name: np.concatenate([part[name] for part in parts]) for name in ("v", "i", "temp")})
    assert extract("diode-iv", [joined]).values()["EG"] == pytest.approx(1.19, abs=0.02)
    assert "isr=" not in extract("diode", [joined], {"imin": 1e-6}, hold={"ISR": 0, "IKF": 0}).card


def test_stored_charge_gives_the_transit_time(ngspice):
    v = np.arange(-2, 0.9, 0.02).round(4)
    i, c = in_ngspice(".model dut d is=1e-14 n=1.02 rs=2 cjo=20p vj=0.8 m=0.4 tt=5n", v, 27.0)
    result = extract("diode-iv", [Dataset({"v": v, "i": i}), Dataset({"v": v, "c": c})])
    true = {"TT": 5e-9, "CJO": 2e-11, "VJ": 0.8, "IS": 1e-14}
    assert {name: result.values()[name] for name in true} == pytest.approx(true, rel=0.01, abs=0)
    assert {"points-left-out", "assumed-temperature"} <= set(said(result))


@pytest.mark.parametrize(
    ("words", "v"),
    [
        ("is=1e-15 n=1.1 rs=3 bv=3.3 ibv=5m nbv=12 tcv=1.5m", np.arange(-3.9, 0.9, 0.03)),
        ("is=1e-26 n=1.9 rs=8 eg=3.1 isr=1e-16 nr=4", np.arange(0, 3.5, 0.05)),
        ("is=2e-6 n=1.08 rs=0.8 eg=0.69 xti=2", np.arange(-1, 0.45, 0.02)),
    ],
    ids=["zener", "led", "schottky"],
)
def test_other_kinds_of_diode_come_back(ngspice, words, v):
    def measured(temp):
        i = in_ngspice(f".model dut d {words}", v, temp)[0] * np.random.default_rng(0).normal(1, 3e-3, len(v))
        return Dataset({"v": -v, "i": -i}, meta={"TEMP": temp})

    lost = measured(50.0).with_columns({"i": np.full(len(v), np.nan)})
    result = extract("diode-iv", [measured(25.0), measured(85.0), lost])
    ours, true = (in_ngspice(card, v, 60.0)[0] for card in (result.card, f".model dut d {words}"))
    assert ours == pytest.approx(true, rel=0.04, abs=1e-11)
    assert "curves-left-out" in said(result)


def test_shapes_that_are_alike_cannot_tell_the_perimeter():
    result = extract("diode-iv", [iv(shape, 27.0, FORWARD) for shape in (AREA, (1e-8, 2e-4))])
    assert "current" in said(result)["perimeter-untold"]
    assert result.parameters["JSW"].value is None and result.rms < 0.01


def test_a_defect_and_files_of_no_diode_are_named_and_left_out():
    v = REVERSE[:15]
    leaky = iv(SMALL, 85.0, v, name="leaky")
    flawed = [
        leaky.with_columns({"i": leaky["i"] + 1e-9 * v}),
        Dataset({"v": FORWARD, "i": FORWARD / 50}, meta=facts(SMALL, 85.0), name="short"),
        Dataset({"v": v, "c": 1e-11 + 1e-12 * (v + 3) ** 2}, meta=facts(SMALL, 85.0), name="gate"),
    ]
    sound = [iv(shape, 85.0, sweep) for shape in (AREA, FINGERS) for sweep in (FORWARD, v)]
    result = extract("diode-iv", [*sound, *flawed])
    assert "left out: leaky." in said(result)["leakage-does-not-scale"]
    left_out = " ".join(notice.message for notice in result.warnings if notice.code == "curves-left-out")
    assert "short" in left_out and "gate" in left_out
    assert max(errors(result, "reverse")) < 0.1 and len(errors(result, "defect")) == 1


def test_data_that_cannot_share_a_card_are_refused_with_the_cause():
    one, other = iv(AREA, 27.0, FORWARD, name="a"), iv(FINGERS, 85.0, FORWARD, name="b")
    for lacking in ("TEMP", "AREA", "PERIM"):
        third = iv(SMALL, 27.0, FORWARD, name="c")
        with pytest.raises(MissingMetadata, match=f"c .*{lacking}"):
            extract("diode-iv", [one, other, third.replace(meta={k: x for k, x in third.meta.items() if k != lacking})])
    with pytest.raises(UserError, match="TYPE n and TYPE p"):
        extract("diode-iv", [one.with_meta({"TYPE": "n"}), other.with_meta({"TYPE": "p"})])
    with pytest.raises(UserError, match="two devices"):
        extract("diode-iv", [one, other, iv(SMALL, 27.0, FORWARD, name="c").with_meta(facts(AREA, 27.0))])
    with pytest.raises(UserError, match="IS is a parameter of one diode"):
        extract("diode-iv", [one, other], hold={"IS": 1e-14})
    with pytest.raises(UserError, match="nowhere rises"):
        extract("diode", [iv(AREA, 85.0, REVERSE[:15])])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["nmos", "pmos"])
def test_real_junctions_at_four_temperatures_in_ngspice(ngspice, shared_data, kind):
    datasets = [read(path) for path in sorted(shared_data.glob(f"ihp-sg13g2/MOS/*{kind}*/*_b[ds]_*"))]
    result = extract("diode-iv", datasets)
    checked = verify(DIODE, gather(DIODE, datasets, CardSettings()), result.card)
    assert len(errors(checked, "forward")) == 8 and max(errors(checked, "forward")) < 0.04
    assert len(errors(checked, "cv")) == 16 and max(errors(checked, "cv")) < 0.02
    if kind == "pmos":
        assert max(errors(checked, "reverse")) < 0.1
    else:
        assert "changed places" in said(result)["leakage-does-not-scale"]


def test_real_diodes_whose_sizes_are_in_their_names(shared_data):
    result = extract("diode-iv", [read(path) for path in sorted(shared_data.glob("sky130/unsorted/diode/IV/*"))])
    assert {row.device for row in result.errors} == {"3592 µm², 339.6 µm", "3555.47 µm², 13852.7 µm"}
    assert result.rms < 0.05
