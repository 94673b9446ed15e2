import numpy as np
import pytest

from tests.rf.on_wafer import FREQ, embedded, network
from workbench.data import Dataset, UserError
from workbench.rf import twoport
from workbench.rf.network import is_two_port, scattering

S = embedded()["s"]


def same(ours, theirs):
    np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=0)


@pytest.mark.parametrize("z0", [50, 75])
def test_conversions_equal_scikit_rf(z0):
    reference = network(S, z0=z0)
    same(twoport.s_to_y(S, z0), reference.y)
    same(twoport.s_to_z(S, z0), reference.z)
    same(twoport.y_to_s(reference.y, z0), S)
    same(twoport.z_to_s(reference.z, z0), S)
    same(twoport.y_to_h(reference.y), reference.h)
    same(twoport.inverse(reference.y), reference.z)
    same(twoport.product(S, reference.h), S @ reference.h)
    same(twoport.divide(S, reference.h), S @ np.linalg.inv(reference.h))


def test_gains_equal_scikit_rf():
    reference, y = network(S), twoport.s_to_y(S)
    assert reference.stability.min() < 1 < reference.stability.max()
    same(twoport.h21(y), reference.h[:, 1, 0])
    same(twoport.stability(y), reference.stability)
    same(twoport.max_gain(y), reference.max_gain)
    same(twoport.mason_u(y), reference.unilateral_gain)


@pytest.mark.parametrize("z0", [75, [25, 100], np.c_[40 + 5j + FREQ / 1e10, 60 - 9j - FREQ / 1e10]])
def test_renormalising_equals_scikit_rf(z0):
    data = Dataset({"freq": FREQ, "s": S}, meta={"Z0": z0})
    if np.ndim(z0) == 2:
        data = data.with_columns({"z0_port1": z0[:, 0], "z0_port2": z0[:, 1]}).with_meta({"Z0": "columns"})
    reference = network(S, z0=z0)
    reference.renormalize(50)
    same(scattering(data), reference.s)


@pytest.mark.parametrize("z0", [0, -50, "fifty", [50, 50, 50], None])
def test_a_senseless_reference_is_refused(z0):
    with pytest.raises(UserError, match="reference impedance"):
        scattering(embedded().with_meta({"Z0": z0}))


def test_a_one_port_is_refused():
    data = Dataset({"freq": FREQ, "s": S[:, :1, :1]}, name="cap")
    assert not is_two_port(data)
    with pytest.raises(UserError, match="cap holds no two-port"):
        scattering(data)
