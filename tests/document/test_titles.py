import pytest

from workbench.document.tree import with_device


@pytest.mark.parametrize("item", ["n1", "n1.csv", "n1~idvg~300K.mdm", "n1_idvg.csv", "n1 again"])
def test_a_device_is_not_named_twice(item):
    assert with_device("n1", item) == item


@pytest.mark.parametrize("item", ["n10.csv", "n1.5_idvg.csv", "Id-Vg", "beside n1.csv"])
def test_another_name_gets_its_device(item):
    assert with_device("n1", item) == f"n1: {item}"
