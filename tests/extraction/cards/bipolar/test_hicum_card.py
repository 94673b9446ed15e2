"""hicum-l2 on transistors that ngspice simulates and on real ones. Every card is judged in ngspice."""

import numpy as np
import pytest

from tests.extraction.cards.bipolar import hbt_bench
from tests.extraction.cards.bipolar.card_accuracy import read_all, run_card
from tests.extraction.cards.bipolar.hbt_table import TARGETS, errors, respond
from tests.models.bipolar.hicum_cards import CORE, card_with
from tests.models.bipolar.in_ngspice import simulate_bipolar
from workbench import Dataset, UserError, card_text
from workbench.extraction import extract
from workbench.extraction.cards.bipolar.hicum import MODEL
from workbench.extraction.cards.strategy.format import check_strategy, shipped_strategy
from workbench.extraction.cards.strategy.points import Points
from workbench.models.builtin import hicum_l2
from workbench.models.builtin.hicum_l2_parameters import DEFAULTS
from workbench.models.engines.bipolar.network import Bias
from workbench.models.engines.ngspice import simulate

EFFECTS = ("perimeter", "outer-collector", "transit", "high-current", "avalanche", "delays", "resistor-drift")
TRUTH = card_with(*EFFECTS) | {
    **{"HF0": 3.0, "AHJEI": 2.5, "CJS0": 5e-15, "VDS": 0.62, "ZS": 0.3, "RSU": 400.0, "CSU": 3e-15},
    **{"FLSH": 1, "RTH": 900.0, "CTH": 1e-8},
}
LEAD = 0.2  # Ω


def on_a_bench(card):
    """The transistor behind three leads, with a leak between base and emitter."""
    words = " ".join(f"{name}={value:.8g}" for name, value in card.items())
    leads = "".join(f"r{pin} {pin} {pin}1 {LEAD}\n" for pin in "cbe")
    return f".model m npn level=8 flcomp=2.4 {words}\n.subckt dut c b e s\n{leads}rl b e 1e11\nq1 c1 b1 e1 s m\n.ends\n"


def gathered(datasets):
    return MODEL.family.gather(datasets, MODEL.family.settings())


def missed(card, datasets):
    table = errors(card, "dut", gathered(datasets))
    assert set(table) >= set(TARGETS) - {"fT past it", "fmax past it"}
    return {title: error for title, error in table.items() if error > TARGETS[title]}


def unphysical(result):
    return [name for name, parameter in result.parameters.items() if parameter.status == "unphysical"]


def test_the_strategy_suits_the_model():
    check_strategy(shipped_strategy("hicum-l2"), MODEL)


@pytest.fixture(scope="module")
def known(ngspice):
    """The known transistor at 27 °C, with its DC curves at two more temperatures, and its fit."""
    datasets = hbt_bench.measure(on_a_bench(TRUTH))
    others = [hbt_bench.measure(f"{on_a_bench(TRUTH)}.temp {t}\n", t + 20, rf=False, TEMP=t) for t in (-20, 100)]
    return datasets, extract("hicum-l2", [*datasets, *others[0], *others[1]])


@pytest.mark.slow
def test_a_known_transistor_gets_its_curves_and_its_values_back(known):
    datasets, result = known
    assert missed(result.card, datasets) == {}
    assert unphysical(result) == []
    found, truth = result.values(), TRUTH | {name: TRUTH[name] + LEAD for name in ("RE", "RBX", "RCX")}
    for name, tolerance in {"RE": 0.1, "T0": 0.1, "RTH": 0.1, "VGB": 0.03, "VGE": 0.03}.items():
        assert found[name] == pytest.approx(truth[name], rel=tolerance), name
    told = {name: each for name, each in result.parameters.items() if each.status == "ok"}
    assert set(told) >= {"RE", "RCX", "T0", "RTH", "RCI0", "CJEI0"}
    assert [name for name, each in told.items() if abs(each.value - (DEFAULTS | truth)[name]) > 3 * each.stderr] == []
    assert found["RBX"] + found["RBI0"] == pytest.approx(truth["RBX"] + truth["RBI0"], rel=0.2)
    assert found["C10"] / found["QP0"] == pytest.approx(truth["C10"] / truth["QP0"], rel=0.15)


@pytest.mark.slow
def test_its_card_holds_at_a_temperature_and_a_voltage_that_were_not_measured(known):
    vbe, vce = np.linspace(0.55, 0.85, 7), np.full(7, 1.3)
    wanted, found = (run_card(text, vbe, vce, 65, 2e10) for text in (on_a_bench(TRUTH), known[1].card))
    for name, tolerance in (("ic", 0.02), ("ib", 0.04), ("ft", 0.06)):
        assert found[name] == pytest.approx(wanted[name], rel=tolerance), name


@pytest.mark.slow
@pytest.mark.parametrize("dialect", ["hspice", "spectre", "xyce"])
def test_its_card_can_be_written_for_other_simulators(known, dialect):
    text = card_text(known[1], dialect=dialect).lower()
    assert "flsh=1" in text and "thcs=" in text and "subckt" not in text


@pytest.mark.slow
def test_a_vbic_transistor_is_followed_too(ngspice):
    datasets = hbt_bench.measure(hbt_bench.card_text(hbt_bench.vbic_card()))
    result = extract("hicum-l2", datasets)
    assert missed(result.card, datasets) == {}
    assert unphysical(result) == []


@pytest.mark.slow
def test_the_card_of_a_real_hbt_meets_every_limit_and_solves_with_default_options(ngspice, shared_data):
    datasets = read_all([shared_data / "ihp-sg13g2/HBT/npn13g2l_T01"])
    result = extract("hicum-l2", datasets)
    assert missed(result.card, datasets) == {}
    assert unphysical(result) == []
    for base, analysis in (
        ("vb b 0 0.7", "dc vc 0 2 0.05 vb 0.6 1.05 0.05"),
        ("ib 0 b 1u", "dc vc 0 2 0.05 ib 1u 201u 40u"),
        ("vb b 0 pulse(0 1 0.1n 20p 20p 0.2n)", "tran 2p 0.5n"),
    ):
        (found,) = simulate(f"plain\n{result.card}q1 c b 0 0 dut\nvc c 0 0.3\n{base}\n.{analysis}\n.end\n")
        assert 0.01 < -found["i(vc)"].min() < 0.2


@pytest.mark.slow
def test_the_dc_curves_of_a_real_pnp_give_a_card_that_says_it_is_for_dc(ngspice, shared_data):
    datasets = read_all(sorted((shared_data / "ihp-sg13g2/pnpMPA").glob("*DUT4.mdm")))
    result, points = extract("hicum-l2", datasets), gathered(datasets)
    points = points.select(points.regions["gummel-on"] & points.regions["vbc0"])
    found = run_card(result.card, points["vbe"], points["vce"], sign=-1)
    for name, limit in (("ic", 0.02), ("ib", 0.04)):
        assert np.sqrt(np.mean((found[name] / points[name] - 1) ** 2)) < limit
    assert "charges-assumed" in {notice.code for notice in result.warnings}


def sized(nx):
    """The plain transistor with `nx` emitters, where one has the core's values. Its heat does not scale so simply."""
    grows = {name: CORE[name] * nx for name in ("QP0", "CJEI0", "CJCI0", "IBEIS", "IREIS", "IBCIS")}
    falls = {name: CORE[name] / nx for name in ("RE", "RBX", "RBI0", "RCX")}
    heat = {"FLSH": 1, "RTH": 900 / nx**0.8, "CTH": 1e-8}
    return hbt_bench.card_text({"LEVEL": 8, "FLCOMP": 2.4} | CORE | grows | falls | heat | {"C10": CORE["C10"] * nx**2})


@pytest.mark.slow
def test_one_card_of_two_sizes_gives_a_size_between_them(ngspice):
    datasets = [data for nx in (1, 4) for data in hbt_bench.measure(sized(nx), nx, rf=False, NX=nx)]
    vbe = np.linspace(0.6, 0.92, 9)
    found = respond(extract("hicum-l2", datasets).card, "dut nx=2", vbe, vbe + 0.3)
    wanted = respond(sized(2), "dut", vbe, vbe + 0.3)
    assert found[0] == pytest.approx(wanted[0], rel=0.02)
    assert found[1] == pytest.approx(wanted[1], rel=0.04)


@pytest.mark.slow
def test_the_currents_of_the_substrate_and_of_tunnelling_are_fitted_where_they_show(ngspice):
    truth = card_with("tunnelling") | {"ITSS": 6e-18, "ISCS": 3e-17, "CJEP0": 1e-20, "ZEP": 0.5, "TUNODE": 0}
    text, v = hicum_l2.card_text(truth), np.arange(0.3, 0.91, 0.02)
    sweeps = {
        "forward": (v, v, 0 * v),
        "reverse": (v, 0 * v, v),
        "substrate": (-v, -v, -v),
        "off": (-2 * v, 0 * v, 0 * v),
    }
    datasets, measured = [], {}
    for name, (vb, vc, ve) in sweeps.items():
        found = measured[name] = simulate_bipolar(text, Bias(vc, vb, ve), 27.0)
        columns = {"vb": vb, "vc": vc, "ve": ve, "ib": found.ib, "ic": found.ic, "ie": found.ie}
        datasets.append(Dataset(columns, sweeps=("vb",), meta={"TEMP": 27.0}, name=name))
    card = extract("hicum-l2", datasets).card
    for name, current in (("reverse", "isub"), ("substrate", "isub"), ("off", "ib")):
        vb, vc, ve = sweeps[name]
        found = getattr(simulate_bipolar(card, Bias(vc, vb, ve), 27.0), current)
        assert found[10:24] == pytest.approx(getattr(measured[name], current)[10:24], rel=0.1), name


def test_the_card_of_a_pnp_scales_too(ngspice):
    points = Points({"curve": np.zeros(0)}, (), (), polarity=-1)
    card, volts = MODEL.card(CORE | {"RTH": 900.0, "NX_MAIN": 2.0}, points), np.array([-0.7, -0.9])
    two, six = (respond(card, f"dut nx={nx}", volts, volts)[0] for nx in (2, 6))
    assert six == pytest.approx(3 * two, rel=1e-3) and two[1] < -1e-3


@pytest.fixture(scope="module")
def plain(ngspice):
    return hbt_bench.measure(sized(1))


def test_the_first_values_are_those_of_the_low_current_line(plain):
    values = extract("hicum-l2", plain, {"steps": "1-5"}, quick=True).values()
    # The line tells only QP0 / HJEI over the capacitance, which is the reverse Early voltage.
    early = values["QP0"] / values["HJEI"] / values["CJEI0"]
    assert early == pytest.approx(CORE["QP0"] / CORE["HJEI"] / CORE["CJEI0"], rel=0.25)
    assert values["C10"] / values["QP0"] == pytest.approx(CORE["C10"] / CORE["QP0"], rel=0.1)


def test_the_card_of_the_low_current_method_is_a_start(plain):
    low = extract("hicum-low-current", plain)
    values = extract("hicum-l2", plain, {"start": low.card, "steps": "4-8"}).values()
    assert values["QP0"] == pytest.approx(low.values()["QP0"])
    assert values["T0"] == pytest.approx(CORE["T0"], rel=0.3) and values["HJCI"] > 0


def test_cold_data_alone_give_the_capacitances_and_nothing_else(plain):
    result = extract("hicum-l2", [data for data in plain if data.name.startswith("cold")])
    assert max(row.relative for row in result.errors if row.target in ("cbe", "cbc")) < 0.03
    assert not {"T0", "RE", "C10"} & set(MODEL.read(result.card))


def test_a_transit_time_that_turns_negative_in_saturation_is_refused(plain):
    with pytest.raises(UserError, match="cannot be computed"):
        extract("hicum-l2", plain, {"start": ".model q npn level=8 t0=1p dt0h=2p", "steps": "none"})
