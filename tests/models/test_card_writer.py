import math

import pytest

from workbench.models.spice.card import Subcircuit, element
from workbench.models.spice.reader import spice_statements


def test_a_users_text_cannot_become_a_statement():
    text = "die 4\n.control\nshell ls\\"
    circuit = Subcircuit("a b", [text], name=text)
    circuit.comment(text)
    circuit.add("r1", "a b", 50)
    assert [line.split()[0] for line in spice_statements(circuit.text())] == [".subckt", "r1", ".ends"]


@pytest.mark.parametrize("value", [math.nan, math.inf, "1\n.end"])
def test_a_value_is_a_finite_number_or_one_line(value):
    with pytest.raises(ValueError, match="r1"):
        element("r1", "a b", value)
