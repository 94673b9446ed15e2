import re
import subprocess
import sys

import pytest

from workbench.extraction import METHODS
from workbench.extraction.cards.registry import CARD_MODELS

LIST = """
import sys
from workbench.extraction import METHODS
assert "vbic" in list(METHODS) and "mos-cv" in METHODS and METHODS["diode-iv"].title
print(*sys.modules)
"""


@pytest.mark.parametrize("catalog", [METHODS, CARD_MODELS], ids=["methods", "card models"])
def test_each_entry_is_listed_under_its_own_name(catalog):
    assert [entry.name for entry in catalog.values()] == list(catalog)


def test_only_the_method_that_is_asked_for_is_imported():
    loaded = subprocess.run([sys.executable, "-c", LIST], capture_output=True, text=True, check=True).stdout.split()
    methods = {name.split(".")[4] for name in loaded if re.match(r"workbench\.extraction\.methods\.\w+\.", name)}
    assert methods == {"diode_iv", "bipolar_data"}
    assert "workbench.extraction.cards.strategy.steps" not in loaded
