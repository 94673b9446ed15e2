import pytest

from workbench.extraction.core.result import Parameter, Status
from workbench.ui.results.parameter_table import error_text


@pytest.mark.parametrize(
    ("value", "stderr", "status", "text"),
    [
        (0.5, 0.01, Status.OK, "± 2 %"),
        (0.001, 0.004, Status.OK, "± 4 mV"),
        (0.001, 0.004, Status.UNDETERMINED, "> 100 %"),
        (0.5, None, Status.FIXED, ""),
    ],
)
def test_an_error_is_a_share_of_its_value_or_has_its_unit(value, stderr, status, text):
    assert error_text(Parameter(value, "V", stderr, status)) == text
