"""`soi-bjt` with the user's own BSIMSOI card. ngspice makes the data and runs the cards."""

import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from tests.models.soi_sweeps import Transistor, noisy
from workbench import Project, UserError, card_text, extract
from workbench.document.filing import new_extraction
from workbench.models.spice.editor import Library

pytestmark = pytest.mark.usefixtures("ngspice")

TRUE = {"ISBJT": 4e-6, "NBJT": 1.3, "VABJT": 8.0, "AELY": 2e7, "AHLI": 3e-14, "NDIODE": 1.06, "ISDIF": 4e-7}
TRUE |= {"ISREC": 2e-3, "NRECF0": 2.1, "LN": 1.5e-6}
OWN = """* Foundry SOI, revision B; do not edit
.param dl=40n half={dl / 2}
.model dprot d is=1e-15
.MODEL nch NMOS ( LEVEL = 10  SOIMOD=0 ; body contacted
* threshold
+ VTH0=0.45 K1=0.2 DVT0=0.1 TOX=4n U0 = 310 $ from lot 7
+ TSI=70n TNOM=25 LBJT0=0.3u LINT={half} WINT=0.1u WL=1e-14
+ XBJT=0.9 XDIF=1.1 XREC=0.8 NTRECF=0.3
+ IsBjt = 1E-6 NBJT=1.2 VABJT=12 AELY=1.5e7
+ )
.model pch pmos level=10 vth0=-0.5 isbjt=2e-6
"""
LENGTHS = (0.25e-6, 0.5e-6, 1e-6)


def transistor(text, temp=25.0, **changes):
    """The model nch of `text`, under the name that the sweeps use."""
    return Transistor({}, card=re.sub(r"\bnch\b", "dut", text), temp=temp, tsi=None, **changes)


def truth(temp=25.0):
    stated = " ".join(f"{name}={value}" for name, value in TRUE.items())
    return transistor(OWN.replace("IsBjt = 1E-6 NBJT=1.2 VABJT=12 AELY=1.5e7", stated), temp)


def sweeps(device, lengths=LENGTHS):
    return [data for length in lengths for data in (device.int_bjt(length), device.ic_vce(length))]


def assert_same_currents(card, device, lengths=LENGTHS):
    for ours, theirs in zip(sweeps(transistor(card, device.temp), lengths), sweeps(device, lengths), strict=True):
        for column in ("id", "ib"):
            np.testing.assert_allclose(
                ours[column],
                theirs[column],
                rtol=0.01,
                atol=1e-13 + 1e-4 * abs(theirs[column][-1]) * (ours["vd"].any()),
            )


def notes(result):
    return {notice.code: notice.message for notice in result.warnings}


@pytest.fixture(scope="module")
def measured(ngspice):
    return noisy(sweeps(truth()), 1)


@pytest.fixture(scope="module")
def merged(measured):
    return extract("soi-bjt", measured, {"start": OWN})


def test_the_fit_takes_the_film_the_sizes_and_the_reference_length_from_the_card(merged):
    assert merged.parameters["LBJT0"].value == 0.3e-6
    for name, value in TRUE.items():
        assert merged.parameters[name].status == "ok"
        assert merged.parameters[name].value == pytest.approx(value, rel=0.05), name


def test_the_merged_card_gives_the_bipolar_currents_and_the_users_own_channel(merged):
    card = card_text(merged)
    assert_same_currents(card, truth())
    before, after = (transistor(t).sweep(0.5e-6, "vg", (0.3, 1.5, 0.1), [{"vd": 0.1}]) for t in (OWN, card))
    assert before["id"][-1] > 1e-4
    np.testing.assert_allclose(after["id"], before["id"], rtol=1e-5)


def test_all_else_stays_as_it_was_written(merged):
    body = card_text(merged).partition("header.\n")[2].splitlines()
    changed = [line for line in OWN.splitlines() if line not in body]
    assert changed == ["+ IsBjt = 1E-6 NBJT=1.2 VABJT=12 AELY=1.5e7"]
    assert re.fullmatch(r"\+ IsBjt = \S+ NBJT=\S+ VABJT=\S+ AELY=\S+", body[8])
    assert [model.name for model in Library("\n".join(body)).models] == ["dprot", "nch", "pch"]
    assert [model.name for model in Library(card_text(merged, "n_soi")).models] == ["dprot", "n_soi", "pch"]
    with pytest.raises(UserError, match="already uses “pch”"):
        card_text(merged, "pch")


def test_an_exported_card_can_start_the_next_extraction(merged, measured):
    again = card_text(extract("soi-bjt", measured, {"start": card_text(merged)}))
    assert again.count("Model card from") == 1
    assert again.count("Foundry SOI") == 1


def test_data_at_another_temperature_are_stated_at_the_cards_tnom():
    result = extract("soi-bjt", noisy(sweeps(truth(85.0)), 2), {"start": OWN})
    assert "TNOM=25 " in result.card
    for name in ("ISBJT", "AHLI", "ISREC", "NRECF0"):
        assert result.parameters[name].value == pytest.approx(TRUE[name], rel=0.05), name
    assert_same_currents(result.card, truth(85.0))


@pytest.mark.slow
def test_several_temperatures_put_their_exponents_into_the_card():
    start = OWN.replace("XBJT=0.9 XDIF=1.1 XREC=0.8 NTRECF=0.3", "XBJT=1")
    result = extract("soi-bjt", noisy(sweeps(truth(0.0)) + sweeps(truth(85.0)), 3), {"start": start})
    assert "TNOM=25 " in result.card and "start-tnom" not in notes(result)
    assert result.parameters["XBJT"].value == pytest.approx(0.9, rel=0.01)
    assert_same_currents(result.card, truth(50.0))


@pytest.mark.slow
def test_body_resistance_goes_into_the_card_but_series_resistance_leaves_the_channel_alone():
    device = replace(truth(), card=truth().card.replace("XBJT", "RBSH=400 RSH=8 XBJT"))
    start = OWN.replace("XBJT", "RBODY=50 RSH=8 XBJT")
    result = extract("soi-bjt", noisy(sweeps(device), 4), {"start": start})
    assert "RBODY=0 RSH=8 " in result.card
    assert_same_currents(result.card, device)
    assert "start-series" not in notes(result)
    assert "start-series" in notes(extract("soi-bjt", noisy(sweeps(device), 4), {"start": OWN}))


def test_what_one_length_cannot_tell_keeps_the_users_value(measured):
    result = extract("soi-bjt", measured[2:4], {"start": OWN})
    assert re.search(r"NBJT=1\.2 VABJT=\S+ AELY=1\.5e7", result.card)
    assert (result.parameters["NBJT"].value, result.parameters["NBJT"].status) == (1.2, "undetermined")
    assert result.parameters["ISBJT"].status == "undetermined"
    assert "ISBJT" in notes(result)["start-overruled"]
    assert_same_currents(result.card, truth(), LENGTHS[1:2])


def test_size_terms_drain_twins_and_expressions_cannot_spoil_the_values(measured):
    text = OWN.replace("IsBjt = 1E-6", "IsBjt={dl*25} LISBJT=1e-7 IDBJT=5e-6")
    result = extract("soi-bjt", [data.with_meta({"TSI": 1e-7}) for data in measured], {"start": text})
    said = " ".join(notice.message for notice in result.warnings if notice.code == "start-replaced")
    assert all(word in said for word in ("LISBJT", "IDBJT", "expression for ISBJT"))
    assert "100 nm" in notes(result)["start-tsi"]
    assert_same_currents(result.card, truth())


def test_a_p_card_is_chosen_by_the_datas_type():
    device = Transistor(TRUE, "p")
    result = extract("soi-bjt", [d.with_meta({"TYPE": None}) for d in sweeps(device)], {"start": OWN}, quick=True)
    assert result.own_model == "pch"
    assert "IsBjt = 1E-6" in result.card


SECTIONS = "".join(f".lib {s}\n.model nch nmos level=57 tsi={t}n\n.endl\n" for s, t in (("tt", 70), ("ff", 60)))
BINS = "".join(f".model nch.{k} nmos level=10 lmin={k}e-7 lmax={k + 1}e-7 lint={{}}\n" for k in (1, 2))


def test_a_section_and_all_bins_take_the_values(measured):
    text = card_text(extract("soi-bjt", measured, {"start": SECTIONS, "section": "FF"}, quick=True), "n1")
    assert [("ISBJT" in m.written, "IDBJT" in m.written, m.name) for m in Library(text).models] == [
        (False, False, "n1"),
        (True, False, "n1"),
    ]
    text = card_text(extract("soi-bjt", measured, {"start": BINS.format("10n", "1e-8")}, quick=True), "n1")
    assert [("ISBJT" in m.written, m.name) for m in Library(text).models] == [(True, "n1.1"), (True, "n1.2")]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"start": "absent.lib"}, "Cannot read absent.lib"),
        ({"start": ".include other.lib\n"}, "includes are not read"),
        ({"start": ".model p1 pmos level=10"}, "kind nmos, but p1 is pmos"),
        ({"start": ".model n1 nmos level=54"}, "level 54, which is not BSIMSOI"),
        ({"start": ".model n1 nmos level=10 soimod=2"}, "fully depleted"),
        ({"start": ".model n1 nmos level=10\n.model n2 nmos level=10"}, "several BSIMSOI models: n1, n2"),
        ({"start": OWN, "model": "nfet"}, "no model nfet. It has dprot, nch, pch"),
        ({"start": SECTIONS}, "defined in tt, ff"),
        ({"start": SECTIONS, "section": "ss"}, "no section ss"),
        ({"start": BINS.format("10n", "20n")}, "differ in LINT"),
        ({"start": ".model n1 nmos level=10 tsi={film}"}, "no .param of this file defines film"),
        ({"start": ".model n1 nmos level=10 lint='agauss(0,1n,3)'"}, "functions such as agauss"),
        ({"start": ".model n1 nmos level=10 tsi=0,07u"}, "decimal point"),
        ({"start": ".model n1 nmos level=10 lint=0.2u"}, "leave nothing of L = 250 nm"),
        ({"start": OWN, "tnom": 50}, "nch holds at 25 °C"),
        ({"model": "nch"}, "no start card"),
    ],
)
def test_a_card_that_cannot_serve_is_refused_with_the_cause(measured, settings, cause):
    with pytest.raises(UserError, match=cause):
        extract("soi-bjt", measured, settings)


def test_a_project_remembers_which_model_took_the_values(measured, tmp_path):
    with Project.create(tmp_path / "a.pwb") as project:
        device = project.add("device", "n")
        node = new_extraction(project, "soi-bjt", [project.add_measurement(device, data) for data in measured])
        project.update(node, {"settings": {"start": OWN}})
        project.result(node)
    with Project.open(tmp_path / "a.pwb") as project:
        assert ".MODEL n1 NMOS" in card_text(project.stored_result(node), "n1")


def test_the_plain_card_has_a_channel_that_turns_on():
    device = Transistor(TRUE)
    card = card_text(extract("soi-bjt", sweeps(device), quick=True))
    assert "placeholder" in card
    current = replace(device, card=card).sweep(0.5e-6, "vg", (0, 1.5, 1.5), [{"vd": 0.1}])["id"]
    assert current[0] < 1e-12 < 1e-5 < current[1]


def test_the_windows_field_for_the_start_card_does_not_import_the_method():
    script = "import sys, workbench.ui.results.start_card; print(*sys.modules)"
    assert (
        "soi_bjt"
        not in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    )
