"""SPICE's diode as we compute it, against its card in ngspice."""

import numpy as np
import pytest

from workbench.models.builtin.spice_diode import MODEL
from workbench.models.engines.batch import Ngspice
from workbench.models.engines.ngspice import ngspice_version
from workbench.models.model import BiasPoints

SHARED = {
    "N": 1.05, "RS": 3.0, "NR": 1.8, "NTUN": 80.0, "ETUN": 0.4, "BV": 7.0, "IBV": 1e-4, "NBV": 2.0, "TCV": -2e-3,
    "VJ": 0.7, "M": 0.4, "TT": 1e-9, "EG": 1.15, "XTI": 2.5, "TRS1": 2e-3, "TRS2": 1e-5, "TNOM": 40.0,
}  # fmt: skip
WHOLE = SHARED | {"IS": 1e-15, "IKF": 0.01, "ISR": 1e-12, "ITUN": 1e-11, "CJO": 1e-12}
SCALABLE = SHARED | {
    "JS": 1e-6, "JSW": 1e-12, "NS": 1.1, "EGSW": 1.2, "RSA": 2e-9, "JKF": 1e7, "JSR": 1e-3, "JSRSW": 1e-9, "NRSW": 1.6,
    "JTUN": 1e-2, "JTUNSW": 1e-8, "EGR": 1.0, "CJ": 1e-3, "CJSW": 1e-9, "PHP": 0.8, "MJSW": 0.2, "CPAR": 1e-13,
}  # fmt: skip
LINEAR = {"TLEVC": 1.0, "CTA": 1e-3, "TPB": 2e-3}
CARDS = [WHOLE, WHOLE | LINEAR, SCALABLE, SCALABLE | LINEAR | {"CTP": 5e-4, "TPHP": 1e-3}]
V, TEMP = (x.ravel() for x in np.meshgrid([-8, -7, -6.5, -2, -0.2, -0.05, 0.1, 0.37, 0.5, 0.8, 1.2], [-40, 27, 125.0]))


@pytest.mark.parametrize(("card", "pj"), [*((card, 1e-3) for card in CARDS), (SCALABLE, 0.0)])
def test_ngspice_computes_the_card_as_we_do(ngspice, card, pj):
    size = {"area": 1e-9, "pj": pj} if "JS" in card else {}
    points = BiasPoints({"a": V}, instance=size, temp=TEMP, freq=1e6, wanted={"a": True, ("a", "a"): True})
    model, values = Ngspice().of_text(MODEL, MODEL.card(card), 1)
    (ours,), (theirs,) = MODEL.evaluate([card], points), model.evaluate([values], points)
    # The card says that the older release has no ISR in reverse bias.
    at = (V > -0.06) | ("ISR" not in card or ngspice_version() >= 46)
    assert theirs.currents["a"][at] == pytest.approx(ours.currents["a"][at], rel=3e-4, abs=2e-15)
    assert theirs.admittances["a", "a"].imag == pytest.approx(ours.admittances["a", "a"].imag, rel=1e-3, abs=0)


@pytest.mark.parametrize("card", CARDS)
def test_a_card_is_read_as_it_was_written(card):
    assert MODEL.read(MODEL.card(card)) == pytest.approx(card, rel=1e-8, abs=0)


def test_a_plain_model_with_a_sidewall_is_read_as_scalable():
    values = MODEL.read(".model dn d js=2e-7 jsw=1e-13 cj=1m cjsw=0.2n mj=0.4 rs=1n")
    true = {"JS": 2e-7, "JSW": 1e-13, "CJ": 1e-3, "CJSW": 2e-10, "M": 0.4, "RSA": 1e-9, "TNOM": 27.0}
    assert values == pytest.approx(true, abs=0)
