"""How the files of an SOI transistor are told apart, and the steps that fit one part of its card."""

from dataclasses import replace

import numpy as np
import pytest

from tests.extraction.cards.soi.soi_process import SUPPLY, TRUE, sweeps, transistor, without_body
from tests.tcad.soi_mosfets import MOSFETS, stored
from workbench.data import Dataset, UserError
from workbench.extraction import METHODS, extract
from workbench.extraction.cards.card_method import gather
from workbench.extraction.cards.soi.recipe import BSIMSOI
from workbench.extraction.cards.soi.sorting import floating_ones, kind_of
from workbench.extraction.cards.strategy.format import shipped_strategy
from workbench.extraction.cards.strategy.steps import run_step, start_values
from workbench.models.spice.dialects import DIALECTS


def points_of(datasets, hold=None, **settings):
    return gather(BSIMSOI, datasets, METHODS["bsimsoi"].settings.parse(settings), hold)


def notice(points, code):
    return next((each.message for each in points.notices if each.code == code), None)


def step(title, points, card, hold=None):
    return run_step(BSIMSOI, points, next(s for s in shipped_strategy("bsimsoi").steps if s.title == title), card, hold)


@pytest.mark.parametrize("name", ["n", "p-halo"])
def test_each_routine_is_recognised_by_its_biases(name):
    kinds = [kind_of(data) for data in stored(name)[:6]]
    assert kinds == ["channel", "channel", "channel", "bipolar", "bipolar", "capacitance"]


@pytest.mark.parametrize("name", ["n", "p-halo"])
def test_a_body_without_a_voltage_floats_if_there_is_a_kink_or_if_the_user_says_so(name):
    transfer, kinked = stored(name, ("Id-Vg",)), stored(name, ("floating",))
    smooth = [without_body(data) for data in stored(name, ("Id-Vd",))]
    for given, body, floats, code in (
        (kinked, "automatic", True, "body-floating"),
        (smooth, "automatic", False, "body-tied"),
        (smooth, "floating", True, None),
        (kinked, "tied", False, None),
    ):
        points = points_of([*transfer, *given], body=body)
        assert np.array_equal(points.regions["floating"], points.regions["output"] & floats)
        assert [each.code for each in points.notices if each.code.startswith("body-")] == [code] * bool(code)
        assert not points["vbs"][points.regions["output"]].any() and not notice(points, "duplicates-differ")


@pytest.mark.parametrize("name", ["n", "p-halo", "low-field"])
def test_neither_noise_nor_any_one_bad_reading_passes_for_a_kink(name):
    smooth, rng = without_body(stored(name, ("Id-Vd",))[0]), np.random.default_rng(0)
    spoilt = [np.where(np.arange(len(smooth)) == row, factor, 1) for row in range(28) for factor in (0.3, 0.8, 1.4)]
    for factors in (*spoilt, *rng.normal(1, 0.003, (20, len(smooth)))):
        given = smooth.with_columns({"id": smooth["id"] * factors})
        assert floating_ones([given], "automatic", 1 if given.meta["TYPE"] == "n" else -1)[0] == [False]


def test_a_lifted_probe_and_a_forced_zero_both_mean_a_floating_body():
    transfer, (output, *_) = stored("n", ("Id-Vg",)), stored("n", ("Id-Vd",))
    lifted = without_body(output).with_meta({"UNCONNECTED": "body"})
    forced = output.with_columns({"ib": 0 * output["vd"], "vb": 0.4 * output["vd"]})
    filled_in = output.with_columns({"ib": 0 * output["vd"]})
    for data, floats in ((lifted, True), (forced, True), (filled_in, False)):
        assert points_of([*transfer, data], body="tied").regions["floating"].any() == floats


def test_a_transfer_curve_above_a_tied_one_has_a_floating_body():
    tied = stored("n", ("Id-Vg",))[0]
    plain = without_body(tied.select(tied["vb"] == 0)).replace(name="no contact")
    raised = plain.with_columns({"id": plain["id"] * (1 + 0.1 * plain["vd"])})
    assert notice(points_of([tied, plain]), "body-tied") and notice(points_of([tied, raised]), "body-floating")


@pytest.mark.parametrize("name", ["n", "p-halo", "low-field"])
@pytest.mark.parametrize(("row", "factor"), [(0, 1.0), (0, 0.2), (0, 1.5), (1, 3.0)])
def test_a_bad_reading_at_the_foot_of_an_output_curve_is_left_out_and_no_other(name, row, factor):
    transfer, output, *_ = stored(name)
    bad = np.isclose(np.abs(output["vd"]), (0.05, 0.12)[row]) & (np.abs(output["vg"]) == np.abs(output["vg"]).max())
    points = points_of([transfer, output.with_columns({"id": output["id"] * np.where(bad, factor, 1)})])
    kept = points["id"][points.regions["output"]]
    assert sorted(kept) == pytest.approx(sorted(np.abs(output["id"][~bad | (factor == 1)])))


@pytest.mark.parametrize("name", ["n", "p-halo"])
def test_a_bad_reading_on_a_coarse_kinked_curve_is_left_out_and_no_other(name):
    transfer, kinked = stored(name, ("Id-Vg", "floating"))[:2]
    for row, factor in ((0, 1.0), (3, 0.2), (5, 1.5), (6, 0.6), (8, 4.0), (15, 0.5), (18, 2.0)):
        bad = (np.arange(len(kinked)) == row) & (factor != 1)
        points = points_of([transfer, kinked.with_columns({"id": kinked["id"] * np.where(bad, factor, 1)})])
        assert sorted(points["id"][points.regions["floating"]]) == pytest.approx(sorted(np.abs(kinked["id"][~bad])))
        assert points.regions["transfer"].sum() == len(transfer)


@pytest.mark.parametrize("name", MOSFETS)
def test_no_sound_reading_passes_for_a_bad_one(name):
    curves = stored(name, ("Id-Vg", "Id-Vd", "floating"))
    assert len(points_of(curves)) == sum(map(len, curves))


def test_the_film_is_taken_from_the_user_before_the_data_and_is_otherwise_assumed():
    curves = stored("p-halo", ("Id-Vg",))
    assert points_of(curves).facts["tsi"] == 1.5e-7 and "TBOX = 400 nm" in notice(points_of(curves), "film-assumed")
    given = points_of(curves, {"TSI": 7e-8}, tbox="145n")
    assert (given.facts["tsi"], given.facts["tbox"], notice(given, "film-assumed")) == (7e-8, 1.45e-7, None)
    with pytest.raises(UserError, match="70 nm and 150 nm"):
        points_of([curves[0].with_meta({"TSI": 7e-8}), *curves[1:]])


def test_what_is_missing_is_named_and_what_was_given_is_not():
    few, whole = (
        notice(points_of(stored("n", kinds)), "parts-not-measured")
        for kinds in (("Id-Vg",), ("Id-Vg", "INT_BJT", "C-V"))
    )
    assert "INT_BJT" in few and "gate's capacitance" in few and "body effect" not in few
    assert "INT_BJT" not in whole and "gate's capacitance" not in whole and "another temperature" in whole
    with pytest.raises(UserError, match=r"Id against Vg.*SOI parasitic bipolar"):
        extract("bsimsoi", stored("n", ("INT_BJT",)))


def test_bipolar_curves_that_cannot_serve_are_left_out_with_the_reason():
    points = points_of([*stored("n", ("Id-Vg",)), stored("p-halo", ("INT_BJT",))[0].with_meta({"TSI": 1e-7})])
    assert "other type" in notice(points, "files-left-out") and not points.regions["bipolar"].any()


def test_the_bipolar_part_is_that_of_soi_bjt_with_its_verdicts_and_the_users_holds():
    bipolar = stored("n", ("INT_BJT", "IC/VCE"))
    # Devices in parallel give the same card as one of them.
    doubled = [
        data.with_columns({name: 2 * data[name] for name in ("id", "ib")}).with_meta({"M": 2}) for data in bipolar
    ]
    points, hold = points_of([*stored("n", ("Id-Vg",)), *doubled]), {"NBJT": 1.3}
    card = {name: value for name, value in start_values(BSIMSOI, points).items() if name != "LINT"}
    ours, alone = step("Bipolar transistor and junctions", points, card, hold), extract("soi-bjt", bipolar, hold=hold)
    assert ours.values["NBJT"] == 1.3 and "NBJT" not in ours.parameters
    for name in ("ISBJT", "NDIODE", "AELY"):
        assert ours.values[name] == pytest.approx(alone.values()[name], rel=0.03)
        assert ours.parameters[name].status == alone.parameters[name].status


def test_a_body_current_without_ionisation_leaves_the_card_none(ngspice):
    points = points_of(stored("low-field"))
    card = start_values(BSIMSOI, points)
    assert (
        step("No more ionisation than the body current allows", points, card).values["ALPHA0"] < 1e-3 * card["ALPHA0"]
    )


@pytest.mark.parametrize("as_diode", [False, True])
def test_the_junctions_come_from_their_own_curve_without_the_bipolar_ones(ngspice, as_diode):
    device = replace(transistor(ISTUN=50.0, NTUN=20.0, VTUN0=4.0, RBSH=500.0), width=2e-5)
    junction = device.sweep(0.6e-6, "vb", (-2, 0.9, 0.05), [{"vg": -1.0}])
    if as_diode:
        junction = Dataset(
            {"v": junction["vb"], "i": junction["ib"] / 2}, meta={"AREA": 2e-12, "TEMP": 27}, name="diode"
        )
    points = points_of([*sweeps(device, 0.6e-6, ("transfer",)), junction])
    card = start_values(BSIMSOI, points)
    for title in ("Junctions in reverse bias", "Junctions in forward bias"):
        result = step(title, points, card)
        card = result.values
        assert result.rms_after < 0.08
    assert (card["ISTUN"], card["NDIODE"]) == pytest.approx((50, TRUE["NDIODE"]), rel=0.15)


def test_gate_induced_leakage_is_fitted_to_the_body_current(ngspice):
    device = transistor(AGIDL=2e-3, BGIDL=1.6e9, EGIDL=0.7)
    points = points_of(
        [device.sweep(0.6e-6, "vg", (-1, SUPPLY, 0.05), [{"vd": 0.05}, {"vd": SUPPLY}])], {"TOX": 4.5e-9}
    )
    result = step("Gate-induced drain leakage", points, start_values(BSIMSOI, points))
    assert not result.skipped and result.rms_after < 0.1


def test_the_card_names_its_terminals_and_has_every_dialect():
    points = points_of(stored("n", ("Id-Vg",)))
    card = BSIMSOI.card(start_values(BSIMSOI, points) | {"RTH0": 0.05}, points)
    assert "drain gate source backgate dut" in card and "shmod=1" in card and "idrec=" in card
    assert "level=70" in DIALECTS["hspice"].translated(card).lower() and "bsimsoi" in DIALECTS["spectre"].translated(
        card
    )
