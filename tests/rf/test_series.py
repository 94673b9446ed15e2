import numpy as np
import pytest
import skrf

from workbench.data import Dataset, UserError
from workbench.rf.series import remove_series

VALUES = {"RG": 6.0, "RS": 1.5, "RD": 2.5, "LG": 40e-12, "LS": 8e-12, "LD": 30e-12}
FREQ = np.linspace(0.5e9, 20e9, 11)


def embedded():
    """S of a transistor, and of the same inside its series parasitics, put together by scikit-rf."""
    w = 2j * np.pi * FREQ
    y = np.moveaxis([[w * 60e-15, -w * 10e-15], [0.02 - w * 10e-15, 2e-3 + w * 25e-15]], -1, 0)
    frequency = skrf.Frequency.from_f(FREQ, unit="Hz")
    g, s, d = (VALUES[f"R{end}"] + w * VALUES[f"L{end}"] for end in "GSD")
    media = skrf.media.DefinedGammaZ0(frequency)
    lifted = skrf.Network(frequency=frequency, s=skrf.network.z2s(np.linalg.inv(y) + s[:, None, None]))
    return skrf.network.y2s(y), (media.resistor(g) ** lifted ** media.resistor(d)).s


def test_the_inner_transistor_comes_back():
    inner, outer = embedded()
    assert np.abs(outer - inner).max() > 0.1
    assert np.abs(remove_series(Dataset({"freq": FREQ, "s": outer}), VALUES)["s"] - inner).max() < 1e-9


def test_a_files_own_deembedded_column_is_taken():
    inner, outer = embedded()
    done = remove_series(Dataset({"freq": FREQ, "s": outer / 2, "s_deemb": outer}), VALUES)
    assert "s_deemb" not in done
    assert np.abs(done["s"] - inner).max() < 1e-9


def test_refusals():
    data = Dataset({"freq": FREQ, "s": embedded()[1]})
    for values, reason in (({}, "zero"), ({"RG": -1}, "RG"), ({"RX": 1}, "RX")):
        with pytest.raises(UserError, match=reason):
            remove_series(data, values)
    with pytest.raises(UserError, match="already removed"):
        remove_series(remove_series(data, VALUES), VALUES)
