"""Runs a bipolar card's text in the ngspice engine, and gives the results the shape of the network solver's."""

from itertools import product
from types import SimpleNamespace

import numpy as np

from workbench.models.builtin import bipolar, gummel_poon
from workbench.models.model import BiasPoints


def simulate_bipolar(text, bias, temp, freq=None, polarity=1):
    vb, vc, ve, vs, ib = bias.table()
    pairs, freq = list(product("bc", "bc")), np.nan if freq is None else freq
    wanted = dict.fromkeys([*"cbes", *pairs], True)
    points = BiasPoints({"c": vc, "b": vb, "e": ve, "s": vs}, {"b": ib}, {}, temp, freq, wanted, polarity)
    model, values = bipolar.NGSPICE.of_text(gummel_poon.MODEL, text, polarity)
    (found,) = model.evaluate([values], points)
    y = np.column_stack([found.admittances[pair] for pair in pairs]).reshape(-1, 2, 2) if found.admittances else None
    ic, ib, ie, isub = (found.currents[terminal] for terminal in "cbes")
    return SimpleNamespace(ic=ic, ib=ib, ie=ie, isub=isub, vb=found.voltages["b"], y=y)
