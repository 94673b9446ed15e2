"""One card for transistors of several emitter counts and lengths."""

from dataclasses import replace

import numpy as np
import pytest

from tests.extraction.cards.bipolar.hbt_bench import card_text, measure, vbic_card
from tests.extraction.cards.bipolar.hbt_table import errors, respond
from workbench.data import Dataset, UserError
from workbench.extraction import extract
from workbench.extraction.cards.bipolar.family import BIPOLAR
from workbench.extraction.cards.bipolar.sizes import Size, stated_size
from workbench.extraction.cards.bipolar.vbic import MODEL
from workbench.extraction.cards.card_method import read_card
from workbench.models.engines import faults
from workbench.models.spice.dialects import DIALECTS
from workbench.models.spice.names import renamed

V = np.linspace(0.5, 0.85, 15)
VALUES = {name: x for name, x in vbic_card().items() if name not in ("LEVEL", "CTH")} | {"CBCO": 2e-15}
OFFSETS = {"DL_IC": 2e-7, "DN_CC": 0.5, "DN_TH": 2.0, "DL_RE": -5e-8}


def gummel(name="gummel", scale=1.0, sign=1, **facts):
    ic = scale * 1e-16 * np.exp(V / 0.02586)
    columns = {"vb": sign * V, "vc": sign * V, "ic": sign * ic, "ib": sign * ic / 100}
    return Dataset(columns, sweeps=("vb",), meta={"TEMP": 27.0, **facts}, name=name)


def gather(datasets, **settings):
    return MODEL.family.gather(datasets, MODEL.family.settings.parse(settings))


def three(sign=1):
    return [gummel(f"q{nx}", nx * le, sign, NX=nx, L=le * 1e-6) for nx, le in ((1, 2), (4, 2), (4, 5))]


@pytest.mark.parametrize(
    ("facts", "size"),
    [
        ({"REMARKS": "Nx=8; Power -30dBm", "DEV_GEOM_L": "0.9"}, Size(8, 9e-7)),
        ({"REMARKS": "nx = 2, El=2.5"}, Size(2, 2.5e-6)),
        ({"M": 3.0, "L": 1e-5}, Size(3, 1e-5)),
        ({"LE": "5u"}, Size(1, 5e-6)),
        ({"NX": 4}, Size(4)),
        ({"NX": "0", "DEV_GEOM_L": ".", "REMARKS": "sample=3 level=2"}, None),
    ],
)
def test_a_size_is_read_from_facts_and_remarks(facts, size):
    assert stated_size(gummel(**facts)) == size


def test_the_setting_goes_before_the_files_and_the_middle_size_is_the_main_one():
    files = [gummel("a", 1, NX=5), gummel("b", 2), gummel("c", 9, DEV_NAME="D7")]
    points = gather(files, sizes="a=1x2, b=2 × 2 µm; d7=9x2u", leave_out="9x2")
    assert set(points.devices) == {"1 × 2 µm", "2 × 2 µm", "9 × 2 µm"}
    assert set(points["device"][points.left_out]) == {2}
    assert "DL_IC" in points.facts["unseen"] and "DN_IC" not in points.facts["unseen"]
    assert gather(three()).devices[0] == "4 × 2 µm"


@pytest.mark.parametrize(
    ("files", "settings", "cause"),
    [
        (three(), {"sizes": "q1=wide"}, "is no size"),
        (three(), {"sizes": "q1=0x2"}, "is no size"),
        (three(), {"sizes": "q9=1x2"}, "no file has"),
        (three(), {"leave_out": "3x2"}, "no transistor of 3 × 2 µm"),
        (three(), {"leave_out": "1, 4"}, "leaves no transistor"),
        ([*three(), gummel("bare", NX=2)], {}, "Only some"),
        ([*three(), gummel("pnp", sign=-1, NX=2, L=2e-6)], {}, "npn and pnp"),
    ],
)
def test_sizes_that_make_no_sense_are_refused(files, settings, cause):
    with pytest.raises(UserError, match=cause):
        gather(files, **settings)


def test_the_user_is_told_what_the_sizes_leave_open():
    codes = {notice.code for notice in gather([*three()[::2], gummel("whose", 7)]).notices}
    assert {"scalable", "unpaired-sizes", "files-left-out"} <= codes


def test_one_transistor_gets_a_plain_card():
    assert "nx" not in MODEL.card(VALUES | OFFSETS, gather(three()[:1]))


@pytest.mark.parametrize("sign", [1, -1])
def test_ngspice_runs_the_card_as_the_fit_sees_it_at_every_size(ngspice, sign):
    points, values = gather(three(sign)), VALUES | OFFSETS
    if not faults.vbic_ac_ignores_heat():
        points = replace(points, columns={**points.columns, "freq": np.full(len(points), 2e10)})
    (ours,), theirs = MODEL.evaluate([values], points, lambda: None), MODEL.simulate(MODEL.card(values, points), points)
    for name in ("ic", "ib", "ft", "fmax", "cbc")[: 2 if faults.vbic_ac_ignores_heat() else None]:
        assert ours[name] == pytest.approx(theirs[name], rel=1e-3, abs=0), name
    low = {size: ours["ic"][points["device"] == k][2] for k, size in enumerate(points.facts["sizes"])}
    assert low[4, 5e-6] / low[1, 2e-6] == pytest.approx(4 * 5.2 / 2.2, rel=1e-3)


def test_the_card_is_read_back_and_renamed(ngspice):
    text = MODEL.card(VALUES | OFFSETS, gather(three()))
    read = MODEL.read(renamed(text, "hbt"))
    assert {name: read[name] for name in VALUES | OFFSETS} == pytest.approx(VALUES | OFFSETS, rel=1e-9, abs=0)
    assert (read["NX_MAIN"], read["LE_MAIN"]) == (4, 2e-6)
    one, two = (respond(renamed(text, "hbt"), f"hbt nx={nx}", [0.65], [0.65])[0] for nx in (1, 2))
    assert two == pytest.approx(2 * one, rel=0.01)


def test_the_card_serves_as_a_start_for_another_size_and_other_dialects_get_its_plain_model():
    text = MODEL.card(VALUES | OFFSETS, gather(three()))
    points = gather([gummel(NX=2, L=2e-6)])
    start = read_card(MODEL, text, points)
    (half,), (whole,) = (MODEL.evaluate([card], points, lambda: None) for card in (start, VALUES))
    assert half["ic"][2] == pytest.approx(whole["ic"][2] / 2, rel=1e-3)
    assert "holds only for 4 x 2 um" in DIALECTS["hspice"].translated(text)


@pytest.mark.slow
def test_a_size_that_was_left_out_is_predicted(ngspice):
    cold = {"RTH": 0, "TD": 0} if faults.vbic_ac_ignores_heat() else {}  # ngspice 39 has neither in AC
    sizes = [(4, 2.0), (1, 2.0), (4, 0.8), (4, 5.0), (2, 3.5)]
    files = [
        measure(card_text(vbic_card(nx, le) | cold), seed, REMARKS=f"Nx={nx}", L=le * 1e-6)
        for seed, (nx, le) in enumerate(sizes)
    ]
    result = extract("vbic", [data for own in files for data in own], {"leave_out": "2x3.5"}, hold=cold)
    found = errors(result.card, "dut nx=2 le=3.5u", BIPOLAR.gather(files[-1], BIPOLAR.settings()))
    assert len(found) == 9
    assert max(found.values()) < 3, found
    read = MODEL.read(result.card)
    truth = vbic_card(read["NX_MAIN"], 1e6 * read["LE_MAIN"]) | {"DL_IC": 1.5e-7, "DL_IB": 6e-7}
    for name in ("IS", "RE", "TF", "CJE", "DL_IC", "DL_IB"):
        assert result.values()[name] == pytest.approx(truth[name], rel=0.1, abs=0), name
    for name, found in result.parameters.items():
        if found.status == "ok" and name in truth:
            assert abs(found.value - truth[name]) < 4 * found.stderr, name
