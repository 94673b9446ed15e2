"""`soi-bjt` on a second family of DEVSIM transistors, made apart from `tests/tcad/soi_device.py`.

The files `tests/tcad/soi/abrupt-*.csv` come from DEVSIM's own `simple_physics` (fixed mobilities, SRH recombination),
with abrupt junctions of 1e20 cm⁻³, a meshed gate oxide of 5 nm, and the body's contact under the middle of the film.
"ohmic" has a contact that swallows minority carriers. In "fixed-gate" the gate does not follow the source.
"""

import numpy as np
import pytest

from tests.tcad.soi_card_errors import card_errors
from tests.tcad.soi_devices import FOLDER, Device, datasets
from workbench.extraction import extract

DEVICES = {
    "ohmic": Device(doping=5e17, lifetime=1e-7, contact=0.2, vb=(0.6, 0.7, 0.8)),
    "long-lived": Device(doping=3e17, lifetime=1e-6, contact=0.4, vb=(0.6, 0.7, 0.8)),
    "fixed-gate": Device(
        doping=2e17, lifetime=1e-8, tsi=1.5e-7, contact_width=1e-7, vgs=-0.5, vb=(0.6, 0.65, 0.7, 0.75), vd_top=2.0
    ),
}


def stored(name):
    return datasets(np.loadtxt(FOLDER / f"abrupt-{name}.csv", delimiter=",", skiprows=1), DEVICES[name])


def messages(result):
    return {notice.code: notice.message for notice in result.warnings}


def assert_scaling_is_ok(result):
    assert {result.parameters[name].status for name in ("ISBJT", "NBJT", "AELY")} == {"ok"}


def test_a_gain_far_below_one_is_followed_and_blames_no_bench(ngspice):
    result = extract("soi-bjt", stored("ohmic"))
    assert_scaling_is_ok(result)
    currents, earlies = card_errors(result.card, DEVICES["ohmic"], stored("ohmic"))
    assert currents.max() < 0.07
    assert np.abs(earlies).max() < 0.2
    assert not {"outliers", "leakage"} & messages(result).keys()


def test_a_steep_fall_of_the_current_with_length_is_not_unphysical():
    data = [d.with_columns({i: d[i] * 0.25e-6 / d.meta["L"] for i in ("id", "ib")}) for d in stored("ohmic")]
    nbjt = extract("soi-bjt", data).parameters["NBJT"]
    assert nbjt.value > 6
    assert nbjt.status == "ok"


def test_a_channel_under_a_fixed_gate_is_found_from_the_ic_vce_curves(ngspice):
    result = extract("soi-bjt", stored("fixed-gate"))
    assert "INT_BJT" in messages(result)["channel-on"]
    assert_scaling_is_ok(result)
    assert np.abs(card_errors(result.card, DEVICES["fixed-gate"], stored("fixed-gate"))[1]).max() < 0.2
    assert not any("forward bias above" in notice.message for notice in result.warnings)


def behind(lead, data, swept):
    """`data` with a resistance in the body's lead. Both currents follow the inner voltage as they do in `swept`."""
    inner, outer = -swept["vs"][16:], data["vb"] - data["vs"]
    logs = {name: np.log(swept[name][16:]) for name in ("id", "ib")}
    fine = np.linspace(inner[0], inner[-1], 2000)
    seen = np.interp(outer, fine + lead * np.exp(np.interp(fine, inner, logs["ib"])), fine)
    falls = {name: np.exp(np.interp(seen, inner, y) - np.interp(outer, inner, y)) for name, y in logs.items()}
    return data.with_columns({name: data[name] * fall for name, fall in falls.items()})


def test_the_error_of_the_body_resistance_covers_the_misfit_of_ib():
    data = stored("ohmic")
    result = extract("soi-bjt", [behind(3e3, d, data[k - k % 2]) for k, d in enumerate(data)])
    assert result.parameters["RBSH"].value == pytest.approx(3e3, abs=3 * result.parameters["RBSH"].stderr)
    assert "body-resistance" in messages(result)


def test_a_start_value_that_is_kept_does_not_drag_an_ok_value_away(tmp_path):
    start = tmp_path / "own.lib"
    start.write_text(".model own nmos level=10 tnom=27 tsi=1e-7 isrec=1e-3 nrecf0=1.9 ln=3e-6\n")
    free = extract("soi-bjt", stored("long-lived")).parameters["NRECF0"]
    merged = extract("soi-bjt", stored("long-lived"), {"start": str(start)}).parameters["NRECF0"]
    assert merged.value == pytest.approx(free.value, abs=3 * free.stderr)
